"""The broadcast ionosphere model of GPS (IS-GPS-200, 20.3.3.5.2.5). It comes with no bound."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval

from ionocast.arrays import FloatArray, Floats
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.gnss.time import DAY_S


@dataclass(frozen=True)
class Klobuchar:
    """The eight broadcast coefficients, in seconds and semicircles."""

    alpha: tuple[float, ...]
    beta: tuple[float, ...]

    def delay_m(
        self, gps_s: Floats, lat_deg: Floats, lon_deg: Floats, azimuth_deg: Floats, elevation_deg: Floats
    ) -> FloatArray:
        """Slant delay at L1."""
        elevation, azimuth = elevation_deg / 180, np.radians(azimuth_deg)
        central = 0.0137 / (elevation + 0.11) - 0.022
        lat = np.clip(lat_deg / 180 + central * np.cos(azimuth), -0.416, 0.416)
        lon = lon_deg / 180 + central * np.sin(azimuth) / np.cos(np.pi * lat)
        magnetic_lat = lat + 0.064 * np.cos(np.pi * (lon - 1.617))
        local_s = (DAY_S / 2 * np.asarray(lon, float) + gps_s) % DAY_S
        phase = 2 * np.pi * (local_s - 50_400) / np.maximum(polyval(magnetic_lat, self.beta), 72_000)
        day_s = np.maximum(polyval(magnetic_lat, self.alpha), 0) * (1 - phase**2 / 2 + phase**4 / 24)
        vertical_s = 5e-9 + np.where(abs(phase) < 1.57, day_s, 0)
        return np.asarray(SPEED_OF_LIGHT_M_S * (1 + 16 * (0.53 - elevation) ** 3) * vertical_s)
