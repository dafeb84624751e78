"""Slant TEC of a typical plasmasphere, whose scale the filter estimates.

Its delay hardly changes with elevation, so a model of thin shells alone takes it for receiver bias and reads several
TECU too low near the equator. What gives it away is that rays toward the pole miss it.
"""

import math

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.shell import EARTH_RADIUS_M
from ionocast.gnss.sightlines import Sightlines

# The geomagnetic north pole of 2020
_POLE_SINE, _POLE_COSINE, _POLE_LON_DEG = math.sin(math.radians(80.6)), math.cos(math.radians(80.6)), -72.7
_LAYER_EDGES_M = 1e3 * np.array([1000, 2000, 3500, 6000, 10_000, 16_000], np.float32)
# An effective shape: flatter and wider than the measured plasmasphere, since it also stands for the topside above
# the highest shell
_DENSITY_PER_M3, _FALL_RADII, _EDGE_RADII = 4.3e9, 4.3, 6.5


def plasmasphere_tecu(lines: Sightlines) -> FloatArray:
    """About 4 TECU straight up at the magnetic equator, and little beyond 60 degrees from it."""
    # Single precision is ample for an effective shape, and several times quicker.
    lat, lon, azimuth, elevation = np.radians(
        [lines.lat_deg, lines.lon_deg - _POLE_LON_DEG, lines.azimuth_deg, lines.elevation_deg], dtype=np.float32
    )
    # How far the site, and the ray's direction, reach along the dipole's axis
    site_axial = _POLE_SINE * np.sin(lat) + _POLE_COSINE * np.cos(lat) * np.cos(lon)
    north_axial = _POLE_SINE * np.cos(lat) - _POLE_COSINE * np.sin(lat) * np.cos(lon)
    level_axial = np.cos(azimuth) * north_axial - np.sin(azimuth) * _POLE_COSINE * np.sin(lon)
    ray_axial = np.cos(elevation) * level_axial + np.sin(elevation) * site_axial

    # Distances along the ray, in Earth radii, to the edges and middles of the layers
    edges = 1 + _LAYER_EDGES_M[:, None] / EARTH_RADIUS_M
    middles = (edges[1:] + edges[:-1]) / 2
    to_edge, to_middle = (np.sqrt(r**2 - np.cos(elevation) ** 2) - np.sin(elevation) for r in (edges, middles))
    magnetic_sine = (site_axial + to_middle * ray_axial) / middles
    shell_radii = middles / np.maximum(1 - magnetic_sine**2, 1e-3)  # McIlwain's L
    per_m3 = (
        _DENSITY_PER_M3
        * np.exp(-shell_radii / _FALL_RADII)
        / (1 + np.exp(np.minimum(3 * (shell_radii - _EDGE_RADII), 50)))
    )
    return np.asarray((per_m3 * np.diff(to_edge, axis=0)).sum(0) * EARTH_RADIUS_M / 1e16, float)
