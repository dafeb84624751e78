"""All that is known of the satellites, the stations' places and the weather, and how one epoch renews it."""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.geodesy import dot
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.troposphere import mops_mapping
from ionocast.model.kalman import ABSENT, find_keys
from ionocast.network.roster import spread_out
from ionocast.satellites.broadcast import orbit_axes, states_m
from ionocast.satellites.links import Links, Ranges
from ionocast.satellites.phase_filter import PhaseFilter, Unknown
from ionocast.satellites.solution import Solution, solve
from ionocast.satellites.survey import MARKER_SIGMA_M, Survey
from ionocast.tec.rays import EPOCH_S

CORE_STATIONS = 12  # each brings some 30 ambiguities, and the filter's cost grows with the cube of its states
SLIP_M = 0.12  # at the zenith: a step of one link's phase that begins a new ambiguity


@dataclass(eq=False)
class NetworkEstimate:
    """The core stations are in the filter. The others are surveyed against its corrections, and watch for steps."""

    links: Links = field(default_factory=Links)
    phases: PhaseFilter = field(default_factory=PhaseFilter)
    survey: Survey = field(default_factory=Survey)
    issues: KeplerEphemerides = field(default_factory=KeplerEphemerides.empty)  # what the filter's errors are of
    core: IntArray = field(default_factory=lambda: np.empty(0, np.int64))

    def use_issues(self, issues: KeplerEphemerides, gps_s: float) -> None:
        """Go over to other ephemerides, so that each corrected orbit and clock stays where it is."""
        row = find_keys(self.issues.sat, issues.sat)
        rows = np.flatnonzero(row != ABSENT)
        rows = rows[self.issues.sent_gps_s[row[rows]] != issues.sent_gps_s[rows]]
        if len(rows):
            step_m = states_m(self.issues[row[rows]], gps_s) - states_m(issues[rows], gps_s)
            step_m[:, :3] = np.einsum("ni,nij->nj", step_m[:, :3], orbit_axes(issues[rows], gps_s)[1])
            self.phases.shift(issues.sat[rows], step_m)
        self.issues = issues

    def forget_station(self, station: int) -> None:
        """As when its antenna has moved."""
        self.core = self.core[self.core != station]
        self.links.rows = self.links.rows[self.links.rows.link // SATELLITE_SLOTS != station]
        self.phases.keep(self.phases.owners(Unknown.SATELLITE), self.core, self.links.rows.link)

    def choose_core(self, live: IntArray, is_surveyed: BoolArray) -> None:
        """Spread widely among the live stations, and among those with a sound marker if they are enough."""
        if np.count_nonzero(is_surveyed[live]) >= CORE_STATIONS:
            live = live[is_surveyed[live]]
        chosen, place_m = np.isin(live, self.core) | (len(live) <= CORE_STATIONS), self.survey.place_m[live]
        if len(live) > CORE_STATIONS:
            spread_out(place_m / np.sqrt(dot(place_m, place_m))[:, None], chosen, CORE_STATIONS)
        self.core = live[chosen]

    def follow_phases(self, ranges: Ranges, sats: IntArray, gps_s: float) -> None:
        """Take in the core's phases. `sats` are the satellites that the filter may hold."""
        ranges = ranges[np.isin(ranges.station, self.core) & np.isin(ranges.sat, sats)]
        has_stepped = abs(ranges.phase_step_m) > SLIP_M * mops_mapping(ranges.elevation_deg) ** 0.25
        # An antenna that is knocked moves most of its links at once
        stepped, links = (np.bincount(ranges.station, weights) for weights in (has_stepped, None))
        moved = np.flatnonzero((stepped >= 3) & (3 * stepped >= links))
        broken = ranges.link[has_stepped | np.isnan(ranges.phase_step_m)]
        held = np.setdiff1d(self.links.rows.link, broken)
        self.phases.keep(sats, np.setdiff1d(self.core, moved), held)
        self.phases.predict(gps_s)
        if len(ranges):
            self.phases.update(ranges, self._axes(gps_s)[ranges.sat], self.survey.place_m, EPOCH_S)

    def solve(self, codes: Ranges, marker_m: FloatArray) -> tuple[Solution, Ranges] | None:
        """The estimate by the code of those ranges that the filter holds, and those ranges; None if there are none.

        A marker counts only as far as the station's own survey can confirm it.
        """
        codes = codes[self.phases.states(Unknown.AMBIGUITY, codes.link)[:, 0] != ABSENT]
        if not len(codes):
            return None
        marker_m2 = self.survey.place_m2 + MARKER_SIGMA_M**2 * np.eye(3)
        return solve(self.phases, codes, self._axes(self.phases.gps_s), self.survey.sound(marker_m), marker_m2), codes

    def _axes(self, gps_s: float) -> FloatArray:
        axes = np.zeros((SATELLITE_SLOTS, 3, 3))
        axes[self.issues.sat] = orbit_axes(self.issues, gps_s)[1]
        return axes
