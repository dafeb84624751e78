"""The geometry of a signal's flight, for many sites at once."""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import EARTH_ROTATION_RAD_S, unit_vectors
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S


def flight_range_m(satellite_m: FloatArray, site_m: FloatArray) -> FloatArray:
    """Path length from a satellite as it was at transmission, allowing for the Earth's rotation during the flight."""
    offset_m = satellite_m - site_m
    swept_m2 = satellite_m[..., 0] * site_m[..., 1] - satellite_m[..., 1] * site_m[..., 0]
    return np.asarray(np.sqrt(_dot(offset_m, offset_m)) + EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S * swept_m2)


def local_frames(lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """The east, north and up unit vectors of each place, as the rows of a matrix."""
    axes = unit_vectors(0.0, lon_deg + 90), unit_vectors(lat_deg + 90, lon_deg), unit_vectors(lat_deg, lon_deg)
    return np.stack(axes, axis=-2)


def directions_deg(frames: FloatArray, offset_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Azimuth and elevation of each Earth-fixed offset in its own frame. The two arguments broadcast together."""
    east, north, up = (_dot(frames[..., axis, :], offset_m) for axis in range(3))
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.sqrt(east**2 + north**2)))


def _dot(a: FloatArray, b: FloatArray) -> FloatArray:
    return np.asarray(a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2])
