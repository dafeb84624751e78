"""The keys of the filter's states beyond the model: what a ray's measurement holds besides TEC."""

from enum import IntEnum

import numpy as np

from ionocast.arrays import IntArray
from ionocast.gnss.satellites import system_of
from ionocast.network.samples import Samples

_CHANNEL_OFFSET = 32


class StateKind(IntEnum):
    """The top bits of a key. The other fields are station (20 bits), satellite or system (10) and detail (30)."""

    MODEL = 0
    SATELLITE = 1
    RECEIVER = 2
    ARC = 3


def _key(kind: StateKind, station: IntArray | int, sat: IntArray, detail: IntArray) -> IntArray:
    return np.asarray(int(kind) << 60 | np.int64(1) * station << 40 | sat.astype(np.int64) << 30 | detail)


def satellite_keys(sat: IntArray, pair: IntArray) -> IntArray:
    """A satellite has a bias for each pair of signals."""
    return _key(StateKind.SATELLITE, 0, sat, pair)


def receiver_keys(station: IntArray, sat: IntArray, pair: IntArray, channel: IntArray) -> IntArray:
    """A receiver has a bias for each system, pair of signals and GLONASS channel."""
    return _key(
        StateKind.RECEIVER, station, system_of(sat) * 100, (channel.astype(np.int64) + _CHANNEL_OFFSET) << 20 | pair
    )


def bias_keys(samples: Samples) -> tuple[IntArray, IntArray]:
    """The satellite's and the receiver's key of each sample."""
    receiver = receiver_keys(samples.station, samples.sat, samples.pair, samples.channel)
    return satellite_keys(samples.sat, samples.pair), receiver


def arc_keys(samples: Samples) -> IntArray:
    """An arc has a levelling error."""
    return _key(StateKind.ARC, samples.station, samples.sat, samples.arc % (1 << 30))


def kind_of(keys: IntArray) -> IntArray:
    """The Kind of each key."""
    return keys >> 60


def station_of(keys: IntArray) -> IntArray:
    """The station's number in a receiver's or an arc's key."""
    return keys >> 40 & (1 << 20) - 1


def sat_of(keys: IntArray) -> IntArray:
    """The satellite; in a receiver's key, 100 times the system."""
    return keys >> 30 & (1 << 10) - 1


def pair_of(keys: IntArray) -> IntArray:
    """The pair of signals in a bias key."""
    return keys & (1 << 20) - 1


def channel_of(keys: IntArray) -> IntArray:
    """The GLONASS channel in a receiver's key."""
    return (keys >> 20 & (1 << 10) - 1) - _CHANNEL_OFFSET


def datum_of(keys: IntArray) -> IntArray:
    """One number for each system and pair: the biases that share a datum."""
    return system_of(sat_of(keys)) << 20 | pair_of(keys)
