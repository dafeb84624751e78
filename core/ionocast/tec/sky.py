"""Satellites' positions and channels, worked out once for all the stations that ask about the same moment."""

import functools

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.signals import UNKNOWN_CHANNEL

_SHORT_S = 60.0  # a channel cannot change and change back in so short a time
_AS_STATED = 100  # no real channel


def positions_m(orbits: Orbits, sat: IntArray, gps_s: FloatArray) -> FloatArray:
    """As `Orbits.positions_m`, for rows in time order."""
    if len(sat) and gps_s[0] == gps_s[-1]:
        return _all_positions_m(orbits, float(gps_s[0]))[sat]
    return orbits.positions_m(sat, gps_s)


def channels(orbits: Orbits, sat: IntArray, gps_s: FloatArray, stated: IntArray) -> IntArray:
    """As `Orbits.channels_at`, for rows in time order."""
    if gps_s[-1] - gps_s[0] <= _SHORT_S:
        first, last = _all_channels(orbits, float(gps_s[0])), _all_channels(orbits, float(gps_s[-1]))
        if first == last:
            if_stated, if_unknown = np.frombuffer(first, np.int8).reshape(2, -1)[:, sat]
            return np.where(stated == UNKNOWN_CHANNEL, if_unknown, np.where(if_stated == _AS_STATED, stated, if_stated))
    return orbits.channels_at(sat, gps_s, stated)


@functools.lru_cache(maxsize=16)
def _all_positions_m(orbits: Orbits, gps_s: float) -> FloatArray:
    table_m, sat = np.full((SATELLITE_SLOTS, 3), np.nan), orbits.satellites
    table_m[sat] = orbits.positions_m(sat, np.full(len(sat), gps_s))
    return table_m


@functools.lru_cache(maxsize=64)
def _all_channels(orbits: Orbits, gps_s: float) -> bytes:
    """Two rows by satellite: the channel where a stream states one, and where it does not."""
    sat, stated = np.tile(np.arange(SATELLITE_SLOTS), 2), np.repeat([_AS_STATED, UNKNOWN_CHANNEL], SATELLITE_SLOTS)
    return orbits.channels_at(sat, np.full(len(sat), gps_s), stated.astype(np.int8)).tobytes()
