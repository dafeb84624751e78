"""Where each station's antenna is by its own data, and whether that agrees with its surveyed marker."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, is_among
from ionocast.gnss.geodesy import local_frames, to_geodetic
from ionocast.gnss.satellites import System, system_of
from ionocast.satellites.links import LinkRanges, less_medians

PHASE_CENTRE_M = 0.08  # above the antenna's reference point: typical of geodetic antennas
MARKER_SIGMA_M = 0.06  # with what that typical value leaves
SMALLEST_OFFSET_M = 0.3  # a marker that is nearer than this is never said to disagree
_DISAGREES_CHI2, _AGREES_CHI2 = 25.0, 9.0  # three degrees of freedom; 25 comes by chance once in 65,000
_UNKNOWN_M = 1000.0
_PLACED_M, _KNOWN_M = 15.0, 5.0
_CODE_CORRELATION = 6.0  # surveys, five minutes apart, whose errors are worth one independent one
_WALK_M2 = 0.02**2  # between two surveys, so that an antenna that has moved is followed


class MarkerState(StrEnum):
    """How a station's surveyed marker stands."""

    AGREES = "agrees"
    DISAGREES = "disagrees"  # it is not used
    MISSING = "missing"


@dataclass(frozen=True)
class StationSurvey:
    """A station's marker as its own data place it."""

    station: str
    marker: MarkerState
    position_m: tuple[float, ...]  # Earth-fixed
    sigma_m: float  # in three dimensions
    offset_enu_m: tuple[float, ...]  # from the surveyed marker, or if that is missing from the position that it states

    def __str__(self) -> str:
        east_m, north_m, up_m = self.offset_enu_m
        found = f"{east_m:+.2f} m east, {north_m:+.2f} m north and {up_m:+.2f} m up (sigma {self.sigma_m:.2f} m)"
        if self.marker == MarkerState.MISSING:
            return f"{self.station} has no surveyed marker: its data put it {found} of the position that it states"
        verdict = "agrees with its marker" if self.marker == MarkerState.AGREES else "disagrees with its marker"
        return f"{self.station} {verdict}: its data put it {found} of it"


@dataclass(eq=False)
class Survey:
    """Rows are by station number, and NaN for a number that is not in use."""

    place_m: FloatArray = field(default_factory=lambda: np.empty((0, 3)))  # of the phase centre
    place_m2: FloatArray = field(default_factory=lambda: np.empty((0, 3, 3)))
    disagrees: BoolArray = field(default_factory=lambda: np.empty(0, bool))

    @property
    def sigma_m(self) -> FloatArray:
        """In three dimensions."""
        return np.asarray(np.sqrt(np.trace(self.place_m2, axis1=1, axis2=2)))

    @property
    def is_known(self) -> BoolArray:
        """Whether each place is good enough to tell a satellite's step by."""
        return np.asarray(self.sigma_m < _KNOWN_M)

    @property
    def is_placed(self) -> BoolArray:
        """Whether each place is good enough to start the phase filter from."""
        return np.asarray(self.sigma_m < _PLACED_M)

    def sound(self, marker_m: FloatArray) -> FloatArray:
        """The markers, with NaN for those that disagree."""
        return np.where(self.disagrees[:, None], np.nan, marker_m)

    def begin(self, station: int, stated_m: FloatArray) -> None:
        """Survey a station afresh."""
        more = max(station + 1 - len(self.place_m), 0)
        self.place_m = np.concatenate([self.place_m, np.full((more, 3), np.nan)])
        self.place_m2 = np.concatenate([self.place_m2, np.full((more, 3, 3), np.nan)])
        self.disagrees = np.append(self.disagrees, np.zeros(more, bool))
        self.place_m[station], self.place_m2[station] = stated_m, _UNKNOWN_M**2 * np.eye(3)

    def follow(self, ranges: LinkRanges, error_m: FloatArray, variance_m2: FloatArray) -> None:
        """Move the stations of some ranges by what is left of their code after every correction."""
        receiver = ranges.station * len(System) + system_of(ranges.sat)
        error_m, design = less_medians(receiver, error_m), -ranges.direction
        expected_m2 = variance_m2 + self.sigma_m[ranges.station] ** 2
        weight = 1 / (variance_m2 * np.maximum(1, error_m**2 / (9 * expected_m2)))
        weight /= np.where(self.is_known[ranges.station], _CODE_CORRELATION, 1)
        _, group = np.unique(receiver, return_inverse=True)
        means = np.column_stack([np.bincount(group, weight * axis) / np.bincount(group, weight) for axis in design.T])
        design = design - means[group]  # which takes the receiver's clock out
        stations, row = np.unique(ranges.station, return_inverse=True)
        normal, pull = np.linalg.inv(self.place_m2[stations] + _WALK_M2 * np.eye(3)), np.zeros((len(stations), 3))
        np.add.at(normal, row, weight[:, None, None] * design[:, :, None] * design[:, None])
        np.add.at(pull, row, (weight * error_m)[:, None] * design)
        self.place_m2[stations] = np.linalg.inv(normal)
        self.place_m[stations] += (self.place_m2[stations] @ pull[..., None])[..., 0]

    def judge(self, marker_m: FloatArray, in_filter: IntArray) -> None:
        """Set each place against that of its marker. In the filter one wrong marker drags its neighbours."""
        rows = np.flatnonzero(np.isfinite(marker_m[:, 0] + self.place_m[:, 0]))
        offset_m = self.place_m[rows] - marker_m[rows]
        spread_m2 = self.place_m2[rows] + MARKER_SIGMA_M**2 * np.eye(3)
        chi2 = (offset_m * np.linalg.solve(spread_m2, offset_m[..., None])[..., 0]).sum(1)
        chi2 *= np.linalg.norm(offset_m, axis=1) > SMALLEST_OFFSET_M * np.where(self.disagrees[rows], 0.7, 1)
        disagrees = chi2 > np.where(self.disagrees[rows], _AGREES_CHI2, _DISAGREES_CHI2)
        suspects = disagrees & ~self.disagrees[rows] & is_among(rows, in_filter)
        disagrees[suspects] = chi2[suspects] == chi2[suspects].max(initial=0)
        self.disagrees[:], self.disagrees[rows] = False, disagrees


def antenna_offset_m(place_m: FloatArray, antenna_enu_m: FloatArray) -> FloatArray:
    """From each marker to its antenna's phase centre, Earth-fixed."""
    frames = local_frames(*to_geodetic(place_m)[:2])
    return np.asarray(np.einsum("...i,...ij->...j", np.add(antenna_enu_m, (0, 0, PHASE_CENTRE_M)), frames))
