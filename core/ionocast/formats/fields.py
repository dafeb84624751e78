"""Numbers and dates as Fortran programs write them."""

import functools
import math
import re
from datetime import datetime

from ionocast.gnss.time import from_calendar

_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}$)")


def number(text: str, blank: float = 0.0) -> float:
    """A finite real with an E, D or missing exponent letter. Raises ValueError for anything else."""
    try:
        value = float(text.replace("D", "E"))
    except ValueError:
        if not text.strip():
            return blank
        value = float(_BARE_EXPONENT.sub("E", text.strip().upper().replace("D", "E")))
    if not math.isfinite(value):
        raise ValueError(f"{text.strip()!r} is not a finite number")
    return value


@functools.lru_cache(maxsize=4096)  # the stations of a network share their epochs
def calendar_s(text: str) -> float:
    """Seconds since 1980-01-06 of "year month day hour minute second". Two-digit years and hour 24 are understood."""
    *whole, second = text.split()[:6] or [""]
    year, month, day, hour, minute = map(int, whole)
    if not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= float(second) <= 61 and 0 <= month <= 12 and 0 <= day <= 31):
        raise ValueError(f"{text.strip()!r} is not a time")
    year += 0 if year >= 100 else 1900 if year >= 80 else 2000
    if not 1980 <= year < 2200:
        raise ValueError(f"{year} is not a year of GNSS data")
    return from_calendar(datetime(year, month, day)) + 3600 * hour + 60 * minute + float(second)
