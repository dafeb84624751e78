"""Grids of any shape with random values, and random rays."""

import numpy as np

from ionocast.sbas.give import Degradation
from ionocast.sbas.grid import Grid
from ionocast.sbas.points import select_points
from tests.support.updates import START_GPS_S


def random_grid(wanted, seed=0, *, codes=200, indicators=14):
    """Over the points that `wanted(lat_deg, lon_deg)` picks. By default all are usable."""
    random, places = np.random.default_rng(seed), select_points(wanted)
    delay_code, givei = random.integers(1, codes, len(places[0])), random.integers(0, indicators, len(places[0]))
    return Grid(1, START_GPS_S, seed % 4, *places, delay_code, givei.astype(np.uint8), Degradation(0.228))


def random_rays(west, south, east, north, count=300, seed=0):
    """Rows of latitude, longitude, azimuth and elevation. Pierce points are within 11 degrees of the box."""
    return np.random.default_rng(seed).uniform((south, west, 0, 10), (north, east, 360, 90), (count, 4))
