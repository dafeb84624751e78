"""The science as one pure, causal and deterministic machine: rays in, updates and alerts out.

It is driven by the data's own time alone, so the live service and `ionocast process` give the same grids.
"""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from threadpoolctl import ThreadpoolController

from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.biases import CodeBiases, DatedBiases
from ionocast.gnss.box import Bbox
from ionocast.gnss.markers import Markers
from ionocast.gnss.orbits import Orbits
from ionocast.integrity.bias_jumps import reopen_jumped_biases
from ionocast.integrity.bounded_grid import bounded_grid, unmonitored_grid
from ionocast.integrity.faults import review_stations
from ionocast.integrity.monitor import vertical_roti
from ionocast.integrity.silence import forbidden
from ionocast.model.bias_exchange import estimated_biases, prior_rows
from ionocast.model.bias_keys import bias_keys
from ionocast.model.estimator import Estimator
from ionocast.model.service_area import ServiceArea, points_near
from ionocast.monitoring.scoring import ScoredRays, scores
from ionocast.monitoring.station_health import station_health
from ionocast.network.restrictions import Restricted, Steering
from ionocast.network.roster import Member, belongs_to, places_deg
from ionocast.network.samples import Samples
from ionocast.packing import pack, unpack
from ionocast.pipeline.satellites import SatelliteWatch
from ionocast.pipeline.state import PipelineState
from ionocast.pipeline.surveying import Surveyor
from ionocast.pipeline.watch import FRESH_S, GridWatch
from ionocast.products import Alert, Event, PiercePoints, PositionScores, Product, Scores, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast.sbas.points import select_points
from ionocast.tec.rays import EPOCH_S, StationRays

_log = logging.getLogger(__name__)
_LONGEST_IDLE_S = 6 * 3600  # a longer hole in the data is skipped, not filled with empty grids
LATEST_S = 2 * EPOCH_S  # how far behind the closed epochs a station may run
# A threaded BLAS rounds according to its number of threads, which would make grids depend on the machine's cores.
_BLAS = ThreadpoolController()


class Pipeline:
    """Buffer rays with `add`, then say with `advance` up to what time all have come."""

    def __init__(self, settings: PipelineSettings | None = None) -> None:
        self.settings = settings or PipelineSettings()
        self._steering = Steering()
        self._begin_with(PipelineState())

    def _begin_with(self, state: PipelineState) -> None:
        self._state, self._watch = state, GridWatch(state, bool(self.settings.monitors))
        self._surveyor = Surveyor(state, self.settings.marker_frame)
        self._satellites = SatelliteWatch(state, self._surveyor, self.settings.bound_scale)

    @classmethod
    def restore(cls, data: bytes, settings: PipelineSettings) -> Self:
        """Go on from a checkpoint. If the model's settings have changed, only its biases are kept, as priors."""
        pipeline = cls(settings)
        pipeline._begin_with(state := unpack(PipelineState, data))
        for member in state.roster.members.values():
            member.monitor = member.name in settings.monitors
        if state.estimator and state.estimator.settings != settings.model:
            _log.warning("the model's settings have changed: the map starts afresh, with the biases known so far")
            pipeline.use_priors(estimated_biases(state.estimator, state.roster.numbered, state.channels))
            state.estimator = None
        return pipeline

    def checkpoint(self) -> bytes:
        """The whole state, buffered rays included."""
        return pack(self._state)

    @property
    def gps_s(self) -> float | None:
        """The time up to which epochs are closed; None before the first ray."""
        return self._state.gps_s

    def use_priors(self, biases: CodeBiases) -> None:
        """Start the biases that are not yet estimated from these values, or from those of that day."""
        self._state.priors = DatedBiases.of(biases)

    def use_orbits(self, orbits: Orbits) -> None:
        """Correct the satellites that have broadcast ephemerides here. No checkpoint holds these, or the markers."""
        self._satellites.orbits = orbits

    def use_markers(self, markers: Markers) -> None:
        """Hold the stations to these surveyed positions, as far as their own data agree."""
        self._surveyor.markers = markers

    @property
    def grid(self) -> Grid | None:
        """The newest grid, with its alerts, if this pipeline can check rays against it."""
        return self._state.grid if self._state.estimator else None

    @property
    def satellites(self) -> SatelliteCorrections | None:
        """The newest satellite corrections, with their alerts."""
        return self._state.satellites.latest

    def assume_storm(self) -> None:
        """Begin in a storm, as after a cold start in the middle of one."""
        self._state.storm.active = True

    def steer(self, steering: Steering, gps_s: float) -> list[Alert | SatelliteCorrections]:
        """Follow the operators from now on. What they take out of use goes at once, with the products given back.

        No checkpoint holds their word, so it must be given again after `restore`.
        """
        self._steering, state = steering, self._state
        if steering.monitors is not None:
            self.settings = self.settings.model_copy(update={"monitors": steering.monitors})
            self._watch.has_monitors = bool(steering.monitors)
        for member in state.roster.members.values():
            self._mark(member)
        state.satellites.faults.restrict({one.subject: one.cause for one in steering.of_kind(Restricted.SATELLITE)})
        products: list[Alert | SatelliteCorrections | None] = []
        if self.grid:
            products += (self._watch.forbid(area, gps_s) for area in steering.of_kind(Restricted.AREA))
            products.append(self._watch.withdraw((), gps_s))
        if (latest := self.satellites) and len(steering.sats):
            products.append(self._satellites.check((), min(gps_s, latest.valid_until_gps_s)))
        return [product for product in products if product]

    def _mark(self, member: Member) -> None:
        member.monitor = member.name in self.settings.monitors
        if cause := self._steering.cause_against(member.name):
            member.fault, member.is_restricted, member.verdicts = cause, True, 0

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

    def silent_after_s(self, station: str) -> float:
        """How long a station may go without a ray and still count as watching."""
        return self._state.roster.members.get(station, Member(station)).silent_after_s

    def add(self, batch: StationRays) -> None:
        """Buffer a station's rays. Repeats count once. Those of closed epochs serve the next update, up to LATEST_S."""
        inbox, member = self._state.inbox, self._state.roster.member(batch.station.name)
        self._mark(member)
        member.heard_gps_s = max(member.heard_gps_s, batch.until_gps_s)
        member.slips += batch.slips
        if len(batch.rays) and (station := batch.station).position_m is not None:
            member.position_m, member.is_antenna = tuple(station.position_m.tolist()), station.is_antenna
            member.antenna_enu_m = station.antenna_enu_m
        if batch.problem or len(batch.rays):
            member.problem = batch.problem
        closed_gps_s = -np.inf if self.gps_s is None else self.gps_s
        is_late = len(batch.rays) and batch.rays.gps_s[0] <= closed_gps_s
        before_gps_s = inbox.newest_gps_s(member.name, closed_gps_s) if is_late else np.inf
        inbox.add(self._masked(batch), max(closed_gps_s - LATEST_S - 1, member.last_gps_s or -np.inf))
        if is_late and inbox.newest_gps_s(member.name, closed_gps_s) > before_gps_s:
            member.late_gps_s = closed_gps_s

    def _masked(self, batch: StationRays) -> StationRays:
        low = batch.rays.elevation_deg < self.settings.elevation_mask_deg
        return replace(batch, rays=batch.rays[~low]) if low.any() else batch

    def advance(self, gps_s: float) -> Iterator[Update | Alert]:
        """Close every epoch up to a time. A checkpoint may be taken at each product."""
        return (product for product in self.products(gps_s) if not isinstance(product, SatelliteCorrections))

    def products(self, gps_s: float) -> Iterator[Product]:
        """As `advance`, with each epoch's satellite corrections in their place. Take no checkpoint at one of those."""
        state, until_gps_s = self._state, float(gps_s // EPOCH_S * EPOCH_S)
        if state.gps_s is None:
            if state.inbox.first_gps_s() > until_gps_s:
                return
            state.gps_s = state.inbox.first_gps_s() - EPOCH_S
        while state.gps_s < until_gps_s:
            if until_gps_s - state.gps_s > _LONGEST_IDLE_S and not (state.grid and state.grid.usable.any()):
                state.gps_s = max(state.gps_s, min(state.inbox.first_gps_s(), until_gps_s) - EPOCH_S)
            update_gps_s = (state.gps_s // UPDATE_INTERVAL_S + 1) * UPDATE_INTERVAL_S
            grid = state.grid
            for alert in self._watch.epochs(state.gps_s, min(until_gps_s, update_gps_s - EPOCH_S)):
                yield from self._satellite_epochs(state.gps_s - EPOCH_S, grid)
                yield alert
                grid = alert.grid
            yield from self._satellite_epochs(min(until_gps_s, update_gps_s), grid)
            if update_gps_s <= until_gps_s:
                with _BLAS.limit(limits=1, user_api="blas"):
                    update = self._update(update_gps_s)
                if update:
                    yield update

    def _satellite_epochs(self, until_gps_s: float, grid: Grid | None) -> list[SatelliteCorrections]:
        if not self._satellites.is_due(until_gps_s):
            return []
        with _BLAS.limit(limits=1, user_api="blas"):
            return list(self._satellites.epochs(until_gps_s, grid))

    def check_satellites(self, batches: Iterable[StationRays], gps_s: float) -> SatelliteCorrections | None:
        """As `check`, for steps in the satellites' ranges and for faulty ephemerides heard by a time."""
        return self._satellites.check(map(self._masked, batches), gps_s)

    def check(self, batches: Iterable[StationRays]) -> Alert | None:
        """Set rays against the grid at once, whatever their epoch. They are not kept: `add` does that."""
        return self._watch.check(map(self._masked, batches))

    def withdraw(self, silent: Iterable[str], gps_s: float) -> Alert | None:
        """Withdraw the points that only these stations watched, without waiting for an epoch to show their silence."""
        return self._watch.withdraw(silent, gps_s)

    def _update(self, gps_s: float) -> Update | None:
        state, roster = self._state, self._state.roster
        self._settle_restrictions()
        interval = self._collect(gps_s)
        if len(state.unused_sats):
            interval = interval[~np.isin(interval.sat, state.unused_sats)]
        members = roster.numbered
        events = list(review_stations([m for m in members if not m.is_restricted], interval, gps_s))
        roster.choose_core(gps_s)
        newest = interval.newest()
        state.jump_evidence.follow(interval)
        state.estimator = estimator = state.estimator or Estimator.cold(self.settings.model, gps_s)
        events += self._renew(estimator, newest[belongs_to(newest.station, (m for m in members if not m.fault))], gps_s)
        grid_scores, slant_scores = (self._scores(rays, members) for rays in (state.scored, state.slant_scored))
        state.gps_s, state.scored, state.slant_scored = gps_s, ScoredRays.empty(), ScoredRays.empty()

        area, blank = self._blank_grid(gps_s)
        if not len(area):
            return None
        live = (member for member in members if member.feeds and not self._watch.is_silent(member, gps_s))
        feeds = belongs_to(newest.station, live) & (newest.gps_s > gps_s - FRESH_S)
        blank, calibration = replace(blank, bounded=self.settings.model.bounds == "full"), estimator.calibration(newest)
        bounded = bounded_grid(
            blank, area, estimator, newest[feeds], state.storm.active, calibration[feeds], self.settings.bound_scale
        )
        events += state.storm.observe(int(bounded.irregular.sum()), int(bounded.grid.usable.sum()), gps_s)
        for one in self._steering.of_kind(Restricted.AREA):
            bounded = replace(bounded, grid=forbidden(bounded.grid, one.corners(blank.lat_deg, blank.lon_deg)))
        self._watch.area, state.grid, state.witnesses = area, bounded.grid, bounded.witnesses
        state.slant = bounded.slant

        stec_tecu, variance_tecu2 = calibration.stec_tecu, calibration.variance_tecu2
        residual_tecu = (stec_tecu - calibration.model_tecu) / newest.obliquity()
        points = *newest.pierce_deg(), stec_tecu / newest.obliquity(), vertical_roti(newest)
        biases = estimated_biases(estimator, members, state.channels)
        satellites, (surveys, marker_events) = state.satellites, self._surveyor.surveys(gps_s)
        update = Update(
            grid=bounded.grid,
            give_terms_m=bounded.give_terms_m,
            roti_tecu_min=bounded.roti_tecu_min,
            storm=state.storm.active,
            model=replace(estimator.map, gps_s=gps_s),
            biases=biases,
            stations=station_health(roster, newest, residual_tecu, variance_tecu2, biases),
            pierce_points=PiercePoints(*(c.astype(np.float32) for c in points))[feeds & np.isfinite(stec_tecu)],
            scores=grid_scores,
            events=[*satellites.events, *events, *marker_events],
            slant=bounded.slant,
            slant_terms_m=bounded.slant_terms_m,
            slant_scores=slant_scores,
            satellites=satellites.latest,
            surveys=surveys,
            position_scores=PositionScores.join(satellites.scores) if satellites.scores else None,
        )
        satellites.events, satellites.scores, satellites.sigmas_m = [], [], {}
        for member in members:
            member.slips = 0
        return update

    def _scores(self, rays: ScoredRays, members: list[Member]) -> Scores:
        rays, is_bounded = rays[belongs_to(rays.station, members)], self._state.satellites.latest is not None
        sigma_m = self._satellites.sigmas_m(rays.sat, rays.gps_s) if is_bounded else self.settings.orbit_clock_sigma_m
        return scores(rays, members, bool(self.settings.monitors), sigma_m)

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

    def _renew(self, estimator: Estimator, newest: Samples, gps_s: float) -> list[Event]:
        state, members = self._state, self._state.roster.numbered
        state.unused = Samples.concatenate([state.unused, newest])
        if not len(newest) or (gps_s % self.settings.model.renewal_s and len(estimator.biases.rows)):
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

    def _blank_grid(self, gps_s: float) -> tuple[ServiceArea, Grid]:
        """The mask for the stations now known. The IODI changes with it, and only then."""
        references = [member for member in self._state.roster.numbered if not member.monitor]
        points = (
            select_points(Bbox(*box).contains) if (box := self.settings.area) else points_near(*places_deg(references))
        )
        area, last = self._watch.area, self._state.grid
        if area and last and np.array_equal(points, (last.band, last.lat_deg, last.lon_deg)):
            return area, unmonitored_grid(area, last.sequence + 1, gps_s, last.iodi)
        area = ServiceArea(*points)
        return area, unmonitored_grid(area, last.sequence + 1 if last else 1, gps_s, (last.iodi + 1) % 4 if last else 0)
