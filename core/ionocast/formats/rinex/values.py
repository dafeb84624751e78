"""The compiled loops that read a RINEX file's observation fields."""

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, compiled, inner
from ionocast.gnss.satellites import system_of

_BLANK, _MINUS, _POINT, _ZERO, _NEWLINE = b" -.0\n"
_FIELD_WIDTH, _VALUE_WIDTH = 16, 14

_system_of = inner(system_of)


@compiled
def read_values(
    text: IntArray,
    line_starts: IntArray,
    first_line: IntArray,
    sat: IntArray,
    indent: int,
    fields_per_line: int,
    layout: FloatArray,
    record: IntArray,
    signal: IntArray,
    code_m: FloatArray,
    phase_cycles: FloatArray,
    lost_lock: BoolArray,
) -> tuple[int, int]:
    """Fill a row for each signal that a satellite's record has. Returns the count of rows, and of unreadable values.

    `layout` has the rows of ObservationHeader.signal_fields.
    """
    rows = unreadable = 0
    for one in range(len(sat)):
        for entry in layout:
            if entry[0] != _system_of(sat[one]):
                continue
            code, phase, flag = 0.0, 0.0, 0
            for which in (2, 3):
                field = int(entry[which])
                if field >= 0:
                    line = first_line[one] + field // fields_per_line
                    start = line_starts[line] + indent + _FIELD_WIDTH * (field % fields_per_line)
                    end = line_starts[line + 1] - 1
                    value = _value(text, start, min(start + _VALUE_WIDTH, end)) / entry[which + 2]
                    if np.isnan(value):
                        unreadable += 1
                    elif which == 2:
                        code = value
                    else:
                        phase, flag = value, text[start + _VALUE_WIDTH] if start + _VALUE_WIDTH < end else 0
            if code or phase:  # zero means "not observed"
                record[rows], signal[rows], lost_lock[rows] = one, entry[1], flag & 1
                code_m[rows], phase_cycles[rows] = code if code else np.nan, phase if phase else np.nan
                rows += 1
    return rows, unreadable


@inner
def _value(text: IntArray, start: int, end: int) -> float:
    """A fixed-point number; zero if blank and NaN if it is something else."""
    digits, divisor, sign = 0, 0, 1
    for at in range(start, end):
        character = text[at]
        if _ZERO <= character <= _ZERO + 9:
            digits, divisor = 10 * digits + (character - _ZERO), 10 * divisor
        elif character == _POINT and not divisor:
            divisor = 1
        elif character == _MINUS and not digits:
            sign = -1
        elif character != _BLANK or (digits and divisor < 10):
            return np.nan
    return sign * digits / divisor if divisor else np.nan if digits else 0.0


def line_starts(text: IntArray) -> IntArray:
    """Where each line begins, and one more entry as if another followed. The text ends with a line end."""
    return np.append(0, np.flatnonzero(text == _NEWLINE) + 1)
