"""Slant TEC of a typical plasmasphere, whose scale the filter estimates.

Its delay hardly changes with elevation, so a model of thin shells alone takes it for receiver bias and reads several
TECU too low near the equator. What gives it away is that rays toward the pole miss it.
"""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import unit_vectors
from ionocast.gnss.shell import EARTH_RADIUS_M
from ionocast.gnss.sightlines import Sightlines

_DIPOLE_AXIS = unit_vectors(80.6, -72.7).astype(np.float32)  # the geomagnetic north pole of 2020
_LAYER_EDGES_M = 1e3 * np.array([1000, 2000, 3500, 6000, 10_000, 16_000], np.float32)
# An effective shape: flatter and wider than the measured plasmasphere, since it also stands for the topside above
# the highest shell
_DENSITY_PER_M3, _FALL_RADII, _EDGE_RADII = 4.3e9, 4.3, 6.5


def plasmasphere_tecu(lines: Sightlines) -> FloatArray:
    """About 4 TECU straight up at the magnetic equator, and little beyond 60 degrees from it."""
    lat, lon = lines.lat_deg, lines.lon_deg
    up, east = unit_vectors(lat, lon), unit_vectors(0 * lon, lon + 90)
    azimuth, elevation = np.radians(lines.azimuth_deg), np.radians(lines.elevation_deg)
    level_axial = np.sin(azimuth) * (east @ _DIPOLE_AXIS) + np.cos(azimuth) * (np.cross(up, east) @ _DIPOLE_AXIS)
    site_axial = up @ _DIPOLE_AXIS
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
