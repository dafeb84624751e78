"""GPS time. Inside ionocast a time is `gps_s`, seconds since 1980-01-06 with no leap seconds."""

import bisect
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ionocast.arrays import Floats

GPS_EPOCH = datetime(1980, 1, 6)
DAY_S = 86_400
WEEK_S = 7 * DAY_S
BEIDOU_LAG_S = 14  # BeiDou time is GPS time less this
ERA_S = 1024 * WEEK_S  # the GPS week count wraps after this
MOST_NEW_LEAPS = 5  # that the table below may lack

# First UTC day after each leap second since the GPS epoch (IERS Bulletin C)
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAP_UTC_S = [(datetime(year, month, 1) - GPS_EPOCH).total_seconds() for year, month in _LEAP_MONTHS]
_LEAP_GPS_S = [utc_s + count for count, utc_s in enumerate(_LEAP_UTC_S, 1)]


def from_calendar(moment: datetime) -> float:
    """GPS seconds of a date and time that is already on the GPS time scale."""
    return (moment.replace(tzinfo=None) - GPS_EPOCH).total_seconds()


def to_calendar(gps_s: float) -> datetime:
    """The date and time on the GPS time scale, with no zone."""
    return GPS_EPOCH + timedelta(seconds=float(gps_s))


def to_iso(gps_s: float) -> str:
    """ISO 8601 text on the GPS time scale, to the nearest second."""
    return to_calendar(round(gps_s)).isoformat()


def local_time_h(gps_s: "Floats", lon_deg: "Floats") -> "Floats":
    """Mean solar time, from 0 to 24."""
    return (gps_s % DAY_S / 3600 + lon_deg / 15) % 24


def leap_seconds(gps_s: float) -> int:
    """GPS time less UTC."""
    return bisect.bisect_right(_LEAP_GPS_S, gps_s)


def newer_leap_seconds(gps_s: float, stated_s: int | None) -> int:
    """The same, or a stated count that leap seconds after the table's last explain. A lower one is merely stale."""
    known_s = leap_seconds(gps_s)
    is_newer = stated_s is not None and known_s == len(_LEAP_GPS_S) and 0 < stated_s - known_s <= MOST_NEW_LEAPS
    return (stated_s or known_s) if is_newer else known_s


def from_utc(moment: datetime, stated_leap_s: int | None = None) -> float:
    """GPS seconds of a civil time. One with no zone is taken as UTC."""
    utc_s = from_calendar(moment.astimezone(UTC) if moment.tzinfo else moment)
    return utc_s + newer_leap_seconds(utc_s + bisect.bisect_right(_LEAP_UTC_S, utc_s), stated_leap_s)


def to_utc(gps_s: float) -> datetime:
    """The civil time, in UTC."""
    return to_calendar(gps_s - leap_seconds(gps_s)).replace(tzinfo=UTC)


def from_datetime(moment: datetime) -> float:
    """GPS seconds of a time that a user typed: civil time if it has a zone, otherwise GPS time."""
    return from_utc(moment) if moment.tzinfo else from_calendar(moment)


def nearest(cyclic_s: float, near_s: float, period_s: float) -> float:
    """The time closest to `near_s` that is `cyclic_s` into a week, a day or another period."""
    return cyclic_s + round((near_s - cyclic_s) / period_s) * period_s
