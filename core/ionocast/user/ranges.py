"""The pseudoranges that a point-positioning receiver uses."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray
from ionocast.gnss.observations import Observations
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, System, system_of
from ionocast.gnss.signals import L1_HZ, SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL, frequency_hz, signal_id

# The two bands to which each system's clock and group delay refer, with their codes best first
_BANDS = {
    System.GPS: ("1C 1W 1P 1Y 1L 1X 1S", "2W 2P 2Y 2D 2L 2X 2S 2C"),
    System.GLONASS: ("1C 1P", "2P 2C"),
    System.GALILEO: ("1C 1X 1B 1Z", "5Q 5X 5I"),
    System.BEIDOU: ("2I 2X 2Q", "6I 6X 6Q"),
    System.QZSS: ("1C 1E 1L 1X 1S", "2L 2X 2S"),
}


@dataclass(frozen=True, eq=False)
class Ranges(Columns):
    """One row for each epoch and satellite, in that order."""

    gps_s: FloatArray
    sat: IntArray
    code_m: FloatArray  # with the broadcast group delay removed
    frequency_hz: FloatArray  # infinite for the ionosphere-free combination

    def less(self, delays_m: FloatArray) -> "Ranges":
        """The same ranges, each shorter by its delay."""
        return Ranges(self.gps_s, self.sat, self.code_m - delays_m, self.frequency_hz)

    @property
    def l1_delay_scale(self) -> FloatArray:
        """The ionospheric delay of each range for a delay of one at L1."""
        return np.asarray((L1_HZ / self.frequency_hz) ** 2)


def first_frequency_ranges(observations: Observations, orbits: Orbits) -> Ranges:
    """The codes of a single-frequency receiver: L1, G1, E1 and B1I."""
    ranges = _band(observations, orbits, 0)
    return ranges.less(group_delays_m(ranges, orbits))


def ionosphere_free_ranges(observations: Observations, orbits: Orbits) -> Ranges:
    """The combination of those codes with L2, G2, E5a and B3I."""
    first, second = _band(observations, orbits, 0), _band(observations, orbits, 1)
    epochs_s = np.unique(observations.gps_s)
    one, two = (np.searchsorted(epochs_s, band.gps_s) * SATELLITE_SLOTS + band.sat for band in (first, second))
    _, in_first, in_second = np.intersect1d(one, two, assume_unique=True, return_indices=True)
    first, second = first[in_first], second[in_second]
    # In the other systems the combination cancels the group delay
    first_m = first.code_m - np.where(system_of(first.sat) == System.BEIDOU, group_delays_m(first, orbits), 0)
    code_m = first_m + (first_m - second.code_m) / ((first.frequency_hz / second.frequency_hz) ** 2 - 1)
    return Ranges(first.gps_s, first.sat, code_m, np.full(len(first), np.inf))


def first_frequency_hz(sat: IntArray, orbits: Orbits) -> FloatArray:
    """The carrier of a single-frequency receiver. Not knowing a GLONASS channel changes a delay by under 0.5 %."""
    signal = np.where(system_of(sat) == System.BEIDOU, signal_id("2I"), signal_id("1C"))
    channel = orbits.glonass_channels(sat)
    return frequency_hz(sat, signal, np.where(channel == UNKNOWN_CHANNEL, 0, channel))


def group_delays_m(ranges: Ranges, orbits: Orbits) -> FloatArray:
    """How much later than the satellite's clock says its first code leaves; zero where the orbits do not tell."""
    return SPEED_OF_LIGHT_M_S * np.nan_to_num(orbits.group_delays_s(ranges.sat, ranges.gps_s))


def _band(observations: Observations, orbits: Orbits, which: int) -> Ranges:
    ranks = np.zeros((len(System) + 1, 1000), np.int8)
    for system, bands in _BANDS.items():
        for rank, name in enumerate(bands[which].split(), 1):
            ranks[system, signal_id(name)] = rank
    rank_of_row = ranks[system_of(observations.sat), observations.signal]
    rows = np.flatnonzero((rank_of_row > 0) & (observations.code_m > 0))
    kept = observations[rows[np.lexsort((rank_of_row[rows], observations.sat[rows], observations.gps_s[rows]))]]
    kept = kept[(np.diff(kept.sat, prepend=0) != 0) | (np.diff(kept.gps_s, prepend=0) != 0)]
    channel = orbits.channels_at(kept.sat, kept.gps_s, kept.channel)
    carrier_hz = frequency_hz(kept.sat, kept.signal, channel)
    return Ranges(kept.gps_s, kept.sat, kept.code_m, carrier_hz)[np.isfinite(carrier_hz)]
