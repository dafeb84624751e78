"""Correcting a finished fix, given only which satellites it used (Mohino, 2005).

Least squares is linear in the ranges, so the delays move a fix by a matrix that follows from the satellites' directions
and the receiver's weights.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, TextArray
from ionocast.gnss.geodesy import directions_deg, local_frames, to_cartesian_m
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.signals import L1_HZ
from ionocast.gnss.troposphere import hopfield_delay_m
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import Corrections, Outcome
from ionocast.user.least_squares import propagated_m2, range_weights
from ionocast.user.protection import (
    ASSUMED_ORBIT_CLOCK_SIGMA_M,
    levels_m,
    range_variance_m2,
)
from ionocast.user.ranges import first_frequency_hz
from ionocast.user.slant import correct_by_outlet

REASONS = {
    "expired": "The grid is not in force at that time.",
    "no_orbit": "A satellite has no fresh and healthy ephemeris.",
    "below_horizon": "A satellite is below the horizon: the time, the place or its name is wrong.",
    "do_not_use": "A ray passes a grid point that is marked do-not-use.",
    "missing": "A ray passes outside the service area.",
    "not_monitored": "A ray passes grid points that are not monitored.",
    "no_klobuchar": "The broadcast Klobuchar coefficients are not known, so their correction cannot be undone.",
    "weak_geometry": "These satellites cannot give a position.",
}


class Weighting(StrEnum):
    """How a receiver weights its ranges."""

    EQUAL = "equal"
    ELEVATION = "elevation"  # standard deviation in proportion to 1 / sin(elevation)

    def sigma(self, elevation_deg: FloatArray) -> FloatArray:
        """The relative standard deviation of each range."""
        if self is Weighting.EQUAL:
            return np.ones_like(elevation_deg)
        return np.asarray(1 / np.sin(np.radians(np.maximum(elevation_deg, 1))))


@dataclass(frozen=True)
class ReceiverSettings:
    """How the fixes were made. The correction and its protection levels hold only if this is true."""

    klobuchar_applied: bool
    weighting: Weighting = Weighting.EQUAL
    orbit_clock_sigma_m: float = ASSUMED_ORBIT_CLOCK_SIGMA_M


@dataclass(frozen=True, eq=False)
class FinishedFixes(Columns):
    """Single-frequency point positions, with one clock for each system. A kilometre's error in them does no harm."""

    gps_s: FloatArray
    lat_deg: FloatArray
    lon_deg: FloatArray
    height_m: FloatArray
    sat: IntArray  # a column for each satellite used, then zeros


@dataclass(frozen=True, eq=False)
class PositionCorrections(Columns):
    """One row for each fix. Figures are NaN where there is a reason."""

    reason: TextArray  # empty, or a key of REASONS
    culprit: BoolArray  # which of the fix's satellites that is about
    east_north_up_m: FloatArray  # add it to the fix
    hpl_m: FloatArray
    vpl_m: FloatArray


def correct_fixes(grid: Grid, orbits: Orbits, fixes: FinishedFixes, receiver: ReceiverSettings) -> PositionCorrections:
    """A fix is corrected only if every one of its satellites is: it is too late to leave one out."""
    used = fixes.sat > 0
    fix, sat = np.nonzero(used)[0], fixes.sat[used]
    gps_s, lat_deg, lon_deg = fixes.gps_s[fix], fixes.lat_deg[fix], fixes.lon_deg[fix]
    offset_m = orbits.positions_m(sat, gps_s) - to_cartesian_m(lat_deg, lon_deg, fixes.height_m[fix])
    frames = local_frames(lat_deg, lon_deg)
    azimuth_deg, elevation_deg = directions_deg(frames, offset_m)
    ray = lat_deg, lon_deg, np.nan_to_num(azimuth_deg), np.nan_to_num(elevation_deg).clip(0)
    carrier_hz = first_frequency_hz(sat, orbits)
    rays = correct_timed_rays(grid, gps_s, *ray, carrier_hz)
    delay_m = rays.slant_delay_m
    if receiver.klobuchar_applied:
        delay_m = (
            delay_m
            - (orbits.klobuchar.delay_m(gps_s, *ray) if orbits.klobuchar else np.nan) * (L1_HZ / carrier_hz) ** 2
        )

    def table(values: FloatArray | BoolArray) -> FloatArray:
        cells = np.zeros(used.shape + values.shape[1:])
        cells[used] = values
        return cells

    directions = (frames @ offset_m[..., None])[..., 0] / np.linalg.norm(offset_m, axis=-1, keepdims=True)
    sigma = np.where(table(elevation_deg > 0) > 0, table(receiver.weighting.sigma(elevation_deg)), np.inf)
    weights = range_weights(fixes.sat, sigma, table(directions))
    weights = _with_troposphere(weights, table(_thinning(fixes.height_m[fix], ray[3])))
    failures = {
        "expired": table(rays.outcome == Outcome.EXPIRED),
        "no_orbit": table(np.isnan(elevation_deg)),
        "below_horizon": table(elevation_deg <= 0),
        "do_not_use": table(rays.outcome == Outcome.DO_NOT_USE),
        "missing": table(rays.outcome == Outcome.MISSING),
        "not_monitored": table(~rays.ok),
        "no_klobuchar": table(np.isnan(delay_m)),
        "weak_geometry": np.isnan(weights[:, 0]),
    }
    failed = np.array(list(failures.values())) > 0
    first = failed.any(2).argmax(0)
    culprit = failed[first, np.arange(len(fixes))]
    weights[culprit.any(1)] = np.nan

    # The receiver's weights are not the best ones, so the covariance is propagated through them and not inverted
    variance_m2 = table(range_variance_m2(ray[3], rays.sigma_uire_m, receiver.orbit_clock_sigma_m))
    hpl_m, vpl_m = levels_m(propagated_m2(weights, variance_m2))
    shift_m = -(weights @ table(delay_m)[..., None])[..., 0]
    return PositionCorrections(
        np.where(culprit.any(1), np.array(list(failures))[first], ""), culprit & used, shift_m, hpl_m, vpl_m
    )


def _thinning(height_m: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    return hopfield_delay_m(height_m, elevation_deg) - hopfield_delay_m(height_m + 1, elevation_deg)


def _with_troposphere(weights: FloatArray, thinning: FloatArray) -> FloatArray:
    """A fix that is too high also had too little troposphere removed, by `thinning` of each range for each metre."""
    feedback = weights @ thinning[..., None]
    return np.asarray(weights + feedback * weights[:, 2:] / (1 - feedback[:, 2:]))


def correct_timed_rays(grid: Grid, gps_s: FloatArray, *ray: FloatArray) -> Corrections:
    """`correct_by_outlet` for rays with their own times, each epoch's together."""
    edges = [*np.flatnonzero(np.diff(gps_s, prepend=np.nan) != 0), len(gps_s)]
    runs = map(slice, edges[:-1], edges[1:])
    parts = [correct_by_outlet(grid, gps_s[run][0], *(column[run] for column in ray)) for run in runs]
    return Corrections.concatenate(parts)
