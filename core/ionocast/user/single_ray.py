"""`correct_rays` for one ray, in a third of the time: with so little to do, building arrays is most of the cost."""

import math
from typing import NamedTuple

import numpy as np

from ionocast.gnss.shell import obliquity, pierce_point_deg
from ionocast.gnss.signals import L1_HZ
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.sbas.grid import DELAY_STEP_M, DO_NOT_USE_CODE, Grid
from ionocast.user.cells import NONE, Mask
from ionocast.user.interpolation import Outcome, mask_of, point_variances_m2


class Correction(NamedTuple):
    """One row of `Corrections`."""

    outcome: Outcome
    slant_delay_m: float
    sigma_uire_m: float
    uive_m: float
    pierce_lat_deg: float
    pierce_lon_deg: float


def correct_ray(
    grid: Grid,
    gps_s: float,
    lat_deg: float,
    lon_deg: float,
    azimuth_deg: float,
    elevation_deg: float,
    frequency_hz: float = L1_HZ,
) -> Correction:
    """The slant delay and its bound along one ray."""
    pierce_lat_deg, pierce_lon_deg = map(float, pierce_point_deg(lat_deg, lon_deg, azimuth_deg, elevation_deg))
    variances_m2 = point_variances_m2(grid, gps_s)
    usable = np.isfinite(variances_m2)
    points, weights = mask_of(grid).weights(np.array([pierce_lat_deg]), np.array([pierce_lon_deg]), usable)
    corners = [pair for pair in zip(points[0].tolist(), weights[0].tolist(), strict=True) if pair[0] != NONE]
    if not grid.gps_s <= gps_s <= grid.valid_until_gps_s:
        outcome = Outcome.EXPIRED
    elif not corners:
        outcome = Outcome.MISSING
    elif any(grid.delay_code.item(point) == DO_NOT_USE_CODE for point, _ in corners):
        outcome = Outcome.DO_NOT_USE
    else:
        outcome = Outcome.NOT_MONITORED if math.isnan(corners[0][1]) else Outcome.OK
    if outcome != Outcome.OK:
        return Correction(outcome, math.nan, math.nan, math.nan, pierce_lat_deg, pierce_lon_deg)
    delay_m = DELAY_STEP_M * sum(weight * grid.delay_code.item(point) for point, weight in corners)
    sigma_m = math.sqrt(sum(weight * variances_m2.item(point) for point, weight in corners if usable[point]))
    scale = float(obliquity(elevation_deg)) * (L1_HZ / frequency_hz) ** 2
    return Correction(outcome, scale * delay_m, scale * sigma_m, GIVE_SIGMAS * sigma_m, pierce_lat_deg, pierce_lon_deg)


def compile_interpolation() -> None:
    """Spend now the seconds that the first correction after an install would wait for the compiler."""
    Mask(np.zeros(1, np.int16), np.zeros(1, np.int16)).weights(np.zeros(1), np.zeros(1))
