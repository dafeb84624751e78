"""Observation messages to arrays: MSM4 to MSM7, 1004 and 1012. Nothing here remembers an earlier message."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray, compiled, inner
from ionocast.formats.rtcm.frames import Frames
from ionocast.formats.rtcm.signals import METRES_PER_MS, MSM_BASES, SBAS_FIRST_NUMBER, SIGNAL_AT
from ionocast.gnss.satellites import System
from ionocast.gnss.signals import UNKNOWN_CHANNEL, signal_id
from ionocast.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S

_GLONASS, _SBAS = int(System.GLONASS), int(System.SBAS)
_SYSTEM_OF = np.zeros(4096, np.int64)
_SYSTEM_OF[[1004, 1012]] = System.GPS, System.GLONASS
for _system, _base in MSM_BASES.items():
    _SYSTEM_OF[_base + 4 : _base + 8] = _system
# By the message's code indicator: L1 for GPS and GLONASS, then L2 for each
_LEGACY_SIGNALS = np.array(
    [[signal_id(name) for name in names.split()] for names in ("1C 1P 1P 1P", "2X 2P 2D 2W", "2C 2P 2P 2P")]
)


def _lock_times_s() -> FloatArray:
    """The least lock time that each indicator allows: rows for 4, 7 and 10 bits, then infinity."""
    table = np.full((3, 1025), np.inf)
    table[0, :16] = [0, *(2 ** (indicator + 4) / 1000 for indicator in range(1, 16))]
    table[1, :128] = np.minimum(np.cumsum([0, *2 ** (np.arange(127) // 24)]), 937)
    doublings = np.maximum(np.arange(705) // 32 - 1, 0)
    table[2, :705] = 2.0**doublings * (np.arange(705) - 32 * doublings) / 1000
    table[2, 705:1024] = table[2, 704]  # undefined
    return table


LOCK_TIMES_S = _lock_times_s()


@dataclass(frozen=True, eq=False)
class Messages(Columns):
    """One row for each observation message."""

    system: IntArray
    legacy: IntArray
    time_field: IntArray  # milliseconds of the week, or GLONASS's day and milliseconds of it
    more_follow: IntArray


@dataclass(frozen=True, eq=False)
class Cells(Columns):
    """One row for each satellite and signal of each message. NaN is an invalid marker."""

    message: IntArray
    sat: IntArray
    signal: IntArray  # 0 if unknown
    channel: IntArray
    half_cycle: IntArray
    code_m: FloatArray
    phase_m: FloatArray
    least_lock_s: FloatArray
    most_lock_s: FloatArray


def decode_cells(frames: Frames) -> tuple[Messages, Cells, int]:
    """The sound observation messages, their cells, and how many others were cut short or had no possible time."""
    table = frames.table[_SYSTEM_OF[frames.numbers] > 0]
    most = int(table[:, 1].sum()) // 6 + 1  # no cell is shorter than 48 bits
    heads, labels, values = np.empty((4, len(table)), np.int64), np.empty((5, most), np.int64), np.empty((4, most))
    sound, count = _decode(frames.data, table, _SYSTEM_OF, SIGNAL_AT, LOCK_TIMES_S, heads, labels, values)
    return Messages(*heads[:, :sound]), Cells(*labels[:, :count], *values[:, :count]), len(table) - sound


@inner
def _unsigned(data: IntArray, bit: int, width: int) -> int:
    value, end = 0, bit + width
    for at in range(bit >> 3, (end + 7) >> 3):
        value = value << 8 | data[at]
    return value >> (-end & 7) & (1 << width) - 1


@inner
def _signed(data: IntArray, bit: int, width: int) -> float:
    """The most negative value is RTCM's invalid marker."""
    value, half = _unsigned(data, bit, width), 1 << width - 1
    return np.nan if value == half else float(value - 2 * half * (value > half))


@inner
def _set_bits(data: IntArray, start: int, width: int) -> IntArray:
    """Which bits of a mask are set, counting from 0."""
    found, count = np.empty(width, np.int64), 0
    for bit in range(start, start + width):
        found[count] = bit - start
        count += data[bit >> 3] >> 7 - (bit & 7) & 1
    return found[:count]


@compiled
def _decode(
    data: IntArray,
    table: IntArray,
    system_of: IntArray,
    signal_at: IntArray,
    lock_times_s: FloatArray,
    heads: IntArray,
    labels: IntArray,
    values: FloatArray,
) -> tuple[int, int]:
    """Fill `heads` with the columns of Messages, and `labels` and `values` with those of Cells. Returns both counts."""
    message = count = 0
    for row in range(len(table)):
        payload, number = data[table[row, 0] : table[row, 0] + table[row, 1]], table[row, 2]
        system, time_bits = system_of[number], 27 if number == 1012 else 30
        if number < 1070:
            after = _legacy(payload, system, lock_times_s, count, labels, values)
        else:
            after = _msm(payload, system, number % 10, signal_at, lock_times_s, count, labels, values)
        time_field = _time_field(payload, system, time_bits) if after >= 0 else -1
        if time_field >= 0:
            heads[0, message], heads[1, message], heads[2, message] = system, number < 1070, time_field
            heads[3, message] = _unsigned(payload, 24 + time_bits, 1)
            for cell in range(count, after):
                labels[0, cell] = message
            message, count = message + 1, after
    return message, count


@inner
def _time_field(data: IntArray, system: int, width: int) -> int:
    """The time tag, or -1 if no day or week is that long."""
    value = _unsigned(data, 24, width)
    if system == _GLONASS:
        return value if value % 2**27 < 1000 * (DAY_S + 1) else -1
    if value >= 2**30 - 1000 * BEIDOU_LAG_S:  # some receivers let BeiDou's tag go below zero as the GPS week turns
        value += 1000 * WEEK_S - 2**30
    return value if value <= 1000 * WEEK_S else -1


@inner
def _msm(
    data: IntArray,
    system: int,
    level: int,
    signal_at: IntArray,
    lock_times_s: FloatArray,
    count: int,
    labels: IntArray,
    values: FloatArray,
) -> int:
    """Append a message's cells after `count` others. Returns the new count, or -1 if it is malformed."""
    satellite_mask, signal_mask, cell_mask = 73, 137, 169
    if 8 * len(data) < cell_mask:
        return -1
    numbers, places = _set_bits(data, satellite_mask, 64), _set_bits(data, signal_mask, 32)
    satellites, signals = len(numbers), len(places)
    whole_ms = cell_mask + satellites * signals
    if satellites * signals > 64 or 8 * len(data) < whole_ms:
        return -1
    present = _set_bits(data, cell_mask, satellites * signals)
    cells = len(present)

    # The body goes field by field: where each field begins, and how wide it is
    extended, fine = level % 2, level >= 6
    code_bits, phase_bits, lock_bits, strength_bits = (20, 24, 10, 10) if fine else (15, 22, 4, 6)
    info = whole_ms + 8 * satellites
    fraction = info + 4 * satellites * extended
    code = fraction + (10 + 14 * extended) * satellites
    phase = code + code_bits * cells
    lock = phase + phase_bits * cells
    half_cycle = lock + lock_bits * cells
    if 8 * len(data) < half_cycle + (1 + strength_bits + 15 * extended) * cells:
        return -1

    code_m, phase_m = METRES_PER_MS / (2**29 if fine else 2**24), METRES_PER_MS / (2**31 if fine else 2**29)
    for cell in range(cells):
        row, satellite, place = count + cell, present[cell] // signals, places[present[cell] % signals] + 1
        whole = _unsigned(data, whole_ms + 8 * satellite, 8)
        rough_ms = np.nan if whole == 255 else whole + _unsigned(data, fraction + 10 * satellite, 10) / 1024
        stated = _unsigned(data, info + 4 * satellite, 4) if extended else 15
        indicator = _unsigned(data, lock + lock_bits * cell, lock_bits)
        labels[1, row] = 100 * system + numbers[satellite] + (SBAS_FIRST_NUMBER if system == _SBAS else 1)
        labels[2, row] = signal_at[system, place]
        labels[3, row] = 0 if system != _GLONASS else stated - 7 if stated <= 13 else UNKNOWN_CHANNEL
        labels[4, row] = _unsigned(data, half_cycle + cell, 1)
        values[0, row] = METRES_PER_MS * rough_ms + code_m * _signed(data, code + code_bits * cell, code_bits)
        values[1, row] = METRES_PER_MS * rough_ms + phase_m * _signed(data, phase + phase_bits * cell, phase_bits)
        values[2, row] = lock_times_s[2 * fine, indicator]
        values[3, row] = np.inf if indicator >= 704 else lock_times_s[2 * fine, indicator + 1]
    return count + cells


@inner
def _legacy(
    data: IntArray, system: int, lock_times_s: FloatArray, row: int, labels: IntArray, values: FloatArray
) -> int:
    """The same for 1004 and 1012, which have two cells for each satellite but those of SBAS."""
    glonass = int(system == _GLONASS)
    header_bits, satellite_bits = 64 - 3 * glonass, 125 + 5 * glonass
    if 8 * len(data) < header_bits:
        return -1
    satellites = _unsigned(data, header_bits - 9, 5)
    if 8 * len(data) < header_bits + satellites * satellite_bits:
        return -1
    for start in range(header_bits, header_bits + satellites * satellite_bits, satellite_bits):
        number, phase = _unsigned(data, start, 6), start + 31 + 6 * glonass
        sat = 100 * system + number if number < 40 else 100 * _SBAS + number - 20
        channel = _unsigned(data, start + 7, 5) - 7 if glonass else 0
        code_m = 0.02 * _unsigned(data, start + 7 + 5 * glonass, 24 + glonass)
        code_m += _unsigned(data, phase + 27, 8 - glonass) * METRES_PER_MS * (1 + glonass)
        second = phase + 43 - glonass
        for band in range(0 if not number else 2 if number < 40 else 1):
            phase = second + 16 if band else phase
            indicator = _unsigned(data, phase + 20, 7)
            kind = _unsigned(data, second, 2) if band else _unsigned(data, start + 6, 1)
            labels[1, row], labels[2, row] = sat, _LEGACY_SIGNALS[band * (1 + glonass), kind]
            labels[3, row], labels[4, row] = channel if channel <= 13 else UNKNOWN_CHANNEL, 0
            values[0, row] = code_m + (0.02 * _signed(data, second + 2, 14) if band else 0.0)
            values[1, row] = code_m + 0.0005 * _signed(data, phase, 20)
            values[2, row], values[3, row] = lock_times_s[1, indicator], lock_times_s[1, indicator + 1]
            row += 1
    return row
