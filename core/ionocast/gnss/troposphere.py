"""The troposphere's delay with no weather data: Hopfield (1969), and the climatology of RTCA DO-229."""

import numpy as np

from ionocast.arrays import FloatArray, Floats, inner
from ionocast.gnss.time import DAY_S

_RELATIVE_HUMIDITY = 0.7
_WET_LAYER_M = 11_000.0
_HEIGHTS_M = -500.0, 20_000.0

# RTCA DO-229, table A-2. Rows: pressure in hPa, kelvin, vapour in hPa, lapse rate in K/m, and that of the vapour
_LATITUDES_DEG = 15, 30, 45, 60, 75
_MEANS = (
    (1013.25, 1017.25, 1015.75, 1011.75, 1013.00),
    (299.65, 294.15, 283.15, 272.15, 263.65),
    (26.31, 21.79, 11.66, 6.78, 4.11),
    (6.30e-3, 6.05e-3, 5.58e-3, 5.39e-3, 4.53e-3),
    (2.77, 3.15, 2.57, 1.81, 1.55),
)
_SWINGS = (
    (0.0, -3.75, -2.25, -1.75, -0.50),
    (0.0, 7.0, 11.0, 15.0, 14.5),
    (0.0, 8.85, 7.24, 5.36, 3.39),
    (0.0, 0.25e-3, 0.32e-3, 0.81e-3, 0.62e-3),
    (0.0, 0.33, 0.46, 0.74, 0.30),
)
_COLDEST_DAY_NORTH, _COLDEST_DAY_SOUTH = 28, 211
_GPS_EPOCH_DAY = 6  # of its year, which leap days keep to within one day
_DRY_AIR_J_KG_K, _MEAN_GRAVITY_M_S2, _GRAVITY_M_S2 = 287.054, 9.784, 9.80665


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


def mops_zenith_m(lat_deg: Floats, height_m: Floats, gps_s: Floats) -> FloatArray:
    """The zenith delay that an SBAS receiver assumes, by latitude and season."""
    days = _GPS_EPOCH_DAY + gps_s / DAY_S - np.where(np.less(lat_deg, 0), _COLDEST_DAY_SOUTH, _COLDEST_DAY_NORTH)
    season, from_equator_deg = np.cos(2 * np.pi * days / 365.25), np.abs(lat_deg)
    pressure_hpa, kelvin, vapour_hpa, lapse_k_m, vapour_lapse = (
        np.interp(from_equator_deg, _LATITUDES_DEG, mean) - np.interp(from_equator_deg, _LATITUDES_DEG, swing) * season
        for mean, swing in zip(_MEANS, _SWINGS, strict=True)
    )
    cooling = 1 - lapse_k_m * np.clip(height_m, *_HEIGHTS_M) / kelvin
    power = _GRAVITY_M_S2 / (_DRY_AIR_J_KG_K * lapse_k_m)
    dry_m = 77.604e-6 * _DRY_AIR_J_KG_K * pressure_hpa / _MEAN_GRAVITY_M_S2
    wet_m = 0.382 * _DRY_AIR_J_KG_K * vapour_hpa / kelvin
    wet_m /= _MEAN_GRAVITY_M_S2 * (vapour_lapse + 1) - lapse_k_m * _DRY_AIR_J_KG_K
    return np.asarray(dry_m * cooling**power + wet_m * cooling ** ((vapour_lapse + 1) * power - 1))


def mops_mapping(elevation_deg: Floats) -> FloatArray:
    """Slant over zenith delay: 10.2 at 5 degrees."""
    return np.asarray(mops_mapping_of_sine(np.sin(np.radians(elevation_deg))))


@inner
def mops_mapping_of_sine(sine: Floats) -> Floats:
    """The same from the elevation's sine."""
    return 1.001 / np.sqrt(0.002001 + sine**2)


def mops_delay_m(lat_deg: Floats, height_m: Floats, elevation_deg: Floats, gps_s: Floats) -> FloatArray:
    """The slant delay that an SBAS receiver assumes."""
    return mops_zenith_m(lat_deg, height_m, gps_s) * mops_mapping(elevation_deg)
