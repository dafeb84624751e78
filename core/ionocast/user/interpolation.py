"""From a grid to the slant delay and its bound along a ray, as an SBAS receiver does it (RTCA DO-229, A.4.4.10)."""

import functools
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, Floats, IntArray
from ionocast.gnss.shell import obliquity, pierce_point_deg
from ionocast.gnss.signals import L1_HZ
from ionocast.sbas.give import GIVE_SIGMAS, GIVE_VARIANCE_M2, NOT_MONITORED_GIVEI
from ionocast.sbas.grid import DELAY_STEP_M, DO_NOT_USE_CODE, GRID_TIMEOUT_S, Grid
from ionocast.user.cells import NONE, Mask


class Outcome(IntEnum):
    """Whether a ray has a correction, and if not, why. `name.lower()` is the word in the API."""

    OK = 0
    NOT_MONITORED = 1
    DO_NOT_USE = 2
    MISSING = 3
    EXPIRED = 4

    @property
    def reason(self) -> str:
        """A sentence for a person; empty when OK."""
        return (
            "",
            "the grid points around the pierce point are not monitored",
            "a grid point around the pierce point is marked do-not-use",
            "the pierce point is outside the service area",
            "the grid is not in force at that time",
        )[self]


@dataclass(frozen=True, eq=False)
class Corrections(Columns):
    """One row for each ray. Delays and bounds are NaN unless the outcome is OK."""

    outcome: IntArray
    slant_delay_m: FloatArray  # subtract it from code, add it to phase
    sigma_uire_m: FloatArray  # of that delay
    uive_m: FloatArray  # the vertical 99.9 % bound at L1
    pierce_lat_deg: FloatArray
    pierce_lon_deg: FloatArray

    @property
    def ok(self) -> BoolArray:
        """Which rays have a correction."""
        return np.asarray(self.outcome == Outcome.OK)


@functools.lru_cache(maxsize=16)
def mask_of(grid: Grid) -> Mask:
    """The grid's mask, built once."""
    return Mask(grid.lat_deg, grid.lon_deg)


def point_variances_m2(grid: Grid, gps_s: float) -> FloatArray:
    """Each point's variance at a time, degraded by its age; NaN where it is not monitored or has timed out."""
    age_s, rule, variance_m2 = gps_s - grid.issued_gps_s, grid.degradation, GIVE_VARIANCE_M2[grid.givei]
    loss_m = rule.step_m * (age_s // rule.interval_s) + rule.ramp_m_s * age_s
    variance_m2 = variance_m2 + loss_m**2 if rule.root_sum_square else (np.sqrt(variance_m2) + loss_m) ** 2
    return np.where((grid.givei != NOT_MONITORED_GIVEI) & (age_s >= 0) & (age_s <= GRID_TIMEOUT_S), variance_m2, np.nan)


def correct_rays(
    grid: Grid,
    gps_s: float,
    lat_deg: Floats,
    lon_deg: Floats,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    frequency_hz: Floats = L1_HZ,
) -> Corrections:
    """Corrections at one time. The other arguments broadcast together into one row of rays."""
    *ray, frequency_hz = np.broadcast_arrays(*np.atleast_1d(lat_deg, lon_deg, azimuth_deg, elevation_deg, frequency_hz))
    pierce_deg = pierce_point_deg(ray[0], ray[1], ray[2], ray[3])
    variance_m2 = point_variances_m2(grid, gps_s)
    point, weight = mask_of(grid).weights(*pierce_deg, np.isfinite(variance_m2))
    # A last entry of zero answers for NONE.
    code, variance_m2 = np.append(grid.delay_code, 0)[point], np.append(np.nan_to_num(variance_m2), 0)[point]
    failures = {
        Outcome.EXPIRED: np.full(len(point), not grid.gps_s <= gps_s <= grid.valid_until_gps_s),
        Outcome.MISSING: (point == NONE).all(1),
        Outcome.DO_NOT_USE: (code == DO_NOT_USE_CODE).any(1),
        Outcome.NOT_MONITORED: np.isnan(weight[:, 0]),
    }
    outcome = np.select(list(failures.values()), list(failures), Outcome.OK)
    weight[outcome != Outcome.OK] = np.nan
    scale, sigma_m = obliquity(ray[3]) * (L1_HZ / frequency_hz) ** 2, np.sqrt((weight * variance_m2).sum(1))
    delay_m = DELAY_STEP_M * (weight * code).sum(1)
    return Corrections(outcome, scale * delay_m, scale * sigma_m, GIVE_SIGMAS * sigma_m, *pierce_deg)
