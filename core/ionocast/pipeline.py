"""The science as one pure, causal and deterministic machine: rays in, updates and alerts out.

It is driven by the data's own time alone, so the live service and `ionocast process` give the same grids.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from ionocast.arrays import IntArray
from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.box import Bbox
from ionocast.gnss.satellites import SATELLITE_SLOTS, satellite_name
from ionocast.gnss.signals import UNKNOWN_CHANNEL
from ionocast.integrity.bounded_grid import bounded_grid, unmonitored_grid
from ionocast.integrity.faults import reopen_jumped_biases, review_stations
from ionocast.integrity.monitor import Checks, raise_bounds, vertical_roti
from ionocast.integrity.storm import StormState
from ionocast.model.bias_exchange import estimated_biases, prior_rows
from ionocast.model.bias_keys import bias_keys
from ionocast.model.estimator import Estimator
from ionocast.model.service_area import ServiceArea, points_near
from ionocast.monitoring.scoring import ScoredRays, scored_rays, scores
from ionocast.monitoring.station_health import station_health
from ionocast.network.inbox import Inbox
from ionocast.network.roster import Roster, belongs_to, places_deg
from ionocast.network.samples import Samples
from ionocast.packing import pack, unpack
from ionocast.products import Alert, Event, PiercePoints, Update
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast.sbas.points import select_points
from ionocast.tec.rays import EPOCH_S, StationRays

_log = logging.getLogger(__name__)
_LONGEST_IDLE_S = 6 * 3600  # a longer hole in the data is skipped, not filled with empty grids
_FRESH_S = 120  # an older ray no longer shows what is there now
# A threaded BLAS rounds according to its number of threads, which would make grids depend on the machine's cores.
_BLAS = ThreadpoolController()


@dataclass(eq=False)
class PipelineState:
    """All that the pipeline remembers."""

    STORED_AS: ClassVar[str] = "Checkpoint"

    gps_s: float | None = None
    roster: Roster = field(default_factory=Roster)
    inbox: Inbox = field(default_factory=Inbox)
    estimator: Estimator | None = None
    unused: Samples = field(default_factory=Samples.empty)  # for a model that is not renewed at every update
    grid: Grid | None = None
    storm: StormState = field(default_factory=StormState)
    scored: ScoredRays = field(default_factory=ScoredRays.empty)
    priors: CodeBiases = field(default_factory=CodeBiases.empty)
    channels: IntArray = field(default_factory=lambda: np.full(SATELLITE_SLOTS, UNKNOWN_CHANNEL, np.int8))


class Pipeline:
    """Buffer rays with `add`, then say with `advance` up to what time all have come."""

    def __init__(self, settings: PipelineSettings | None = None) -> None:
        self.settings = settings or PipelineSettings()
        self._state = PipelineState()
        self._area: ServiceArea | None = None

    @classmethod
    def restore(cls, data: bytes, settings: PipelineSettings) -> Self:
        """Go on from a checkpoint. If the model's settings have changed, only its biases are kept, as priors."""
        pipeline = cls(settings)
        pipeline._state = state = unpack(PipelineState, data)
        for member in state.roster.members.values():
            member.monitor = member.name in settings.monitors
        if state.grid:
            pipeline._area = ServiceArea(state.grid.band, state.grid.lat_deg, state.grid.lon_deg)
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
        """Start the biases that are not yet estimated from these values."""
        self._state.priors = biases

    def add(self, batch: StationRays) -> None:
        """Buffer a station's rays. Those of closed epochs are dropped, and repeats count once."""
        member, closed_gps_s = self._state.roster.member(batch.station.name), self.gps_s
        member.monitor = member.name in self.settings.monitors
        member.heard_gps_s = max(member.heard_gps_s, batch.until_gps_s)
        member.slips += batch.slips
        if batch.problem or len(batch.rays):
            member.problem = batch.problem
        self._state.inbox.add(batch, -np.inf if closed_gps_s is None else closed_gps_s)

    def advance(self, gps_s: float) -> Iterator[Update | Alert]:
        """Close every epoch up to a time. A checkpoint may be taken at each product."""
        state, until_gps_s = self._state, float(gps_s // EPOCH_S * EPOCH_S)
        if state.gps_s is None:
            if state.inbox.first_gps_s() > until_gps_s:
                return
            state.gps_s = state.inbox.first_gps_s() - EPOCH_S
        while state.gps_s < until_gps_s:
            if until_gps_s - state.gps_s > _LONGEST_IDLE_S and not (state.grid and state.grid.usable.any()):
                state.gps_s = max(state.gps_s, min(state.inbox.first_gps_s(), until_gps_s) - EPOCH_S)
            update_gps_s = (state.gps_s // UPDATE_INTERVAL_S + 1) * UPDATE_INTERVAL_S
            yield from self._watch(state.gps_s, min(until_gps_s, update_gps_s - EPOCH_S))
            if update_gps_s <= until_gps_s:
                with _BLAS.limit(limits=1, user_api="blas"):
                    update = self._update(update_gps_s)
                if update:
                    yield update

    def _watch(self, after_gps_s: float, until_gps_s: float) -> Iterator[Alert]:
        """Check the epochs between two updates against the grid in force."""
        state, members = self._state, self._state.roster.numbered
        samples = state.inbox.samples([member for member in members if not member.fault], after_gps_s, until_gps_s)
        if len(samples) and state.grid and state.estimator and self._area:
            checks = Checks.of(samples, state.estimator, self._area, state.grid)
            feeds = belongs_to(samples.station, (member for member in members if member.feeds))
            # With no monitors, the stations score the grid at its oldest, before their rays enter the filter.
            scoring = ~feeds if self.settings.monitors else (samples.gps_s + EPOCH_S) % UPDATE_INTERVAL_S == 0
            feeds &= self.settings.model.bounds == "full"
            while after_gps_s < until_gps_s:
                threats = checks.threatening(state.grid)
                threats = threats[feeds[threats] & (samples.gps_s[threats] > after_gps_s)]
                now_gps_s = float(samples.gps_s[threats].min(initial=until_gps_s))
                due = scoring & (samples.gps_s > after_gps_s) & (samples.gps_s <= now_gps_s)
                state.scored = ScoredRays.concatenate(
                    [state.scored, scored_rays(samples[due], checks[due], state.grid)]
                )
                state.gps_s = after_gps_s = now_gps_s
                threats = threats[samples.gps_s[threats] == now_gps_s]
                if len(threats):
                    alert = self._alert(state.grid, self._area, samples[threats], checks[threats])
                    state.grid = alert.grid
                    yield alert
        state.gps_s = until_gps_s

    def _alert(self, grid: Grid, area: ServiceArea, samples: Samples, checks: Checks) -> Alert:
        raised = replace(raise_bounds(grid, checks.needed_give_m(area)), revision=grid.revision + 1)
        points = np.flatnonzero((raised.givei != grid.givei) | (raised.delay_code != grid.delay_code))
        worst = checks.threat_m.argmax()
        station = next(m.name for m in self._state.roster.numbered if m.number == samples.station[worst])
        threat_m, satellite = checks.threat_m[worst], satellite_name(samples.sat[worst])
        reason = f"{station} sees a disturbance of {threat_m:.1f} m toward {satellite}"
        return Alert(float(samples.gps_s[0]), raised, points, reason)

    def _update(self, gps_s: float) -> Update | None:
        state, roster = self._state, self._state.roster
        interval = self._collect(gps_s)
        members = roster.numbered
        events = list(review_stations(members, interval, gps_s))
        roster.choose_core(gps_s)
        newest = interval.newest()
        state.estimator = estimator = state.estimator or Estimator.cold(self.settings.model, gps_s)
        events += self._renew(estimator, newest[belongs_to(newest.station, (m for m in members if not m.fault))], gps_s)
        state.gps_s, scored, state.scored = gps_s, state.scored, ScoredRays.empty()

        area, blank = self._blank_grid(gps_s)
        if not len(area):
            return None
        feeds = belongs_to(newest.station, (m for m in members if m.feeds)) & (newest.gps_s > gps_s - _FRESH_S)
        calibration = estimator.calibration(newest)
        bounded = bounded_grid(blank, area, estimator, newest[feeds], state.storm.active, calibration[feeds])
        events += state.storm.observe(int(bounded.irregular.sum()), int(bounded.grid.usable.sum()), gps_s)
        self._area, state.grid = area, bounded.grid

        stec_tecu, variance_tecu2 = calibration.stec_tecu, calibration.variance_tecu2
        residual_tecu = (stec_tecu - calibration.model_tecu) / newest.obliquity()
        points = *newest.pierce_deg(), stec_tecu / newest.obliquity(), vertical_roti(newest)
        biases = estimated_biases(estimator, members, state.channels)
        update = Update(
            grid=bounded.grid,
            give_terms_m=bounded.give_terms_m,
            roti_tecu_min=bounded.roti_tecu_min,
            storm=state.storm.active,
            model=replace(estimator.map, gps_s=gps_s),
            biases=biases,
            stations=station_health(roster, newest, residual_tecu, variance_tecu2, biases),
            pierce_points=PiercePoints(*(c.astype(np.float32) for c in points))[feeds & np.isfinite(stec_tecu)],
            scores=scores(scored, members, bool(self.settings.monitors), self.settings.orbit_clock_sigma_m),
            events=events,
        )
        for member in members:
            member.slips = 0
        return update

    def _collect(self, gps_s: float) -> Samples:
        """Take the interval's rays out of the inbox, and note where and when each station was last seen."""
        state, roster = self._state, self._state.roster
        roster.forget_lost(gps_s)
        roster.enrol(state.inbox.names(gps_s))
        members = {member.number: member for member in roster.numbered}
        samples = state.inbox.samples(list(members.values()), -np.inf, gps_s)
        state.inbox.discard(gps_s)
        for row in np.flatnonzero(np.diff(samples.station, append=-1)):
            member = members[samples.station[row]]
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
        events = list(reopen_jumped_biases(estimator, newest, {member.number: member.name for member in members}))
        unknown = np.setdiff1d(bias_keys(newest), estimator.biases.rows.keys)
        priors = prior_rows(state.priors, unknown if len(state.priors) else unknown[:0], members, state.channels)
        estimator.update(samples, np.array([member.number for member in members if member.core], int), priors)
        return events

    def _blank_grid(self, gps_s: float) -> tuple[ServiceArea, Grid]:
        """The mask for the stations now known. The IODI changes with it, and only then."""
        references = [member for member in self._state.roster.numbered if not member.monitor]
        points = (
            select_points(Bbox(*box).contains) if (box := self.settings.area) else points_near(*places_deg(references))
        )
        area, last = self._area, self._state.grid
        if area and last and np.array_equal(points, (last.band, last.lat_deg, last.lon_deg)):
            return area, unmonitored_grid(area, last.sequence + 1, gps_s, last.iodi)
        area = ServiceArea(*points)
        return area, unmonitored_grid(area, last.sequence + 1 if last else 1, gps_s, (last.iodi + 1) % 4 if last else 0)
