"""From a grid to the slant delay and its bound along a ray, as an SBAS receiver does it (RTCA DO-229, A.4.4.10)."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, Floats, IntArray, compiled
from ionocast.errors import InputError
from ionocast.gnss.shell import obliquity, pierce_point_deg
from ionocast.gnss.signals import L1_HZ
from ionocast.sbas.cells import NONE, mask_of
from ionocast.sbas.give import GIVE_SIGMAS, NOT_MONITORED_GIVEI, Degradation
from ionocast.sbas.grid import DELAY_STEP_M, DO_NOT_USE_CODE, GRID_TIMEOUT_S, Grid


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


def point_variances_m2(grid: Grid, gps_s: float, slant: bool = False) -> FloatArray:
    """Each point's variance at a time, degraded by its age; NaN where it is not monitored or has timed out."""
    age_s, rule, variance_m2 = gps_s - grid.issued_gps_s, grid.degradation, grid.variances_m2(slant)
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
    outcome, values_m = at_pierce_points(grid, gps_s, *pierce_deg, obliquity(ray[3]) * (L1_HZ / frequency_hz) ** 2)
    return Corrections(outcome, values_m[0], values_m[1], values_m[2], *pierce_deg)


def ray_columns(*ray: Floats) -> list[FloatArray]:
    """A user's latitude, longitude, azimuth, elevation, frequency and any more as equal columns, or an InputError."""
    try:
        columns = [np.asarray(column, float) for column in np.broadcast_arrays(*map(np.atleast_1d, ray))]
        lat, _, _, elevation, frequency = columns[:5]
        if lat.ndim == 1 and not ((abs(lat) > 90) | (abs(elevation - 45) > 45) | (frequency < 1e8)).any():
            return columns
    except ValueError:
        pass
    raise InputError("rays must form one row: latitude within 90, elevation 0 to 90, frequency in Hz")


def uncorrected(*ray_deg: FloatArray) -> Corrections:
    """What rays of these latitudes, longitudes, azimuths and elevations get while no grid is in force."""
    delay_m, sigma_m, uive_m = np.full((3, len(ray_deg[0])), np.nan)
    return Corrections(np.full(len(delay_m), Outcome.EXPIRED), delay_m, sigma_m, uive_m, *pierce_point_deg(*ray_deg))


def at_pierce_points(
    grid: Grid, gps_s: float, lat_deg: FloatArray, lon_deg: FloatArray, scale: FloatArray, slant: bool = False
) -> tuple[IntArray, FloatArray]:
    """Each ray's Outcome, and three rows: its delay and sigma, both times `scale`, and its UIVE."""
    outcome, values_m = np.full(len(lat_deg), Outcome.EXPIRED.value), np.full((3, len(lat_deg)), np.nan)
    if grid.gps_s <= gps_s <= grid.valid_until_gps_s:
        variance_m2 = point_variances_m2(grid, gps_s, slant)
        point, weight = mask_of(grid).weights(lat_deg, lon_deg, np.isfinite(variance_m2))
        _combine(point, weight, grid.delay_code.astype(np.int64), variance_m2, scale.astype(float), outcome, values_m)
    return outcome, values_m


@compiled
def _combine(
    points: IntArray,
    weights: FloatArray,
    delay_code: IntArray,
    variance_m2: FloatArray,
    scale: FloatArray,
    outcome: IntArray,
    values_m: FloatArray,
) -> None:
    for ray in range(len(points)):
        found, forbidden, code, sigma_m2 = False, False, 0.0, 0.0
        for corner in range(4):
            point, weight = points[ray, corner], weights[ray, corner]
            if point != NONE:
                found, forbidden = True, forbidden or delay_code[point] == DO_NOT_USE_CODE
                code += weight * delay_code[point]
                if not np.isnan(variance_m2[point]):  # the corner that a triangle leaves out
                    sigma_m2 += weight * variance_m2[point]
        if not found:
            outcome[ray] = Outcome.MISSING.value
        elif forbidden:
            outcome[ray] = Outcome.DO_NOT_USE.value
        elif np.isnan(weights[ray, 0]):
            outcome[ray] = Outcome.NOT_MONITORED.value
        else:
            outcome[ray], sigma_m = Outcome.OK.value, np.sqrt(sigma_m2)
            values_m[0, ray], values_m[1, ray] = scale[ray] * (DELAY_STEP_M * code), scale[ray] * sigma_m
            values_m[2, ray] = GIVE_SIGMAS * sigma_m


def compile_interpolation() -> None:
    """Spend now the seconds that the first correction after an install would wait for the compiler."""
    one = np.zeros(1, np.int16)
    correct_rays(Grid(1, 0.0, 0, one, one, one, one, one, Degradation()), 0.0, 0.0, 0.0, 0.0, 90.0)
