"""What makes a satellite do-not-use, and for how long.

One station alone never does: its receiver is far likelier to be at fault than the satellite.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.satellites import SATELLITE_SLOTS, satellite_id, satellite_name
from ionocast.gnss.troposphere import mops_mapping
from ionocast.satellites.links import LinkRanges

FEWEST_STATIONS = 2
PHASE_STEP_M = 0.25  # in an epoch: the noisiest GPS clock of 2020 moves by 0.2 m, and a ramp of 1 cm/s by 0.3 m
CODE_STEP_M = 1.5  # at the zenith
LARGEST_RANGE_M, LARGEST_ORBIT_M = 7.0, 12.0  # corrections several times what a sound broadcast needs
DRIFT_SIGMAS = 6.5  # no sound satellite passed 5.7 in a day over South America
LASTING_STEP_M = 1.0
HOLD_S = 300.0
_EDGE_OF_EARTH = 0.24  # the most that a range takes of an orbit's error along or across the track


@dataclass(frozen=True)
class SatelliteFault:
    """It ends once `until_gps_s` has passed and the issue in use is no longer the one that it names."""

    reason: str
    until_gps_s: float
    toe_gps_s: float = -math.inf
    is_restricted: bool = False  # by an operator, and so it lasts for as long as that


@dataclass
class SatelliteFaults:
    """The faults in force, by satellite name."""

    by_name: dict[str, SatelliteFault] = field(default_factory=dict)

    @property
    def sats(self) -> IntArray:
        """The satellites that have one."""
        return np.array([satellite_id(name) for name in self.by_name], int)

    def note(self, sat: int, reason: str, gps_s: float, toe_gps_s: float = -math.inf) -> bool:
        """Begin or prolong a fault, and return whether it is new."""
        old = self.by_name.get(satellite_name(sat))
        reason, toe_gps_s = (old.reason, max(old.toe_gps_s, toe_gps_s)) if old else (reason, toe_gps_s)
        self.by_name[satellite_name(sat)] = SatelliteFault(
            reason, gps_s + HOLD_S, toe_gps_s, bool(old and old.is_restricted)
        )
        return old is None

    def restrict(self, reasons: Mapping[str, str]) -> None:
        """Hold just these for an operator. A fault that the stations have found outlasts being taken back."""
        for name, fault in self.by_name.items():
            if fault.is_restricted and name not in reasons:
                self.by_name[name] = replace(fault, reason="it was also found faulty", is_restricted=False)
        for name, reason in reasons.items():
            fault = self.by_name.get(name, SatelliteFault(reason, -math.inf))
            self.by_name[name] = replace(fault, reason=reason, is_restricted=True)

    def review(self, gps_s: float, *issues: KeplerEphemerides) -> None:
        """End the faults whose time is up, unless one of these issues is the faulty one."""
        self.by_name = {
            name: fault
            for name, fault in self.by_name.items()
            if fault.is_restricted
            or gps_s < fault.until_gps_s
            or any(((one.sat == satellite_id(name)) & (one.toe_gps_s == fault.toe_gps_s)).any() for one in issues)
        }


def steps_m(ranges: LinkRanges) -> FloatArray:
    """The size of each range's step since the last epoch if noise cannot explain it, else 0; NaN if unknown."""
    limit_m = CODE_STEP_M * mops_mapping(ranges.elevation_deg)
    phase_m, code_m = abs(ranges.phase_step_m), abs(ranges.code_step_m)
    return np.asarray(np.fmax(phase_m * (phase_m > PHASE_STEP_M), code_m * (code_m > limit_m)))


def confirmed(sat: IntArray, is_wrong: BoolArray, fewest: int = FEWEST_STATIONS) -> IntArray:
    """The satellites that enough stations, and at least half of those that can tell, find wrong."""
    wrong, all_told = (np.bincount(rows, minlength=SATELLITE_SLOTS) for rows in (sat[is_wrong], sat))
    return np.flatnonzero((wrong >= fewest) & (2 * wrong >= all_told))


def manoeuvring(ranges: LinkRanges, has_stepped: BoolArray, drift: FloatArray) -> IntArray:
    """The satellites that move across the stations' lines of sight: at once, or by `NetworkEstimate.drift`."""
    known = np.isfinite(ranges.phase_step_m)
    at_once = confirmed(ranges.sat[known], has_stepped[known], FEWEST_STATIONS + 1)  # of two, one may have slipped
    return np.union1d(at_once, np.flatnonzero(abs(drift).max(1) > DRIFT_SIGMAS))


def is_implausible(error_m: FloatArray, position_m: FloatArray) -> BoolArray:
    """Whether errors of X, Y, Z and minus the clock are beyond those of a sound broadcast."""
    radial_m = (error_m[:, :3] * position_m).sum(1) / np.linalg.norm(position_m, axis=1)
    orbit_m = np.linalg.norm(error_m[:, :3], axis=1)
    range_m = abs(radial_m + error_m[:, 3]) + _EDGE_OF_EARTH * np.sqrt(np.maximum(orbit_m**2 - radial_m**2, 0))
    return np.asarray((range_m > LARGEST_RANGE_M) | (orbit_m > LARGEST_ORBIT_M))
