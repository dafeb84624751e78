"""The science as one pure, causal and deterministic machine: rays in, updates and alerts out.

It is driven by the data's own time alone, so the live service and `ionocast process` give the same grids.
"""

import itertools
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Self

import numpy as np
import scipy.linalg  # noqa: F401  its BLAS must be loaded before _BLAS looks for libraries
from threadpoolctl import ThreadpoolController

from ionocast.arrays import keep_freed_memory
from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.biases import CodeBiases, DatedBiases
from ionocast.gnss.box import Bbox
from ionocast.gnss.markers import Markers
from ionocast.gnss.orbits import Orbits
from ionocast.integrity.bias_jumps import reopen_jumped_biases as reopen_jumped_biases
from ionocast.integrity.bounded_grid import bounded_grid, unmonitored_grid
from ionocast.integrity.faults import review_stations as review_stations
from ionocast.integrity.monitor import vertical_roti
from ionocast.integrity.silence import forbidden
from ionocast.model.bias_exchange import estimated_biases
from ionocast.model.bias_exchange import prior_rows as prior_rows
from ionocast.model.bias_keys import bias_keys as bias_keys
from ionocast.model.estimator import Estimator as Estimator
from ionocast.model.service_area import ServiceArea, points_near
from ionocast.monitoring.scoring import ScoredRays, scores
from ionocast.monitoring.station_health import station_health
from ionocast.network.restrictions import Restricted, Steering
from ionocast.network.roster import Member, belongs_to, places_deg
from ionocast.network.samples import Samples as Samples
from ionocast.packing import pack, unpack
from ionocast.pipeline.filtering import LATEST_S as LATEST_S
from ionocast.pipeline.filtering import NetworkFilter, Renewal
from ionocast.pipeline.satellites import SatelliteWatch
from ionocast.pipeline.state import PipelineState
from ionocast.pipeline.surveying import Surveyor
from ionocast.pipeline.watch import FRESH_S, GridWatch
from ionocast.products import Alert, PiercePoints, PositionScores, Product, Scores, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast.sbas.points import select_points
from ionocast.tec.rays import EPOCH_S, StationRays

Step = tuple[float, list[StationRays]]
"""A time, and all rays up to it that no earlier step held."""

_log = logging.getLogger(__name__)
_LONGEST_IDLE_S = 6 * 3600  # a longer hole in the data is skipped, not filled with empty grids
# A threaded BLAS rounds according to its number of threads, which would make grids depend on the machine's cores.
_BLAS = ThreadpoolController()


class Pipeline:
    """Buffer rays with `add`, then say with `advance` up to what time all have come."""

    def __init__(self, settings: PipelineSettings | None = None) -> None:
        self.settings = settings or PipelineSettings()
        self._steering = Steering()
        self._next_step: tuple[Step, ThreadPoolExecutor] | None = None
        self._ahead: tuple[NetworkFilter, Future[Renewal]] | None = None
        self._begin_with(PipelineState())

    def _begin_with(self, state: PipelineState) -> None:
        self._state, self._watch = state, GridWatch(state, bool(self.settings.monitors))
        self._filter = NetworkFilter(state, self.settings, self._steering)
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
        self._filter = NetworkFilter(state, self.settings, steering)
        for member in state.roster.members.values():
            self._filter.mark(member)
        state.satellites.faults.restrict({one.subject: one.cause for one in steering.of_kind(Restricted.SATELLITE)})
        products: list[Alert | SatelliteCorrections | None] = []
        if self.grid:
            products += (self._watch.forbid(area, gps_s) for area in steering.of_kind(Restricted.AREA))
            products.append(self._watch.withdraw((), gps_s))
        if (latest := self.satellites) and len(steering.sats):
            products.append(self._satellites.check((), min(gps_s, latest.valid_until_gps_s)))
        return [product for product in products if product]

    def silent_after_s(self, station: str) -> float:
        """How long a station may go without a ray and still count as watching."""
        return self._state.roster.members.get(station, Member(station)).silent_after_s

    def add(self, batch: StationRays) -> None:
        """Buffer a station's rays. Repeats count once. Those of closed epochs serve the next update, up to LATEST_S."""
        self._filter.add(batch)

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
                for member in state.roster.members.values():
                    member.slips = 0
                if update:
                    yield update

    def products_of(self, steps: Iterable[Step]) -> Iterator[Product]:
        """What `add` and `products` give for each step in turn, sooner: a thread runs the filter one update ahead.

        So the pipeline cannot be steered, or given other rays, before the last product.
        """
        keep_freed_memory()
        with _BLAS.limit(limits=1, user_api="blas"), ThreadPoolExecutor(1) as thread:
            try:
                for step, following in itertools.pairwise(itertools.chain(steps, [None])):
                    assert step
                    gps_s, batches = step
                    is_next_update = following and following[0] == gps_s + UPDATE_INTERVAL_S
                    self._next_step = (following, thread) if following and is_next_update else None
                    for batch in batches:
                        self.add(batch)
                    yield from self.products(gps_s)
            finally:
                self._next_step = self._ahead = None

    def _renewed(self, gps_s: float) -> Renewal:
        if self._ahead:
            (twin, future), self._ahead = self._ahead, None
            renewal = future.result()
            self._filter.adopt(twin)
        else:
            renewal = self._filter.renew(gps_s)
        self._state.gps_s = gps_s
        if self._next_step:
            (next_gps_s, batches), thread = self._next_step
            if next_gps_s == gps_s + UPDATE_INTERVAL_S:
                twin = self._filter.fork()
                self._ahead = twin, thread.submit(twin.renew, next_gps_s, batches)
        return renewal

    def _satellite_epochs(self, until_gps_s: float, grid: Grid | None) -> list[SatelliteCorrections]:
        if not self._satellites.is_due(until_gps_s):
            return []
        with _BLAS.limit(limits=1, user_api="blas"):
            return list(self._satellites.epochs(until_gps_s, grid))

    def check_satellites(self, batches: Iterable[StationRays], gps_s: float) -> SatelliteCorrections | None:
        """As `check`, for steps in the satellites' ranges and for faulty ephemerides heard by a time."""
        return self._satellites.check(map(self._filter.masked, batches), gps_s)

    def check(self, batches: Iterable[StationRays]) -> Alert | None:
        """Set rays against the grid at once, whatever their epoch. They are not kept: `add` does that."""
        return self._watch.check(map(self._filter.masked, batches))

    def withdraw(self, silent: Iterable[str], gps_s: float) -> Alert | None:
        """Withdraw the points that only these stations watched, without waiting for an epoch to show their silence."""
        return self._watch.withdraw(silent, gps_s)

    def _update(self, gps_s: float) -> Update | None:
        renewal = self._renewed(gps_s)
        state, roster = self._state, self._state.roster
        estimator, newest, events, members = renewal.estimator, renewal.newest, renewal.events, roster.numbered
        grid_scores, slant_scores = (self._scores(rays, members) for rays in (state.scored, state.slant_scored))
        state.scored, state.slant_scored = ScoredRays.empty(), ScoredRays.empty()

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
        return update

    def _scores(self, rays: ScoredRays, members: list[Member]) -> Scores:
        rays, is_bounded = rays[belongs_to(rays.station, members)], self._state.satellites.latest is not None
        sigma_m = self._satellites.sigmas_m(rays.sat, rays.gps_s) if is_bounded else self.settings.orbit_clock_sigma_m
        return scores(rays, members, bool(self.settings.monitors), sigma_m)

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
