"""The harmonic model at one time, as a function that anyone can evaluate."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray, Floats
from ionocast.gnss.sightlines import Sightlines, zeniths
from ionocast.gnss.time import DAY_S
from ionocast.model.harmonics import harmonic_basis, harmonic_sum
from ionocast.model.modip import modip_deg
from ionocast.model.plasmasphere import plasmasphere_tecu


def sun_fixed_lon_deg(lon_deg: FloatArray, gps_s: Floats) -> FloatArray:
    """The mean Sun's hour angle: zero at local noon, growing eastward."""
    return np.asarray(
        lon_deg + np.asarray(gps_s % DAY_S * (360 / DAY_S) - 180, lon_deg.dtype if lon_deg.dtype.kind == "f" else float)
    )


@dataclass(frozen=True, eq=False)
class VtecMap:
    """TEC in thin shells, each a harmonic series in modip and sun-fixed longitude, and in the plasmasphere above.

    It has meaning only where the grid of the same update is monitored.
    """

    gps_s: float
    degree: int
    order: int
    shell_heights_m: tuple[float, ...]
    coefficients_tecu: FloatArray  # a row for each shell, columns as in harmonics.harmonic_terms
    plasmasphere_scale: float = 0.0  # multiplies plasmasphere.plasmasphere_tecu

    def vtec_tecu(self, lat_deg: FloatArray, lon_deg: FloatArray, gps_s: float | None = None) -> FloatArray:
        """All TEC above each point, at the map's own time unless another is given."""
        place = self._place_deg(lat_deg, lon_deg, self.gps_s if gps_s is None else gps_s)
        shells_tecu = harmonic_sum(self.coefficients_tecu.sum(0), *place, self.degree, self.order)
        return shells_tecu + self.plasmasphere_scale * plasmasphere_tecu(zeniths(lat_deg, lon_deg))

    def stec_tecu(self, lines: Sightlines, gps_s: Floats | None = None) -> FloatArray:
        """TEC along each line."""
        total_tecu = self.plasmasphere_scale * plasmasphere_tecu(lines)
        for height_m, coefficients in zip(self.shell_heights_m, self.coefficients_tecu, strict=True):
            place = self._place_deg(*lines.pierce_deg(height_m), self.gps_s if gps_s is None else gps_s)
            total_tecu += lines.obliquity(height_m) * harmonic_sum(coefficients, *place, self.degree, self.order)
        return total_tecu

    def partials(self, lines: Sightlines, gps_s: Floats) -> FloatArray:
        """Slant TEC of each line (rows) for a unit of each coefficient, shell by shell, then of the plasmasphere."""
        terms = self.coefficients_tecu.shape[1]
        columns = np.empty((self.coefficients_tecu.size + 1, len(lines)))
        for shell, height_m in enumerate(self.shell_heights_m):
            basis = harmonic_basis(*self._place_deg(*lines.pierce_deg(height_m), gps_s), self.degree, self.order)
            np.multiply(basis.T, lines.obliquity(height_m), out=columns[shell * terms : (shell + 1) * terms])
        columns[-1] = plasmasphere_tecu(lines)
        return columns.T

    def vertical_partials(self, lat_deg: FloatArray, lon_deg: FloatArray, gps_s: float) -> FloatArray:
        """The same straight up, where all shells share their columns: one shell's, then the plasmasphere's."""
        basis = harmonic_basis(*self._place_deg(lat_deg, lon_deg, gps_s), self.degree, self.order)
        return np.vstack([basis.T, plasmasphere_tecu(zeniths(lat_deg, lon_deg))]).T

    def _place_deg(self, lat_deg: FloatArray, lon_deg: FloatArray, gps_s: Floats) -> tuple[FloatArray, FloatArray]:
        return modip_deg(lat_deg, lon_deg, self.gps_s), sun_fixed_lon_deg(lon_deg, gps_s)
