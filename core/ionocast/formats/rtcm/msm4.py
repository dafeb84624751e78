"""MSM4 for many stations at once, with two signals at most. One compiled loop writes a thousand in a few ms."""

import itertools
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray, compiled, inner
from ionocast.formats.bits import crc24q_between
from ionocast.formats.rtcm.signals import METRES_PER_MS, MSM_BASES, PLACE_OF
from ionocast.formats.rtcm.times import time_field
from ionocast.gnss.satellites import System, system_of

_NO_PHASE = -(2**21)
_MOST_SATELLITES = 32  # of one system, so that the cells fit the mask's 64
_HEAD_BYTES, _SATELLITE_BYTES = 32, 16  # upper bounds, with the frame around the message


@dataclass(frozen=True, eq=False)
class SignalPairs(Columns):
    """A row for each station and satellite, in that order. A system's satellites share their two signals.

    The wide columns have one for each signal. A NaN code leaves that signal out, and a NaN phase only its phase.
    """

    station: IntArray  # from 0
    sat: IntArray
    signal: IntArray  # 0 for none
    code_m: FloatArray
    phase_m: FloatArray
    lock_s: FloatArray
    strength_dbhz: FloatArray


def msm4_frames(pairs: SignalPairs, station_ids: IntArray, gps_s: float) -> list[bytes]:
    """Each station's messages for one epoch; none for a station with no row."""
    if not len(pairs):
        return [b""] * len(station_ids)
    system = system_of(pairs.sat).astype(np.int64)
    rough = np.rint(pairs.code_m[:, 0] / METRES_PER_MS * 1024)
    code_ms, phase_ms = (one / METRES_PER_MS - rough[:, None] / 1024 for one in (pairs.code_m, pairs.phase_m))
    lock = (
        np.log2(np.maximum(1000 * pairs.lock_s, 16)).astype(int).clip(4, 19) - 4
    )  # DF402: 0 below 32 ms, then doubling
    cells = np.empty((len(pairs), 2, 5), np.int64)
    cells[..., 0] = np.nan_to_num(np.rint(code_ms * 2**24))
    cells[..., 1] = np.nan_to_num(np.rint(phase_ms * 2**29), nan=_NO_PHASE)
    cells[..., 2], cells[..., 3] = lock[:, None] * np.isfinite(phase_ms), 0
    cells[..., 4] = np.rint(pairs.strength_dbhz)[:, None]
    places = PLACE_OF[system[:, None], pairs.signal] * np.isfinite(code_ms)
    starts = np.flatnonzero(np.diff(pairs.station * len(System) + system, prepend=-1, append=-1))
    first = starts[:-1]
    by_system = np.array([(0, 0), *((MSM_BASES[one] + 4, time_field(one, gps_s)) for one in System)], np.int64)
    more = np.diff(pairs.station[first], append=-1) == 0
    heads = np.column_stack([by_system[system[first]], station_ids[pairs.station[first]], more]).astype(np.int64)
    data, ends = (
        np.zeros(_HEAD_BYTES * len(first) + _SATELLITE_BYTES * len(pairs), np.uint8),
        np.zeros(len(starts), np.int64),
    )
    _write(starts, heads, (pairs.sat % 100).astype(np.int64), rough.astype(np.int64), places, cells, data, ends)
    edges, whole = ends[pairs.station[first].searchsorted(np.arange(len(station_ids) + 1))].tolist(), data.tobytes()
    return [whole[start:end] for start, end in itertools.pairwise(edges)]


def compile_msm4() -> None:
    """Spend now the seconds that the first rover after an install would wait for the compiler."""
    one, range_m = np.zeros(1, np.int64), np.full((1, 2), 2e7)
    msm4_frames(
        SignalPairs(one, one + 101, np.zeros((1, 2), np.int64), range_m, range_m, 1.0 * one, 1.0 * one), one, 0.0
    )


@inner
def _put(data: IntArray, bit: int, width: int, value: int) -> int:
    for place in range(width):
        if value >> width - 1 - place & 1:
            data[bit + place >> 3] |= 128 >> (bit + place & 7)
    return bit + width


@compiled
def _write(
    starts: IntArray,
    heads: IntArray,
    number: IntArray,
    rough: IntArray,
    places: IntArray,
    cells: IntArray,
    data: IntArray,
    ends: IntArray,
) -> None:
    for message in range(len(heads)):
        rows = range(starts[message], min(starts[message + 1], starts[message] + _MOST_SATELLITES))
        start = ends[message]
        bit = _put(data, 8 * start + 24, 12, heads[message, 0])
        bit = _put(data, bit, 12, heads[message, 2])
        bit = _put(data, bit, 30, heads[message, 1])
        bit = _put(data, bit, 1, heads[message, 3]) + 18  # no clock steering, no smoothing
        signals = 1
        for row in rows:
            _put(data, bit + number[row] - 1, 1, 1)
            for signal in range(2):  # the first signal has the lower place in every system
                if places[row, signal]:
                    _put(data, bit + 64 + places[row, signal] - 1, 1, 1)
                    signals = max(signals, signal + 1)
        bit += 96
        for row in rows:
            for signal in range(signals):
                bit = _put(data, bit, 1, min(places[row, signal], 1))
        for row in rows:
            bit = _put(data, bit, 8, rough[row] >> 10)
        for row in rows:
            bit = _put(data, bit, 10, rough[row] & 1023)
        for column, width in enumerate((15, 22, 4, 1, 6)):
            for row in rows:
                for signal in range(signals):
                    if places[row, signal]:
                        bit = _put(data, bit, width, cells[row, signal, column])
        end = bit + 7 >> 3
        _put(data, 8 * start, 24, 0xD3 << 16 | end - start - 3)
        _put(data, 8 * end, 24, crc24q_between(data, start, end))
        ends[message + 1] = end + 3
