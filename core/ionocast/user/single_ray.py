"""`correct_rays` for one ray, in a third of the time: with so little to do, building arrays is most of the cost."""

from typing import NamedTuple

import numpy as np

from ionocast.gnss.shell import obliquity, pierce_point_deg
from ionocast.gnss.signals import L1_HZ
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import Outcome, at_pierce_points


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
    scale = float(obliquity(elevation_deg)) * (L1_HZ / frequency_hz) ** 2
    outcome, values_m = at_pierce_points(grid, gps_s, *np.array([[pierce_lat_deg], [pierce_lon_deg], [scale]]))
    delay_m, sigma_m, uive_m = values_m[:, 0].tolist()
    return Correction(Outcome(outcome.item()), delay_m, sigma_m, uive_m, pierce_lat_deg, pierce_lon_deg)
