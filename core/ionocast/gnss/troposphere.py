"""The Hopfield (1969) troposphere, in a standard atmosphere."""

import numpy as np

from ionocast.arrays import FloatArray, Floats

_RELATIVE_HUMIDITY = 0.7
_WET_LAYER_M = 11_000.0
_HEIGHTS_M = -500.0, 20_000.0


def hopfield_delay_m(height_m: Floats, elevation_deg: Floats) -> FloatArray:
    """Slant delay of code and phase alike: about 2.4 m at the zenith at sea level."""
    height_m = np.clip(height_m, *_HEIGHTS_M)
    kelvin = 288.15 - 0.0065 * height_m
    pressure_hpa = 1013.25 * (kelvin / 288.15) ** 5.2559
    vapour_hpa = _RELATIVE_HUMIDITY * 6.112 * np.exp(17.62 * (kelvin - 273.15) / (kelvin - 30.03))  # Magnus
    dry_m = 1e-6 / 5 * 77.64 * pressure_hpa / kelvin * (40_136 + 148.72 * (kelvin - 273.16))
    wet_m = 1e-6 / 5 * (3.718e5 / kelvin - 12.96) * vapour_hpa / kelvin * _WET_LAYER_M
    dry_sine, wet_sine = (np.sin(np.radians(np.sqrt(np.square(elevation_deg) + bend))) for bend in (6.25, 2.25))
    return np.asarray(dry_m / dry_sine + wet_m / wet_sine)
