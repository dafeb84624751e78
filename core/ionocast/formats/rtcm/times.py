"""RTCM's time tags, which give no week, and message 1013, which gives the date."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ionocast.arrays import FloatArray, IntArray, compiled
from ionocast.formats.rtcm.cells import Messages
from ionocast.formats.rtcm.frames import Frames
from ionocast.formats.rtcm.tables import read_fields, write_fields
from ionocast.gnss.satellites import System
from ionocast.gnss.time import BEIDOU_LAG_S, DAY_S, ERA_S, WEEK_S, from_utc, leap_seconds, nearest, to_calendar

MOSCOW_AHEAD_S = 3 * 3600
_TIME_MESSAGE = 1013
_GPS_EPOCH_MJD = 44_244
_FIRST_CREDIBLE_DAY = 7000  # in 1999: receivers state 1980 until they know better
_UNKNOWN_DAY = 7
_LIVE_S = 120.0
_GLONASS, _BEIDOU = int(System.GLONASS), int(System.BEIDOU)
_DAY_MS, _WEEK_MS = 1000 * DAY_S, 1000 * WEEK_S


def stated_gps_s(frames: Frames) -> float | None:
    """The time in the first message 1013 that has a credible one."""
    return next((gps_s for gps_s, _ in stated_times(frames)), None)


def stated_times(frames: Frames) -> Iterator[tuple[float, int]]:
    """The time and the count of leap seconds in each message 1013 that has a credible date."""
    for _, payload in frames.messages(frames.numbers == _TIME_MESSAGE):
        with suppress(ValueError):
            fields = read_fields(payload)
            if (days := fields["DF051"] - _GPS_EPOCH_MJD) > _FIRST_CREDIBLE_DAY:
                yield from_utc(to_calendar(days * DAY_S + fields["DF052"])), fields["DF054"]


def is_wrong_date(stated_s: float, near_gps_s: float, tagged_s: float | None) -> bool:
    """Whether message 1013 is at fault, and not the time that was expected.

    `tagged_s` is an observation's time in the expected week. An old recording sent as live is not covered: its date
    agrees with its own tags.
    """
    if abs(stated_s - near_gps_s) < WEEK_S / 2:
        return False
    if abs(nearest(stated_s, near_gps_s, ERA_S) - near_gps_s) < WEEK_S / 2:
        return True
    is_live = tagged_s is not None and abs(tagged_s - near_gps_s) < _LIVE_S
    return is_live and abs(nearest(stated_s, near_gps_s, WEEK_S) - near_gps_s) > _LIVE_S


def time_message(gps_s: float) -> bytes:
    """Message 1013, which tells a decoder the date."""
    day, second = divmod(int(gps_s) - leap_seconds(gps_s), DAY_S)
    return write_fields(_TIME_MESSAGE, {"DF051": _GPS_EPOCH_MJD + day, "DF052": second, "DF054": leap_seconds(gps_s)})


class BeidouScale:
    """Some receivers tag BeiDou in GPS time. Taken 14 s ahead, it would make every other system seem late."""

    def __init__(self) -> None:
        self._lag_s = BEIDOU_LAG_S
        self._last = 0, 0, 0  # system, time field, and whether more of its epoch follows

    def lag_s(self, messages: Messages) -> int:
        """What to add to BeiDou's tags, as the neighbouring messages of the same epoch show."""
        columns, lags_ms = (messages.system, messages.time_field, messages.more_follow), set()
        for message in zip(*(column.tolist() for column in columns), strict=True):
            if message[0] != _GLONASS:
                (before, before_ms, same_epoch), (system, time_ms, _), self._last = self._last, message, message
                if same_epoch and (before == _BEIDOU) != (system == _BEIDOU):
                    lags_ms.add(abs(time_ms - before_ms))
        if 1000 * BEIDOU_LAG_S in lags_ms:
            self._lag_s = BEIDOU_LAG_S
        elif 0 in lags_ms:
            self._lag_s = 0
        return self._lag_s


def message_times_s(
    messages: Messages, near_gps_s: float, beidou_lag_s: int = BEIDOU_LAG_S, leap_s: IntArray | None = None
) -> FloatArray:
    """GPS time of each message, in the week that puts it nearest to a given time.

    GLONASS may give only the time of day. The day is then that of the last message that gave one. `leap_s` is
    GPS time less UTC at each message, by default from the table.
    """
    gps_s = np.empty(len(messages))
    leap_s = np.full(len(messages), leap_seconds(near_gps_s)) if leap_s is None else leap_s
    _date(messages.system, messages.legacy, messages.time_field, 1000.0 * near_gps_s, beidou_lag_s, leap_s, gps_s)
    return gps_s


@compiled
def _date(
    system: IntArray, legacy: IntArray, field: IntArray, near_ms: float, lag_s: int, leap_s: IntArray, gps_s: FloatArray
) -> None:
    dayless, dated_ms = np.zeros(len(system), np.bool_), np.nan
    for row in range(len(system)):
        gps_ms = field[row] + 1000 * lag_s * (system[row] == _BEIDOU)
        if system[row] == _GLONASS:
            day, of_day_ms = divmod(field[row], 1 << 27)
            gps_ms = day * _DAY_MS + of_day_ms + 1000 * (leap_s[row] - MOSCOW_AHEAD_S)
            dayless[row] = day == _UNKNOWN_DAY or legacy[row] > 0
        gps_s[row] = gps_ms + np.rint((near_ms - gps_ms) / _WEEK_MS) * _WEEK_MS
        if np.isnan(dated_ms) and not dayless[row]:
            dated_ms = gps_s[row]
    dated_ms = near_ms if np.isnan(dated_ms) else dated_ms  # those before the first dated message go by that one
    for row in range(len(system)):
        if dayless[row]:
            gps_s[row] += np.rint((dated_ms - gps_s[row]) / _DAY_MS) * _DAY_MS
        else:
            dated_ms = gps_s[row]
        gps_s[row] /= 1000


def time_field(system: System, gps_s: float) -> int:
    """The time tag of an MSM."""
    if system == System.GLONASS:
        day, of_day_ms = divmod(round(1000 * (gps_s + MOSCOW_AHEAD_S - leap_seconds(gps_s))), _DAY_MS)
        return day % 7 << 27 | of_day_ms
    return round(1000 * (gps_s - BEIDOU_LAG_S * (system == System.BEIDOU))) % _WEEK_MS
