"""The harmonic model at one time, as a function that anyone can evaluate."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.time import DAY_S
from ionocast.model.harmonics import harmonic_basis
from ionocast.model.modip import modip_deg


def sun_fixed_lon_deg(lon_deg: FloatArray, gps_s: float | FloatArray) -> FloatArray:
    """The mean Sun's hour angle: zero at local noon, growing eastward."""
    return np.asarray(lon_deg + gps_s % DAY_S * (360 / DAY_S) - 180)


@dataclass(frozen=True, eq=False)
class VtecMap:
    """Vertical TEC of one or more thin shells, each a harmonic series in modip and sun-fixed longitude.

    It has meaning only where the grid of the same update is monitored.
    """

    gps_s: float
    degree: int
    order: int
    shell_heights_m: tuple[float, ...]
    coefficients_tecu: FloatArray  # a row for each shell, columns as in harmonics.harmonic_terms

    def vtec_tecu(self, lat_deg: FloatArray, lon_deg: FloatArray, gps_s: float | None = None) -> FloatArray:
        """The sum of the shells above each point, at the map's own time unless another is given."""
        hour_angle_deg = sun_fixed_lon_deg(lon_deg, self.gps_s if gps_s is None else gps_s)
        basis = harmonic_basis(modip_deg(lat_deg, lon_deg, self.gps_s), hour_angle_deg, self.degree, self.order)
        return np.asarray(basis @ self.coefficients_tecu.sum(0))
