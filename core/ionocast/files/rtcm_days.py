"""The day of each of a series of RTCM recordings that state only the time of the week."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from ionocast.formats.content import Content
from ionocast.gnss.observations import Station
from ionocast.gnss.time import DAY_S, WEEK_S, from_calendar, nearest, to_calendar

if TYPE_CHECKING:
    from ionocast.formats.rtcm.recording import RtcmRecording

_SAME_ANTENNA_M = 0.05
_EARLY_S = 600.0  # a logger may open its first file just before midnight
_BACK_S = DAY_S / 2  # names need not sort as the hours of one day do
_LONGEST_SERIES_S = 3660 * DAY_S
_CALENDAR = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)")
_ORDINAL = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?(\d{3})(?:\d\d|\d{4})?(?!\d)")


def natural_order(path: Path) -> list[tuple[int, str]]:
    """A key by which day2 comes before day10."""
    return [(int(digits or -1), text) for digits, text in re.findall(r"([0-9]{1,30})|([^0-9]+)", str(path))]


def name_stem(name: str) -> str:
    """RTCM names no station, so a recording is named after its file, and that name often holds a date or a number."""
    return name[:4].upper() if re.search(r"[^\W\d_]", name) else ""


def is_same_stream(one: Station, other: Station) -> bool:
    """By their names, and the positions that they state."""
    return name_stem(one.name) == name_stem(other.name) and one.is_near(other, _SAME_ANTENNA_M)


class RecordingDays:
    """None begins before the first day. Each takes a date in its name, or else follows on from its stream's last file.

    Give it the files in `natural_order`.
    """

    def __init__(self, first: date | None, leap_s: int | None = None) -> None:
        self._first, self._leap_s = first, leap_s
        self._streams: list[tuple[Station, float]] = []  # each with the middle of its last file

    def parse(self, content: Content, *, warn: bool = True) -> tuple["RtcmRecording", date | None]:
        """The recording, and the day to give whenever it is parsed again."""
        from ionocast.formats.rtcm.recording import StreamHints, parse_rtcm

        hints = StreamHints(leap_s=self._leap_s)
        whole = parse_rtcm(content, self._first, hints, warn=warn)
        station, gps_s = whole.recording.station, whole.recording.observations.gps_s
        if not (self._first and len(gps_s)):
            return whole, self._first
        at = next((at for at, (one, _) in reversed([*enumerate(self._streams)]) if is_same_stream(one, station)), None)
        before = None if at is None else self._streams.pop(at)
        middle_s, shift_s = float(gps_s[len(gps_s) // 2]), 0.0
        if not whole.states_its_date:
            earliest_s = from_calendar(datetime.combine(self._first, time())) - _EARLY_S
            shift_s = _named_shift_s(content.path, float(gps_s[0]), earliest_s)
            if math.isnan(shift_s):
                earliest_s = max(earliest_s, before[1] - _BACK_S) if before else earliest_s
                shift_s = math.ceil((earliest_s - middle_s) / WEEK_S) * WEEK_S
        self._streams.append((before[0] if before and station.position_m is None else station, middle_s + shift_s))
        if not shift_s:
            return whole, self._first
        day = to_calendar(gps_s[0] + shift_s).date()
        return parse_rtcm(content, day, hints, warn=False), day


def _named_shift_s(path: Path, start_gps_s: float, earliest_gps_s: float) -> float:
    """The whole weeks that put a recording on a day in its path, in any time zone. NaN if none does."""
    for day in _named_days(path):
        noon_s = from_calendar(datetime.combine(day, time(12)))
        named_s = nearest(start_gps_s, noon_s, WEEK_S)
        if abs(named_s - noon_s) <= DAY_S + 7200 and 0 <= noon_s - earliest_gps_s < _LONGEST_SERIES_S:
            return round((named_s - start_gps_s) / WEEK_S) * WEEK_S
    return math.nan


def _named_days(path: Path) -> Iterator[date]:
    for text in (path.name, "/".join(path.parts[-4:])):
        for year, month, day in _CALENDAR.findall(text):
            with suppress(ValueError):
                yield date(int(year), int(month), int(day))
        for year, day in _ORDINAL.findall(text):
            if 1 <= int(day) <= 366:
                yield date(int(year), 1, 1) + timedelta(int(day) - 1)
