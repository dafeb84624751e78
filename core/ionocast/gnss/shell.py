"""The thin-shell geometry of RTCA DO-229, appendix A. The user's height is ignored, as it is there."""

import numpy as np

from ionocast.arrays import FloatArray, Floats
from ionocast.gnss.geodesy import wrap_deg

EARTH_RADIUS_M = 6_378_136.3
SBAS_SHELL_HEIGHT_M = 350e3


def _zenith_sine(elevation_deg: Floats, shell_height_m: Floats) -> FloatArray:
    return np.asarray(EARTH_RADIUS_M / (EARTH_RADIUS_M + shell_height_m) * np.cos(np.radians(elevation_deg)))


def obliquity(elevation_deg: Floats, shell_height_m: Floats = SBAS_SHELL_HEIGHT_M) -> FloatArray:
    """Ratio of slant to vertical delay through a thin shell: 1 at the zenith, 3.04 at 5 degrees."""
    return np.asarray(1 / np.sqrt(1 - _zenith_sine(elevation_deg, shell_height_m) ** 2))


def central_cosine_sine(elevation_deg: Floats, shell_height_m: Floats) -> tuple[FloatArray, FloatArray]:
    """Of the angle at the Earth's centre between a site and its ray's pierce point."""
    elevation, zenith_sine = np.radians(elevation_deg), _zenith_sine(elevation_deg, shell_height_m)
    sine, cosine, zenith_cosine = np.sin(elevation), np.cos(elevation), np.sqrt(1 - zenith_sine**2)
    return sine * zenith_cosine + cosine * zenith_sine, cosine * zenith_cosine - sine * zenith_sine


def pierce_point_deg(
    lat_deg: Floats,
    lon_deg: Floats,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    shell_height_m: Floats = SBAS_SHELL_HEIGHT_M,
) -> tuple[FloatArray, FloatArray]:
    """Latitude and longitude where a ray crosses the shell. Holds across the poles and the date line."""
    lat, azimuth = np.radians(lat_deg), np.radians(azimuth_deg)
    central = np.pi / 2 - np.radians(elevation_deg) - np.arcsin(_zenith_sine(elevation_deg, shell_height_m))
    central_sine, central_cosine, lat_sine, lat_cosine = np.sin(central), np.cos(central), np.sin(lat), np.cos(lat)
    northward, eastward = central_sine * np.cos(azimuth), central_sine * np.sin(azimuth)
    polar = lat_sine * central_cosine + lat_cosine * northward
    outward = lat_cosine * central_cosine - lat_sine * northward
    pierce_lat = np.arctan2(polar, np.hypot(outward, eastward))
    return np.degrees(pierce_lat), wrap_deg(lon_deg + np.degrees(np.arctan2(eastward, outward)))
