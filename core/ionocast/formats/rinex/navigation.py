"""RINEX 2, 3 and 4 navigation files: GPS, GLONASS, Galileo, BeiDou and QZSS."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress

from ionocast.errors import InputError
from ionocast.formats.content import Content
from ionocast.formats.fields import calendar_s, number
from ionocast.gnss.ephemerides import GlonassEphemerides, KeplerEphemerides, Record, checked, is_healthy
from ionocast.gnss.klobuchar import Klobuchar
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, satellite_id, system_of
from ionocast.gnss.time import BEIDOU_LAG_S, WEEK_S, from_utc, nearest, to_calendar

# The values of a record in order; "-" is one that is not used
_KEPLER_FIELDS = (
    "af0", "af1", "af2",
    "iode", "crs", "delta_n", "m0",
    "cuc", "e", "cus", "sqrt_a",
    "toe", "cic", "omega0", "cis",
    "i0", "crc", "omega", "omega_dot",
    "idot", "source", "-", "-",
    "-", "health", "tgd_s", "other_tgd_s",
    "sent",
)  # fmt: skip
_KNOWN_MESSAGES = {"LNAV", "FDMA", "INAV", "FNAV", "D1", "D2"}
_GALILEO_E5B_CLOCK = 1 << 9
_GLONASS_VALUES = 14
_LARGEST_VALUE = 1e13  # above the marks for "unknown", which are rows of nines
_log = logging.getLogger(__name__)


def parse_navigation(content: Content) -> Orbits:
    """Every record that can be read. Those of other systems and message types are passed over."""
    lines = content.lines()
    end = next((at for at, line in enumerate(lines) if "END OF HEADER" in line), None)
    if end is None:
        raise InputError(f"{content.path}: its header has no END OF HEADER line")
    modern, klobuchar = not lines[0].lstrip().startswith(("1", "2")), _header_klobuchar(lines[:end])
    letter = {"N": "G", "G": "R", "H": "S", "L": "E"}.get(lines[0][20:21], lines[0][20:21])
    leap_s = next(
        (int(found[1]) for line in lines[:end] if (found := re.match(r" *(\d{1,3}) .*LEAP SECONDS", line))), None
    )
    kepler, glonass, unreadable = [], [], []
    for at, title, record in _records(lines, end + 1, modern):
        try:
            if title[:1] == ["ION"] and title[1][0] == "G" and title[2] == "LNAV":
                values = _values(record, 4)
                klobuchar = klobuchar or Klobuchar(tuple(values[:4]), tuple(values[4:8]))
            elif not title or (title[0] == "EPH" and title[2] in _KNOWN_MESSAGES):
                named = modern or record[0][0].isalpha()  # as RINEX 2.12 does for QZSS
                sat = satellite_id(record[0][:3] if named else letter + record[0][:2])
                time_s, values = calendar_s(record[0][2 + named : 22 + named]), _values(record, 3 + named)
                if system_of(sat) == System.GLONASS:
                    glonass.append(checked(_glonass(sat, from_utc(to_calendar(time_s), leap_s), values)))
                elif system_of(sat) < System.SBAS:
                    kepler.append(checked(_kepler(sat, time_s, values)))
        except (ValueError, IndexError):
            unreadable.append(at + 1)
    if unreadable:
        _log.warning(
            "%s: %d records cannot be read, the first at line %d", content.path, len(unreadable), unreadable[0]
        )
    return Orbits(kepler=KeplerEphemerides.of(kepler), glonass=GlonassEphemerides.of(glonass), klobuchar=klobuchar)


def _header_klobuchar(header: list[str]) -> Klobuchar | None:
    found = {}
    for line in header:
        if match := re.search(r"^GPS([AB])|ION ([AB])(?:LPHA|ETA) *$", line):
            with suppress(ValueError):
                texts = re.findall(r"-?\d*\.\d+[DEde][+-]\d\d", line[:60])
                found[match[1] or match[2]] = tuple(map(number, texts))
    complete = len(found.get("A", ())) == len(found.get("B", ())) == 4 and any(found["B"])
    return Klobuchar(found["A"], found["B"]) if complete else None


def _records(lines: list[str], start: int, modern: bool) -> Iterator[tuple[int, list[str], list[str]]]:
    """Line number, RINEX 4 title, and lines. A record runs to the next one, so extra lines do no harm."""
    titled = any(line.startswith(">") for line in lines[start : start + 5])
    starts = [
        at for at in range(start, len(lines)) if (lines[at][:1] == ">" if titled else lines[at][: 3 - modern].strip())
    ]
    for at, after in zip(starts, [*starts[1:], len(lines)], strict=False):
        yield at, lines[at][1:].split() if titled else [], lines[at + titled : after]


def _values(record: list[str], indent: int) -> list[float]:
    """Blank fields are zero, except that those at the very end are absent: a cut looks the same."""
    texts = [line[column : column + 19] for line in record[:8] for column in range(indent, indent + 4 * 19, 19)][1:]
    while texts and not texts[-1].strip():
        texts.pop()
    if any(len(text) < 19 and text.strip() for text in texts):
        raise ValueError("a value is cut off")
    values = [number(text) for text in texts]
    if max(map(abs, values)) > _LARGEST_VALUE:
        raise ValueError("a value is out of range")
    return values


def _kepler(sat: int, toc_s: float, values: list[float]) -> Record:
    if len(values) < len(_KEPLER_FIELDS):
        raise ValueError("the record is cut off")
    record: Record = dict(zip(_KEPLER_FIELDS, values, strict=False))
    lag_s = BEIDOU_LAG_S * (system_of(sat) == System.BEIDOU)
    toe_gps_s = nearest(record["toe"], toc_s, WEEK_S) + lag_s
    sent_gps_s = nearest(record["sent"], toc_s, WEEK_S) + lag_s
    if system_of(sat) == System.GALILEO and int(record["source"]) & _GALILEO_E5B_CLOCK:
        record["tgd_s"] = record["other_tgd_s"]
    return record | {
        "sat": sat,
        "toe_gps_s": toe_gps_s,
        "toc_gps_s": toc_s + lag_s,
        "sent_gps_s": sent_gps_s if abs(sent_gps_s - toe_gps_s) <= 4 * 3600 else toe_gps_s,
        "healthy": is_healthy(sat, int(record["health"])),
    }


def _glonass(sat: int, toe_gps_s: float, values: list[float]) -> Record:
    if len(values) < _GLONASS_VALUES:
        raise ValueError("the record is cut off")
    channel = int(values[10])
    position_m, velocity_m_s, lunisolar_m_s2 = (
        [1000 * km for km in values[first:_GLONASS_VALUES:4]] for first in (3, 4, 5)
    )
    return {
        "sat": sat,
        "toe_gps_s": toe_gps_s,
        "sent_gps_s": toe_gps_s - GlonassEphemerides.LEAD_S,
        "healthy": values[6] == 0,
        "channel": channel - 256 * (channel > 127),
        "clock_s": values[0],
        "clock_rate": values[1],
        "position_m": position_m,
        "velocity_m_s": velocity_m_s,
        "lunisolar_m_s2": lunisolar_m_s2,
    }
