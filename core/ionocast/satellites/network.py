"""All that is known of the satellites, the stations' places and the weather, and how one epoch renews it."""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, is_among
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.geodesy import dot
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.troposphere import mops_mapping
from ionocast.model.kalman import ABSENT, find_keys
from ionocast.network.roster import spread_out
from ionocast.satellites.broadcast import orbit_axes, states_m
from ionocast.satellites.links import LinkRanges, Links, less_medians
from ionocast.satellites.phase_filter import PhaseFilter, Unknown
from ionocast.satellites.solution import Solution, solve
from ionocast.satellites.survey import MARKER_SIGMA_M, Survey
from ionocast.tec.rays import EPOCH_S

CORE_STATIONS = 12  # each brings some 30 ambiguities, and the filter's cost grows with the cube of its states
_DRIFT_MEMORY = 0.8  # from one epoch to the next
# An orbit that the phases keep pulling is let go, so that it follows and its bound grows. Tuned on slow manoeuvres
_USUAL_DRIFT, _UNREST_M = 2.5, 0.1
SLIP_M = 0.12  # at the zenith: a step of one link's phase that begins a new ambiguity


@dataclass(eq=False)
class NetworkEstimate:
    """The core stations are in the filter. The others are surveyed against its corrections, and watch for steps."""

    links: Links = field(default_factory=Links)
    phases: PhaseFilter = field(default_factory=PhaseFilter)
    survey: Survey = field(default_factory=Survey)
    issues: KeplerEphemerides = field(default_factory=KeplerEphemerides.empty)  # what the filter's errors are of
    core: IntArray = field(default_factory=lambda: np.empty(0, np.int64))
    # By satellite, in sigmas: how hard the phases have lately pulled its orbit along and across the track
    drift: FloatArray = field(default_factory=lambda: np.zeros((SATELLITE_SLOTS, 2), np.float32))

    def __post_init__(self) -> None:
        # By satellite number, at the present epoch
        self.position_m, self._axes = np.zeros((SATELLITE_SLOTS, 3)), np.zeros((SATELLITE_SLOTS, 3, 3))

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
        self.position_m[issues.sat], self._axes[issues.sat] = orbit_axes(issues, gps_s)

    def forget_station(self, station: int) -> None:
        """As when its antenna has moved."""
        self.core = self.core[self.core != station]
        self.links.rows = self.links.rows[self.links.rows.link // SATELLITE_SLOTS != station]
        self.phases.keep(self.phases.owners(Unknown.SATELLITE), self.core, self.links.rows.link)

    def choose_core(self, live: IntArray, is_surveyed: BoolArray) -> None:
        """Spread widely among the live stations, and among those with a sound marker if they are enough."""
        if np.count_nonzero(is_surveyed[live]) >= CORE_STATIONS:
            live = live[is_surveyed[live]]
        chosen, place_m = is_among(live, self.core) | (len(live) <= CORE_STATIONS), self.survey.place_m[live]
        if len(live) > CORE_STATIONS:
            spread_out(place_m / np.sqrt(dot(place_m, place_m))[:, None], chosen, CORE_STATIONS)
        self.core = live[chosen]

    def follow_phases(self, ranges: LinkRanges, sats: IntArray, gps_s: float) -> tuple[LinkRanges, BoolArray]:
        """Take in the core's phases. Returns them, and which have stepped apart from the other stations'.

        `sats` are the satellites that the filter may hold.
        """
        ranges = ranges[is_among(ranges.station, self.core) & is_among(ranges.sat, sats)]
        # What all stations see alike is the satellite's clock, however noisy that is
        own_m = less_medians(ranges.sat, ranges.phase_step_m, 2)
        own_m = np.where(np.isnan(own_m), ranges.phase_step_m, own_m)
        unrest_m = np.zeros((SATELLITE_SLOTS, 4))
        unrest_m[:, 1:3] = _UNREST_M * np.maximum(abs(self.drift).max(1, keepdims=True) - _USUAL_DRIFT, 0)
        np.fmax.at(unrest_m[:, 3], ranges.sat, abs(ranges.phase_step_m - own_m))
        has_stepped = abs(own_m) > SLIP_M * mops_mapping(ranges.elevation_deg) ** 0.25
        # An antenna that is knocked moves most of its links at once
        stepped, links = (np.bincount(ranges.station, weights) for weights in (has_stepped, None))
        moved = np.flatnonzero((stepped >= 3) & (3 * stepped >= links))
        broken = ranges.link[has_stepped | np.isnan(ranges.phase_step_m)]
        held = np.setdiff1d(self.links.rows.link, broken)
        self.phases.keep(sats, np.setdiff1d(self.core, moved), held)
        self.phases.predict(gps_s, unrest_m)
        self.drift *= _DRIFT_MEMORY
        if len(ranges):
            surprise = self.phases.update(ranges, self._axes[ranges.sat], self.survey.place_m, EPOCH_S)
            held = self.phases.owners(Unknown.SATELLITE)
            self.drift[held] += (1 - _DRIFT_MEMORY**2) ** 0.5 * surprise[
                self.phases.states(Unknown.SATELLITE, held)[:, 1:3]
            ]
        return ranges, has_stepped

    def solve(self, codes: LinkRanges, marker_m: FloatArray) -> tuple[Solution, LinkRanges] | None:
        """The estimate by the code of those ranges that the filter holds, and those ranges; None if there are none.

        A marker counts only as far as the station's own survey can confirm it.
        """
        codes = codes[self.phases.states(Unknown.AMBIGUITY, codes.link)[:, 0] != ABSENT]
        if not len(codes):
            return None
        marker_m2 = self.survey.place_m2 + MARKER_SIGMA_M**2 * np.eye(3)
        return solve(self.phases, codes, self._axes, self.survey.sound(marker_m), marker_m2), codes
