"""Each epoch's satellite corrections, and their alerts between epochs."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ionocast.arrays import FloatArray, IntArray, is_among
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.geodesy import dot, unit_vectors
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, satellite_name, system_of
from ionocast.integrity import satellite_bounds as bounds
from ionocast.integrity import satellite_faults as faults
from ionocast.model.kalman import ABSENT, find_keys
from ionocast.model.slant import SlantGrid
from ionocast.monitoring.positions import MonitorSites, score_positions
from ionocast.network.inbox import Inbox
from ionocast.network.roster import belongs_to
from ionocast.network.samples import Samples
from ionocast.pipeline.state import PipelineState
from ionocast.pipeline.surveying import Surveyor
from ionocast.products import Event
from ionocast.satellites.broadcast import HANDOVER_S, newest_issues, states_m
from ionocast.satellites.corrections import SatelliteCorrections, SatelliteTable
from ionocast.satellites.links import Antennas, LinkRanges
from ionocast.satellites.phase_filter import Unknown
from ionocast.satellites.second_signals import second_signals
from ionocast.satellites.solution import Solution
from ionocast.satellites.zenith import Weather
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid, Status
from ionocast.tec.rays import EPOCH_S, StationRays

_SETTLED_SAMPLES = 3  # of an arc, before it counts as watching
_UNHEALTHY = "its broadcast says that it is unhealthy"


class SatelliteWatch:
    """Makes every satellite correction, from the broadcast ephemerides and the rays alone."""

    def __init__(self, state: PipelineState, surveyor: Surveyor, bound_scale: float = 1.0) -> None:
        self.orbits, self._bound_scale = Orbits(), bound_scale
        self._state, self._own, self._surveyor = state, state.satellites, surveyor
        self._network = state.satellites.network
        self._steps_m: dict[int, float] = {}  # by link, since the last epoch

    def is_due(self, gps_s: float) -> bool:
        """Whether there is anything to correct, and an epoch up to that time to do it for."""
        return gps_s > self._own.gps_s and bool(len(self.orbits.kepler) or self._own.latest)

    def epochs(self, until_gps_s: float, grid: Grid | None) -> Iterable[SatelliteCorrections]:
        """Those not yet made, up to a time no later than the next update. `grid` is the one in force."""
        state, own = self._state, self._own
        if not (grid and grid.bounded and state.estimator):
            return
        after_gps_s = max(own.gps_s, grid.gps_s, math.ceil(until_gps_s / UPDATE_INTERVAL_S - 1) * UPDATE_INTERVAL_S)
        samples = state.inbox.samples([m for m in state.roster.numbered if not m.fault], after_gps_s, until_gps_s)
        calibrated = np.array(state.estimator.calibrate(samples)).T
        for gps_s in np.arange(after_gps_s + EPOCH_S, until_gps_s + 1, EPOCH_S).tolist():
            own.gps_s, self._steps_m = gps_s, {}
            if not (own.latest or len(newest_issues(self.orbits.kepler, gps_s))):
                continue  # as with the navigation file of another day
            rows = np.flatnonzero(samples.gps_s == gps_s)
            own.latest = self._epoch(gps_s, samples[rows], calibrated[rows], grid)
            own.sigmas_m[f"{gps_s:.0f}"] = np.array([own.latest.table.sat, own.latest.table.sigma_m])
            yield own.latest

    def sigmas_m(self, sat: IntArray, gps_s: FloatArray) -> FloatArray:
        """Each satellite's sigma at an epoch since the last update, for the worst place; NaN where it had none."""
        sigma_m = np.full(len(sat), np.nan)
        for epoch, (sats, own_m) in self._own.sigmas_m.items():
            rows = gps_s == float(epoch)
            sigma_m[rows] = np.append(own_m, np.nan)[find_keys(sats, sat[rows])]
        return sigma_m

    def check(self, batches: Iterable[StationRays], gps_s: float) -> SatelliteCorrections | None:
        """Look for steps in rays later than the last epoch, and at what the satellites have broadcast since."""
        latest, arrived = self._own.latest, Inbox()
        if latest is None:
            return None
        for batch in batches:
            arrived.add(batch, latest.gps_s)
        samples = arrived.samples(
            [m for m in self._state.roster.numbered if m.feeds], -np.inf, latest.gps_s + 2 * EPOCH_S
        ).newest()
        if len(samples := samples[self._measurable(samples)]):
            ranges = self._measured(samples, latest.gps_s, keep=False)
            ranges = ranges[self._network.survey.is_known[ranges.station]]
            self._steps_m |= dict(zip(ranges.link.tolist(), faults.steps_m(ranges).tolist(), strict=True))
            self._note_steps(np.array(list(self._steps_m), int), np.array(list(self._steps_m.values())), gps_s)
        self._review_broadcast(max(gps_s, latest.gps_s))
        table = self._with_faults(latest.table)
        if np.array_equal(table.status, latest.table.status):
            return None
        # An epoch closes late, but in the history an alert lies between its epoch and the next
        alert_gps_s = min(max(float(round(gps_s)), latest.since_gps_s), latest.gps_s + EPOCH_S - 1)
        self._own.latest = replace(latest, table=table, revision=latest.revision + 1, alert_gps_s=alert_gps_s)
        return self._own.latest

    def _epoch(self, gps_s: float, samples: Samples, calibrated: FloatArray, grid: Grid) -> SatelliteCorrections:
        """`calibrated` has two columns: each ray's slant TEC and its variance."""
        state, own, network = self._state, self._own, self._network
        assert state.estimator
        issues = newest_issues(self.orbits.kepler, gps_s, HANDOVER_S)
        own.faults.review(gps_s, issues, self._review_broadcast(gps_s))
        network.use_issues(issues, gps_s)
        network.links.forget_lost(gps_s)
        marker_m = self._surveyor.enrol(gps_s)
        known = self._measurable(samples)
        samples, (stec_tecu, variance_tecu2) = samples[known], calibrated[known].T
        ranges = self._measured(samples, gps_s)
        codes = replace(
            ranges,
            code_m=ranges.code_m - ranges.m_per_tecu * stec_tecu,
            code_variance_m2=ranges.code_variance_m2 + ranges.m_per_tecu**2 * variance_tecu2,
        )

        feeding = np.array([member.number for member in state.roster.numbered if member.feeds], int)
        watching = ranges[is_among(ranges.station, feeding) & network.survey.is_known[ranges.station]]
        self._note_steps(watching.link, faults.steps_m(watching), gps_s, lasting=True)
        heard = network.links.rows.link[is_among(network.links.rows.link // SATELLITE_SLOTS, feeding)]
        live = np.unique(heard // SATELLITE_SLOTS)
        network.choose_core(live[network.survey.is_placed[live]], np.isfinite(network.survey.sound(marker_m)[:, 0]))
        tracked = issues[is_among(issues.sat, heard % SATELLITE_SLOTS)]
        for sat in tracked.sat[~tracked.healthy].tolist():
            self._fault(sat, _UNHEALTHY, gps_s)
        followed, has_stepped = network.follow_phases(ranges, np.setdiff1d(tracked.sat, own.faults.sats), gps_s)
        for sat in faults.manoeuvring(followed, has_stepped, network.drift).tolist():
            self._fault(sat, "it is leaving its broadcast orbit", gps_s, issues)
        is_sound = ~is_among(codes.link, followed.link[has_stepped]) & ~is_among(codes.sat, own.faults.sats)
        solved = self._solved(codes[is_sound & codes.is_first_signal & np.isfinite(codes.code_m)], marker_m, gps_s)

        table = self._table(tracked, solved, grid)
        product = SatelliteCorrections(
            gps_s,
            self._with_faults(table),
            tracked,
            weather=Weather.of(solved[0].place_m, solved[0].zenith_m) if solved else Weather.empty(),
            second=second_signals(state.estimator, samples, tracked.sat),
            frame=self._surveyor.frame(marker_m),
        )
        rows = np.flatnonzero(belongs_to(samples.station, (m for m in state.roster.numbered if m.monitor)))
        if len(rows):
            sites = MonitorSites(state.roster.names, network.survey.place_m, network.survey.sound(marker_m))
            given = product, SlantGrid.of(grid, state.slant), self.orbits.klobuchar
            own.scores.append(score_positions(samples[rows], ranges[rows], codes[rows], sites, *given))
        self._surveyor.follow(codes, product, solved[0] if solved else None)
        return product

    def _measurable(self, samples: Samples) -> IntArray:
        surveyed = np.flatnonzero(np.isfinite(self._network.survey.place_m[:, 0]))
        has_issue = is_among(samples.sat, self._network.issues.sat)
        return np.flatnonzero(
            has_issue & is_among(samples.station, surveyed) & np.isfinite(samples.phase_m + samples.code_m)
        )

    def _measured(self, samples: Samples, gps_s: float, *, keep: bool = True) -> LinkRanges:
        network = self._network
        records = network.issues[network.issues.sat.searchsorted(samples.sat)]
        return network.links.measure(samples, records, Antennas(network.survey.place_m, gps_s), keep=keep)

    def _fault(self, sat: int, reason: str, gps_s: float, issues: KeplerEphemerides | None = None) -> None:
        """With `issues`, it lasts for as long as the satellite's issue among them."""
        toe_gps_s = float(issues.toe_gps_s[issues.sat == sat].max(initial=-math.inf)) if issues else -math.inf
        if self._own.faults.note(sat, reason, gps_s, toe_gps_s):
            name = satellite_name(sat)
            self._own.events.append(Event(gps_s, "satellite_alert", name, f"{name} is do-not-use: {reason}"))

    def _note_steps(self, link: IntArray, step_m: FloatArray, gps_s: float, *, lasting: bool = False) -> None:
        sat, step_m = link[np.isfinite(step_m)] % SATELLITE_SLOTS, step_m[np.isfinite(step_m)]
        for one in faults.confirmed(sat, step_m > 0).tolist():
            own_m = step_m[(sat == one) & (step_m > 0)]
            issues = self._network.issues if lasting and np.median(own_m) > faults.LASTING_STEP_M else None
            self._fault(one, f"its range stepped by {np.median(own_m):.1f} m at {len(own_m)} stations", gps_s, issues)

    def _review_broadcast(self, gps_s: float) -> KeplerEphemerides:
        """Set the newest issues against the corrected orbits, before anyone is told to use them, and return them."""
        newest, latest = newest_issues(self.orbits.kepler, gps_s), self._own.latest
        if latest is None:
            return newest
        for sat in np.intersect1d(newest.sat[~newest.healthy], latest.table.sat).tolist():
            self._fault(sat, _UNHEALTHY, gps_s)
        row = find_keys(newest.sat, latest.table.sat)
        rows = np.flatnonzero((row != ABSENT) & latest.table.usable)
        rows = rows[newest.sent_gps_s[row[rows]] != latest.ephemerides.sent_gps_s[rows]]
        if len(rows):
            true_m = states_m(latest.ephemerides[rows], gps_s) + latest.table.error_m[rows]
            is_bad = faults.is_implausible(true_m - states_m(newest[row[rows]], gps_s), true_m[:, :3])
            for sat in latest.table.sat[rows[is_bad]].tolist():
                self._fault(sat, "its new ephemeris is far from where the stations see it", gps_s, newest)
        return newest

    def _solved(self, codes: LinkRanges, marker_m: FloatArray, gps_s: float) -> tuple[Solution, LinkRanges] | None:
        """The estimate, once it holds no satellite that its own result shows to be faulty."""
        network = self._network
        while solved := network.solve(codes, marker_m):
            solution, used = solved
            position_m = network.position_m[solution.sat]
            watched = np.bincount(used.sat, minlength=SATELLITE_SLOTS)[solution.sat] >= faults.FEWEST_STATIONS
            too_far = solution.sat[watched & faults.is_implausible(solution.satellite_m, position_m)]
            misfits = faults.confirmed(used.sat, solution.is_outlier)
            for sat in too_far.tolist():
                self._fault(sat, "its broadcast orbit or clock is far off", gps_s, network.issues)
            for sat in misfits.tolist():
                self._fault(sat, "no likely orbit and clock fit the stations' code", gps_s)
            if not len(too_far) + len(misfits):
                break
            sound = np.setdiff1d(solution.sat, self._own.faults.sats)
            network.phases.keep(sound, network.core, network.phases.owners(Unknown.AMBIGUITY))
        return solved

    def _table(
        self, tracked: KeplerEphemerides, solved: tuple[Solution, LinkRanges] | None, grid: Grid
    ) -> SatelliteTable:
        table = SatelliteTable.unmonitored(tracked.sat, f"fewer than {faults.FEWEST_STATIONS} stations watch it")
        if solved is None:
            return table
        solution, used = solved
        used = used[~solution.is_outlier & (used.samples >= _SETTLED_SAMPLES)]
        rows = tracked.sat.searchsorted(solution.sat)
        table.stations[rows] = stations = np.bincount(used.sat, minlength=SATELLITE_SLOTS)[solution.sat]
        position_m = self._network.position_m[solution.sat]
        toward_m = position_m - solution.place_m.mean(0)
        share = (system_of(solution.sat)[:, None] == system_of(solution.sat)) * (stations**2 + 1e-6)
        covariance_m2 = self._bound_scale**2 * bounds.bounding_covariances_m2(
            solution.covariance_m2, toward_m / np.sqrt(dot(toward_m, toward_m))[:, None], share / share.sum(1)[:, None]
        )
        places = unit_vectors(grid.lat_deg.astype(float), grid.lon_deg.astype(float))[grid.usable | ~grid.usable.any()]
        sigma_m = bounds.worst_sigmas_m(covariance_m2, position_m, places)
        table.status[rows], table.covariance_m2[rows], table.sigma_m[rows] = Status.OK, covariance_m2, sigma_m
        table.orbit_m[rows], table.clock_m[rows] = solution.satellite_m[:, :3], -solution.satellite_m[:, 3]
        table = table.without(table.stations < faults.FEWEST_STATIONS, Status.NOT_MONITORED, table.reason)
        table = table.without(
            table.sigma_m > self._bound_scale * bounds.LARGEST_SIGMA_M,
            Status.NOT_MONITORED,
            "its bound is still too wide",
        )
        return replace(table, reason=np.where(table.usable, "", table.reason))

    def _with_faults(self, table: SatelliteTable) -> SatelliteTable:
        by_name = self._own.faults.by_name
        if not by_name:
            return table
        reasons = np.array([one.reason if (one := by_name.get(satellite_name(sat))) else "" for sat in table.sat], str)
        return table.without(reasons != "", Status.DO_NOT_USE, reasons)
