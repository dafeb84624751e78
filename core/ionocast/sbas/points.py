"""The ionospheric grid points of RTCA DO-229, table A-14: eleven bands that name 2,040 places."""

import functools
from collections.abc import Callable

import numpy as np

from ionocast.arrays import BoolArray, IntArray

BANDS = 11
_MERIDIAN_BANDS = 9
_POLAR_ROWS = (60, 5), (65, 10), (70, 10), (75, 10), (85, 30)  # latitude, and spacing along it


def _meridian(lon_deg: int) -> list[int]:
    south = [-85] * (lon_deg % 90 == 40) + [-75, -65] * (lon_deg % 10 == 0)
    north = [65, 75] * (lon_deg % 10 == 0) + [85] * (lon_deg % 90 == 0)
    return [*south, *range(-55, 56, 5), *north]


@functools.cache
def band_places(band: int) -> tuple[IntArray, IntArray]:
    """Latitudes and longitudes of a band's points, in the order of its mask."""
    if band < _MERIDIAN_BANDS:
        places = [(lat, lon) for lon in range(40 * band - 180, 40 * band - 140, 5) for lat in _meridian(lon)]
    else:
        north = band == _MERIDIAN_BANDS
        places = [
            (lat if north else -lat, lon)
            for lat, spacing in _POLAR_ROWS
            for lon in range(-170 if lat == 85 and not north else -180, 180, spacing)
        ]
    lat_deg, lon_deg = np.array(places, np.int16).T
    return lat_deg, lon_deg


def place_number(lat_deg: IntArray, lon_deg: IntArray) -> IntArray:
    """One number for each place on the 5-degree lattice."""
    return (lat_deg.astype(np.intp) + 90) // 5 * 72 + (lon_deg.astype(np.intp) + 180) // 5 % 72


@functools.cache
def _every_place() -> tuple[IntArray, IntArray, IntArray]:
    band = np.concatenate([np.full(len(band_places(band)[0]), band, np.uint8) for band in range(BANDS)])
    lat_deg, lon_deg = np.hstack([band_places(band) for band in range(BANDS)])
    # Places beyond 55 degrees that two bands name go in the polar band.
    kept = (band >= _MERIDIAN_BANDS) | (abs(lat_deg) <= 55)
    return band[kept], lat_deg[kept], lon_deg[kept]


def select_points(wanted: Callable[[IntArray, IntArray], BoolArray]) -> tuple[IntArray, IntArray, IntArray]:
    """Band, latitude and longitude of the places that `wanted(lat_deg, lon_deg)` picks, in broadcast order."""
    band, lat_deg, lon_deg = _every_place()
    chosen = wanted(lat_deg, lon_deg)
    return band[chosen], lat_deg[chosen], lon_deg[chosen]
