"""SP3 orbit files, versions a to d."""

import logging

import numpy as np

from ionocast.formats.content import Content
from ionocast.formats.fields import calendar_s, number
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.precise import PreciseOrbits
from ionocast.gnss.satellites import SYSTEM_LETTERS, satellite_id
from ionocast.gnss.time import BEIDOU_LAG_S, from_utc, to_calendar

_UNKNOWN_CLOCK_US = 999_999.0
_AHEAD_OF_GPS_S = {"TAI": 19, "BDT": -BEIDOU_LAG_S}
_log = logging.getLogger(__name__)


def parse_sp3(content: Content) -> Orbits:
    """Every position that is known."""
    lines = content.lines()
    scale = next((line[9:12] for line in lines if line.startswith("%c")), "GPS")
    rows, unreadable, gps_s = [], [], np.nan
    for at, line in enumerate(lines, 1):
        try:
            if line.startswith("* "):
                gps_s = np.nan  # so that the positions after a damaged time are not taken for the epoch before
                gps_s = calendar_s(line[1:]) - _AHEAD_OF_GPS_S.get(scale, 0)
                gps_s = from_utc(to_calendar(gps_s)) if scale in ("UTC", "GLO") else gps_s
            elif line.startswith("P") and line[1:2] in f" {SYSTEM_LETTERS}":
                if (len(line) < 60 and len(line.rstrip()) != 46) or np.isnan(gps_s):
                    raise ValueError("cut off, or without a time")
                sat = satellite_id((line[1].strip() or "G") + line[2:4])
                rows.append((sat, gps_s, *(number(line[start : start + 14], np.nan) for start in (4, 18, 32, 46))))
        except ValueError:
            unreadable.append(at)
    if unreadable:
        _log.warning("%s: %d lines cannot be read, the first is line %d", content.path, len(unreadable), unreadable[0])
    elif not content.data.rstrip().endswith(b"EOF"):
        _log.warning("%s is cut off: it has no EOF line", content.path)
    table = np.array(rows).reshape(-1, 6)
    farthest_km = abs(table[:, 2:5]).max(1, initial=0)
    table = table[(farthest_km > 3000) & (farthest_km < 100_000)]  # zeros mean "unknown"
    clock_s = np.where(abs(table[:, 5]) < _UNKNOWN_CLOCK_US, table[:, 5] * 1e-6, np.nan)
    return Orbits(PreciseOrbits(table[:, 0].astype(np.int16), table[:, 1], 1000 * table[:, 2:5], clock_s))
