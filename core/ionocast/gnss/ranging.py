"""The geometry of a signal's flight, for many sites at once."""

import numpy as np

from ionocast.arrays import FloatArray, Floats, inner
from ionocast.gnss.geodesy import EARTH_ROTATION_RAD_S, dot
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S


def flight_range_m(satellite_m: FloatArray, site_m: FloatArray) -> FloatArray:
    """Path length from a satellite as it was at transmission, allowing for the Earth's rotation during the flight."""
    offset_m = satellite_m - site_m
    turn_m = rotation_m(satellite_m[..., 0], satellite_m[..., 1], site_m[..., 0], site_m[..., 1])
    return np.asarray(np.sqrt(dot(offset_m, offset_m)) + turn_m)


@inner
def rotation_m(satellite_x_m: Floats, satellite_y_m: Floats, site_x_m: Floats, site_y_m: Floats) -> Floats:
    """What the Earth's rotation adds to that path."""
    return EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S * (satellite_x_m * site_y_m - satellite_y_m * site_x_m)
