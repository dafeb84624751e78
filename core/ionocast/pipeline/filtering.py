"""The first half of an update: rays in, stations judged, the filter renewed. It needs nothing of the second half."""

from collections.abc import Iterable
from copy import copy, deepcopy
from dataclasses import dataclass, replace

import numpy as np

from ionocast.config.pipeline import PipelineSettings
from ionocast.integrity.bias_jumps import reopen_jumped_biases
from ionocast.integrity.faults import review_stations
from ionocast.model.bias_exchange import prior_rows
from ionocast.model.bias_keys import bias_keys
from ionocast.model.estimator import Estimator
from ionocast.network.inbox import Inbox
from ionocast.network.restrictions import Steering
from ionocast.network.roster import Member, Roster, belongs_to
from ionocast.network.samples import Samples
from ionocast.pipeline.state import PipelineState
from ionocast.products import Event
from ionocast.tec.rays import EPOCH_S, StationRays

LATEST_S = 2 * EPOCH_S  # how far behind the closed epochs a station may run
# All of the state that this half writes
_OWN_FIELDS = "roster", "inbox", "estimator", "unused", "channels", "jump_evidence", "unused_sats"


@dataclass(frozen=True, eq=False)
class Renewal:
    """What the second half begins with."""

    estimator: Estimator
    newest: Samples  # one ray of each station and satellite
    events: list[Event]


class NetworkFilter:
    """Keeps the roster, the inbox and the estimator."""

    def __init__(self, state: PipelineState, settings: PipelineSettings, steering: Steering) -> None:
        self._state, self._settings, self._steering = state, settings, steering

    def fork(self) -> "NetworkFilter":
        """At the end of a renewal: a twin that can go on to the next while this state is still being read."""
        state = self._state
        members = {name: replace(member, slips=0) for name, member in state.roster.members.items()}
        twin = replace(
            state,
            roster=Roster(members, state.roster.next_number),
            inbox=Inbox({name: copy(held) for name, held in state.inbox.batches.items()}),
            estimator=deepcopy(state.estimator, {id(self._settings.model): self._settings.model}),
            channels=state.channels.copy(),
            jump_evidence=copy(state.jump_evidence),
        )
        return NetworkFilter(twin, self._settings, self._steering)

    def adopt(self, twin: "NetworkFilter") -> None:
        """Take over what a twin has done."""
        for name in _OWN_FIELDS:
            setattr(self._state, name, getattr(twin._state, name))

    def mark(self, member: Member) -> None:
        """Note what the operators have said of a station."""
        member.monitor = member.name in self._settings.monitors
        if cause := self._steering.cause_against(member.name):
            member.fault, member.is_restricted, member.verdicts = cause, True, 0

    def add(self, batch: StationRays) -> None:
        """Buffer a station's rays. Repeats count once. Those of closed epochs serve the next update, up to LATEST_S."""
        inbox, member = self._state.inbox, self._state.roster.member(batch.station.name)
        self.mark(member)
        member.heard_gps_s = max(member.heard_gps_s, batch.until_gps_s)
        member.slips += batch.slips
        if len(batch.rays) and (station := batch.station).position_m is not None:
            member.position_m, member.is_antenna = tuple(station.position_m.tolist()), station.is_antenna
            member.antenna_enu_m = station.antenna_enu_m
        if batch.problem or len(batch.rays):
            member.problem = batch.problem
        closed_gps_s = -np.inf if self._state.gps_s is None else self._state.gps_s
        is_late = len(batch.rays) and batch.rays.gps_s[0] <= closed_gps_s
        before_gps_s = inbox.newest_gps_s(member.name, closed_gps_s) if is_late else np.inf
        inbox.add(self.masked(batch), max(closed_gps_s - LATEST_S - 1, member.last_gps_s or -np.inf))
        if is_late and inbox.newest_gps_s(member.name, closed_gps_s) > before_gps_s:
            member.late_gps_s = closed_gps_s

    def masked(self, batch: StationRays) -> StationRays:
        """Without the rays below the elevation mask."""
        low = batch.rays.elevation_deg < self._settings.elevation_mask_deg
        return replace(batch, rays=batch.rays[~low]) if low.any() else batch

    def renew(self, gps_s: float, batches: Iterable[StationRays] = ()) -> Renewal:
        """Use up the rays until an update's time, with these last ones."""
        state, roster = self._state, self._state.roster
        for batch in batches:
            self.add(batch)
        self._settle_restrictions()
        interval = state.in_use(self._collect(gps_s))
        members = roster.numbered
        events = list(review_stations([m for m in members if not m.is_restricted], interval, gps_s))
        roster.choose_core(gps_s)
        newest = interval.newest()
        state.jump_evidence.follow(interval)
        state.estimator = estimator = state.estimator or Estimator.cold(self._settings.model, gps_s)
        events += self._filter(
            estimator, newest[belongs_to(newest.station, (m for m in members if not m.fault))], gps_s
        )
        return Renewal(estimator, newest, events)

    def _settle_restrictions(self) -> None:
        """At an update, removed stations go and those taken back return, to be judged by their data before any use."""
        state = self._state
        for name, member in list(state.roster.members.items()):
            if self._steering.is_removed(name):
                del state.roster.members[name]
                state.inbox.batches.pop(name, None)
            elif member.is_restricted and not self._steering.cause_against(name):
                member.fault, member.is_restricted = "", False
        state.unused_sats = self._steering.sats

    def _collect(self, gps_s: float) -> Samples:
        """Take the interval's rays out of the inbox, and note where and when each station was last seen."""
        state, roster = self._state, self._state.roster
        roster.forget_lost(gps_s)
        roster.enrol(state.inbox.names(gps_s))
        members = {member.number: member for member in roster.numbered}
        samples = state.inbox.samples(list(members.values()), -np.inf, gps_s)
        state.inbox.discard(gps_s)
        ends = np.flatnonzero(np.diff(samples.station, append=-1))
        for first, row in zip(np.append(0, ends + 1), ends, strict=False):
            member = members[samples.station[row]]
            steps_s = np.diff(samples.gps_s[first : row + 1], prepend=member.last_gps_s or samples.gps_s[first])
            if steps_s.any():
                member.steps_s = (*member.steps_s[-1:], float(steps_s[steps_s > 0].min()))
            member.lat_deg, member.lon_deg = float(samples.lat_deg[row]), float(samples.lon_deg[row])
            member.last_gps_s = float(samples.gps_s[row])
            member.heard_gps_s = max(member.heard_gps_s, member.last_gps_s)
        state.channels[samples.sat] = samples.channel
        return samples

    def _filter(self, estimator: Estimator, newest: Samples, gps_s: float) -> list[Event]:
        state, members = self._state, self._state.roster.numbered
        state.unused = Samples.concatenate([state.unused, newest])
        if not len(newest) or (gps_s % self._settings.model.renewal_s and len(estimator.biases.rows)):
            return []
        samples, state.unused = state.unused, Samples.empty()
        estimator.predict(gps_s)
        names = {member.number: member.name for member in members}
        events = list(reopen_jumped_biases(estimator, newest, names, state.jump_evidence))
        unknown = np.setdiff1d(bias_keys(newest), estimator.biases.rows.keys)
        priors = prior_rows(
            state.priors.at(gps_s), unknown if len(state.priors) else unknown[:0], members, state.channels
        )
        estimator.update(samples, np.array([member.number for member in members if member.core], int), priors)
        return events
