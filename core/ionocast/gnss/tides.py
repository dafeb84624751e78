"""The solid Earth's tide: the second-degree term of the IERS Conventions (2010, equation 7.5), good to 2 cm."""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import SEMI_MAJOR_AXIS_M, dot
from ionocast.gnss.time import DAY_S, leap_seconds

_LOVE, _SHIDA = 0.6078, 0.0847
_SUN_MASSES, _MOON_MASSES = 332_946.0, 0.0123000  # of the Earth's
_J2000_GPS_S = 630_763_200.0
_OBLIQUITY_RAD = np.radians(23.439)


def tide_m(place_m: FloatArray, gps_s: float) -> FloatArray:
    """How far each place on the ground has moved from its conventional position, Earth-fixed: up to 0.4 m."""
    up = place_m / np.sqrt(dot(place_m, place_m))[..., None]
    moved_m = np.zeros_like(place_m)
    for masses, (toward, distance_m) in zip((_SUN_MASSES, _MOON_MASSES), _sun_and_moon(gps_s), strict=True):
        cosine = dot(up, toward)[..., None]
        shape = _LOVE * (1.5 * cosine**2 - 0.5) * up + 3 * _SHIDA * cosine * (toward - cosine * up)
        moved_m += masses * SEMI_MAJOR_AXIS_M**4 / distance_m**3 * shape
    return moved_m


def _sun_and_moon(gps_s: float) -> list[tuple[FloatArray, float]]:
    """Earth-fixed direction and distance, from the leading terms of their orbits: good to a third of a degree."""
    days = (gps_s - leap_seconds(gps_s) - _J2000_GPS_S) / DAY_S
    sun_anomaly, anomaly, elongation, from_node = np.radians(
        [357.529 + 0.98560028 * days, 134.963 + 13.064993 * days, 297.850 + 12.190749 * days, 93.272 + 13.22935 * days]
    )
    sun_deg = 280.459 + 0.98564736 * days + 1.915 * np.sin(sun_anomaly)
    sun_m = 1.495979e11 * (1 - 0.01671 * np.cos(sun_anomaly))
    terms = np.array([anomaly, 2 * elongation - anomaly, 2 * elongation, 2 * anomaly])
    moon_deg = 218.316 + 13.176396 * days + np.sin(terms) @ (6.289, 1.274, 0.658, 0.214)
    moon_m = 1000 * (385_001 - np.cos(terms) @ (20_905, 3699, 2956, 570))
    sidereal_rad = np.radians(280.46062 + 360.98564736629 * days)
    return [
        (_earth_fixed(sun_deg, 0.0, sidereal_rad), sun_m),
        (_earth_fixed(moon_deg, 5.128 * np.sin(from_node), sidereal_rad), moon_m),
    ]


def _earth_fixed(ecliptic_lon_deg: float, ecliptic_lat_deg: float, sidereal_rad: float) -> FloatArray:
    lon, lat = np.radians(ecliptic_lon_deg), np.radians(ecliptic_lat_deg)
    tilted = (np.cos(lat) * np.sin(lon) + 1j * np.sin(lat)) * np.exp(1j * _OBLIQUITY_RAD)
    turned = (np.cos(lat) * np.cos(lon) + 1j * tilted.real) * np.exp(-1j * sidereal_rad)
    return np.array([turned.real, turned.imag, tilted.imag])
