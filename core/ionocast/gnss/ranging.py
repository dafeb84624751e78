"""The geometry of a signal's flight, for many sites at once."""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import EARTH_ROTATION_RAD_S, dot
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S


def flight_range_m(satellite_m: FloatArray, site_m: FloatArray) -> FloatArray:
    """Path length from a satellite as it was at transmission, allowing for the Earth's rotation during the flight."""
    offset_m = satellite_m - site_m
    swept_m2 = satellite_m[..., 0] * site_m[..., 1] - satellite_m[..., 1] * site_m[..., 0]
    return np.asarray(np.sqrt(dot(offset_m, offset_m)) + EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S * swept_m2)
