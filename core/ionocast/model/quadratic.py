"""Vertical TEC about a station as a quadratic in longitude and modip (Brunini and Azpilicueta, 2008)."""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import wrap_deg
from ionocast.gnss.sightlines import Sightlines
from ionocast.model.modip import modip_deg

SHELL_HEIGHT_M = 450e3
TERMS = 6
MASK_DEG = 10.0
MISFIT_TECU = 1.0  # vertical; what a quadratic cannot follow
_UNIT_DEG = 10.0  # keeps the coefficients alike in size


def quadratic_basis(lines: Sightlines, gps_s: float) -> FloatArray:
    """Each term (columns) at each line's pierce point (rows). The first is vertical TEC over the station."""
    lat_deg, lon_deg = lines.pierce_deg(SHELL_HEIGHT_M)
    x = wrap_deg(lon_deg - lines.lon_deg) * np.cos(np.radians(lines.lat_deg)) / _UNIT_DEG
    y = (modip_deg(lat_deg, lon_deg, gps_s) - modip_deg(lines.lat_deg, lines.lon_deg, gps_s)) / _UNIT_DEG
    return np.array([np.ones_like(x), x, y, x * x, x * y, y * y], float).T
