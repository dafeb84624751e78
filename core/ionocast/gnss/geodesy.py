"""Positions on the WGS 84 ellipsoid and directions from them. Cartesian axes are Earth-fixed, along the last axis."""

import functools

import numpy as np

from ionocast.arrays import FloatArray, Floats

SEMI_MAJOR_AXIS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
EARTH_ROTATION_RAD_S = 7.2921151467e-5
_ECCENTRICITY2 = FLATTENING * (2 - FLATTENING)


def to_cartesian_m(lat_deg: Floats, lon_deg: Floats, height_m: Floats = 0.0) -> FloatArray:
    """Earth-fixed position of a geodetic one."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    normal_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - _ECCENTRICITY2 * np.sin(lat) ** 2)
    from_axis_m = (normal_m + height_m) * np.cos(lat)
    z_m = (normal_m * (1 - _ECCENTRICITY2) + height_m) * np.sin(lat)
    return np.stack(np.broadcast_arrays(from_axis_m * np.cos(lon), from_axis_m * np.sin(lon), z_m), axis=-1)


def to_geodetic(position_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Latitude and longitude in degrees, and ellipsoidal height in metres."""
    x_m, y_m, z_m = np.moveaxis(position_m, -1, 0)
    from_axis_m = np.hypot(x_m, y_m)
    lat = np.arctan2(z_m, from_axis_m * (1 - _ECCENTRICITY2))
    for _ in range(5):
        normal_m = SEMI_MAJOR_AXIS_M / np.sqrt(1 - _ECCENTRICITY2 * np.sin(lat) ** 2)
        lat = np.arctan2(z_m + _ECCENTRICITY2 * normal_m * np.sin(lat), from_axis_m)
    height_m = from_axis_m * np.cos(lat) + z_m * np.sin(lat) - SEMI_MAJOR_AXIS_M**2 / normal_m
    return np.degrees(lat), np.degrees(np.arctan2(y_m, x_m)), height_m


def local_frames(lat_deg: Floats, lon_deg: Floats) -> FloatArray:
    """The east, north and up unit vectors of each place, as the rows of a matrix."""
    lat, lon = np.broadcast_arrays(np.radians(lat_deg), np.radians(lon_deg))
    east = -np.sin(lon), np.cos(lon), np.zeros_like(lon)
    north = -np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)
    return np.stack([np.stack(east, -1), np.stack(north, -1), unit_vectors(lat_deg, lon_deg)], -2)


def directions_deg(frames: FloatArray, offset_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Azimuth (clockwise from north, 0 to 360) and elevation of Earth-fixed offsets, each in its own local frame."""
    east, north, up = (dot(frames[..., axis, :], offset_m) for axis in range(3))
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))


def look_angles_deg(site_m: FloatArray, targets_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Azimuth and elevation of targets from one site."""
    return directions_deg(local_frames(*to_geodetic(site_m)[:2]), targets_m - site_m)


def dot(a: FloatArray, b: FloatArray) -> FloatArray:
    """Scalar products along the last axis. BLAS would round a row according to how many rows come with it."""
    return np.asarray(a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2])


def wrap_deg(lon_deg: Floats) -> FloatArray:
    """A longitude, or a difference of two, brought into -180 to 180."""
    return np.asarray((lon_deg + 180) % 360 - 180)


def chords_km(first: FloatArray, second: FloatArray) -> FloatArray:
    """Straight distance on the ground from each of the first unit vectors (rows) to each of the second (columns)."""
    return _chords_km(np.asarray(first @ second.T, np.result_type(first, second, np.float32)))


def nearest_chord_km(first: FloatArray, second: FloatArray) -> FloatArray:
    """The least in each row of `chords_km`; the Earth's diameter if there are no columns."""
    return _chords_km((second @ first.T).max(0, initial=-1))


def _chords_km(cosines: FloatArray) -> FloatArray:
    """In their place: a table of a million is slow to allocate."""
    np.subtract(1, cosines, out=cosines).clip(0, None, out=cosines)
    return np.multiply(np.sqrt(cosines, out=cosines), 2**0.5 * SEMI_MAJOR_AXIS_M / 1000, out=cosines)


@functools.cache
def even_points_deg(spacing_deg: float) -> FloatArray:
    """Two rows: latitudes and longitudes of points spread evenly over the globe (a Fibonacci lattice)."""
    count = int(41_253 / spacing_deg**2)
    index = np.arange(count) + 0.5
    return np.array([np.degrees(np.arcsin(1 - 2 * index / count)), wrap_deg(index * 180 * (3 - np.sqrt(5)))])


def unit_vectors(lat_deg: Floats, lon_deg: Floats) -> FloatArray:
    """Points on the unit sphere."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    x = (cosine := np.cos(lat)) * np.cos(lon)
    vectors = np.empty((*x.shape, 3), x.dtype)
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = x, cosine * np.sin(lon), np.sin(lat)
    return vectors


def is_on_ground(position_m: FloatArray) -> bool:
    """Whether an Earth-fixed position can be a station's."""
    return bool(-30e3 < np.linalg.norm(position_m) - SEMI_MAJOR_AXIS_M < 15e3)
