"""Station positions and velocities in SINEX (IERS message 103)."""

import math
import re
from collections import defaultdict
from datetime import datetime

from ionocast.errors import InputError
from ionocast.formats.fields import number
from ionocast.gnss.markers import Marker
from ionocast.gnss.time import DAY_S, from_calendar

_POSITION, _VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
_UNITS = dict.fromkeys(_POSITION, "m") | dict.fromkeys(_VELOCITY, "m/y")
_EPOCH = re.compile(r"(\d\d|\d{4}):(\d{3}):(\d{5})")


def parse_sinex(lines: list[str], where: str) -> list[Marker]:
    """The solutions of SOLUTION/ESTIMATE, each from its start in SOLUTION/EPOCHS. Errors begin with `where`."""
    values = defaultdict[tuple[str, ...], dict[str, float]](dict)  # by station, monument and solution
    starts_s: dict[tuple[str, ...], float] = {}
    block, is_closed = "", False
    for line_number, line in enumerate(lines, 1):
        words = line.split()
        try:
            if line.startswith(("+", "-")):
                is_closed |= words[0].upper() == "-SOLUTION/ESTIMATE"
                block = words[0].upper()
            elif line.startswith("*") or not words:
                continue
            elif block == "+SOLUTION/EPOCHS":
                starts_s[tuple(words[:3])] = sinex_gps_s(words[4])
            elif block == "+SOLUTION/ESTIMATE" and words[1] in _UNITS:
                if words[6].lower() != _UNITS[words[1]]:
                    raise ValueError(f"{words[1]} must be in {_UNITS[words[1]]}")
                own = values[tuple(words[2:5])]
                own[words[1]] = number(words[8])
                own |= {"epoch": sinex_gps_s(words[5])} if words[1] in _POSITION else {}
        except (ValueError, IndexError) as error:
            cause = "it has too few fields" if isinstance(error, IndexError) else error
            raise InputError(f"{where}, line {line_number}: {cause}") from None
    if not is_closed:
        raise InputError(f"{where}: it is cut off, or has no SOLUTION/ESTIMATE block")
    return [_marker(key[0], own, starts_s.get(key, -math.inf), where) for key, own in values.items()]


def _marker(station: str, values: dict[str, float], from_gps_s: float, where: str) -> Marker:
    if lacking := [name for name in _POSITION if name not in values]:
        raise InputError(f"{where}: station {station[:20]!r} has no {lacking[0]}")
    position_m, velocity_m_yr = (tuple(values.get(name, 0.0) for name in names) for names in (_POSITION, _VELOCITY))
    if math.isinf(values["epoch"]) and any(velocity_m_yr):
        raise InputError(f"{where}: station {station[:20]!r} has a velocity, but its position has no epoch")
    return Marker(station, position_m, velocity_m_yr, max(values["epoch"], 0.0), from_gps_s)


def sinex_gps_s(text: str) -> float:
    """Zeros stand for no time, which is given as minus infinity."""
    if not (match := _EPOCH.fullmatch(text)):
        raise ValueError(f"{text[:20]!r} is not a time such as 20:303:43200")
    year, day, second = map(int, match.groups())
    if not year + day:
        return -math.inf
    year += 0 if year > 99 else 1900 if year > 50 else 2000
    return from_calendar(datetime(year, 1, 1)) + (day - 1) * DAY_S + second
