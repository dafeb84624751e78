"""Signals as small integers, their carrier frequencies, and what the ionosphere does to them."""

from typing import TypeVar

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.satellites import System, system_of

SPEED_OF_LIGHT_M_S = 299_792_458.0
L1_HZ = 1575.42e6
DELAY_M_HZ2_PER_TECU = 40.3e16  # code is delayed, and phase advanced, by this times TEC over frequency squared
L1_M_PER_TECU = DELAY_M_HZ2_PER_TECU / L1_HZ**2
UNKNOWN_CHANNEL = -128  # a GLONASS frequency channel that nothing has stated

_Signal = TypeVar("_Signal", int, IntArray)

# Band numbers are those of RINEX 3.04: BeiDou B1I is band 2
_CARRIERS_MHZ = {
    System.GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    System.GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    System.GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    System.BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    System.QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    System.SBAS: {1: 1575.42, 5: 1176.45},
    System.NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
_CARRIER_HZ = 1e6 * np.array([[_CARRIERS_MHZ[system].get(band, np.nan) for band in range(10)] for system in System])
_CHANNEL_STEP_HZ = np.zeros_like(_CARRIER_HZ)
_CHANNEL_STEP_HZ[System.GLONASS - 1, 1:3] = 562_500, 437_500


def signal_id(name: str) -> int:
    """The number of a RINEX 3 band and attribute such as "1C". `signal // 100` is the band."""
    return 100 * int(name[0]) + ord(name[1].upper())


def signal_name(signal: int) -> str:
    """The RINEX 3 band and attribute of a signal number."""
    return f"{signal // 100}{chr(signal % 100)}"


def pair_id(first: _Signal, second: _Signal) -> _Signal:
    """One number for two signals, the higher frequency first. `divmod(pair, 1000)` gives them back."""
    return first * 1000 + second


def pair_name(pair: int) -> str:
    """The codes of a pair, such as "C1C-C2W"."""
    return "-".join(f"C{signal_name(signal)}" for signal in divmod(int(pair), 1000))


def frequency_hz(sat: IntArray, signal: IntArray, channel: IntArray) -> FloatArray:
    """Carrier frequency; NaN for an unknown band, and for a GLONASS FDMA signal of unknown channel."""
    cell = system_of(sat) - 1, signal // 100
    step_hz = _CHANNEL_STEP_HZ[cell]
    return np.where((step_hz > 0) & (channel == UNKNOWN_CHANNEL), np.nan, _CARRIER_HZ[cell] + step_hz * channel)


def tecu_per_m(first_hz: FloatArray, second_hz: FloatArray) -> FloatArray:
    """Slant TEC that delays the second code one metre more than the first: 9.52 for GPS L1 and L2."""
    return np.asarray(1 / (DELAY_M_HZ2_PER_TECU * (second_hz**-2.0 - first_hz**-2.0)))
