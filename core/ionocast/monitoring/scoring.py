"""Scoring the grid in force as a user would."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, Floats, IntArray
from ionocast.integrity.monitor import Checks
from ionocast.network.roster import Member
from ionocast.network.samples import Samples
from ionocast.products import Fixes, Residuals, Scores
from ionocast.sbas.grid import Grid
from ionocast.user.protection import protection_levels, range_variance_m2

SCORED_ELEVATION_DEG = 10.0
_SETTLED_TECU = 3.0  # a ray calibrated worse than this would score its own error, not the grid's


@dataclass(frozen=True, eq=False)
class ScoredRays(Columns):
    """Slant errors and bounds at L1."""

    station: IntArray
    gps_s: FloatArray
    sat: IntArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    obliquity: FloatArray
    error_m: FloatArray
    sigma_m: FloatArray


def scored_rays(samples: Samples, checks: Checks, grid: Grid, slant: bool = False) -> ScoredRays:
    """Those of the checked rays that a user would have corrected with this grid, or with its slant outlet."""
    obliquity = samples.obliquity()
    error_m, sigma_m = checks.error_m * obliquity, checks.sigma_m(grid, slant) * obliquity
    rays = ScoredRays(
        samples.station,
        samples.gps_s,
        samples.sat,
        samples.azimuth_deg,
        samples.elevation_deg,
        obliquity,
        error_m,
        sigma_m,
    )
    settled = checks.calibration_tecu < _SETTLED_TECU
    return rays[np.isfinite(error_m + sigma_m) & settled & (samples.elevation_deg >= SCORED_ELEVATION_DEG)]


def scores(rays: ScoredRays, members: list[Member], from_monitors: bool, orbit_clock_sigma_m: Floats) -> Scores:
    """The rays' residuals, and what they do to each station's height at each epoch, where their sigma is known."""
    order = np.lexsort((rays.sat, rays.station, rays.gps_s))
    rays, orbit_clock_sigma_m = rays[order], np.broadcast_to(orbit_clock_sigma_m, len(rays))[order]
    numbers = [member.number for member in members]
    station = np.array([member.name for member in members], str)[np.searchsorted(numbers, rays.station)]
    residuals = Residuals(rays.gps_s, station, rays.sat.astype(np.int16), rays.error_m, rays.sigma_m, rays.obliquity)
    starts = (np.diff(rays.gps_s, prepend=-1) != 0) | (np.diff(rays.station, prepend=-1) != 0)
    variance_m2 = range_variance_m2(rays.elevation_deg, rays.sigma_m, orbit_clock_sigma_m)
    angles_deg = rays.azimuth_deg, rays.elevation_deg
    levels = protection_levels(np.cumsum(starts) - 1, *angles_deg, variance_m2, -rays.error_m, sat=rays.sat)
    fixes = Fixes(rays.gps_s[starts], station[starts], levels.error_m[:, 2], levels.vpl_m, levels.hpl_m)
    return Scores(from_monitors, residuals, fixes[np.isfinite(levels.vpl_m)])
