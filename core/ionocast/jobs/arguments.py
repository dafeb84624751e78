"""The forms in which a caller may give times, days, orbits, stations and satellites."""

import math
from collections.abc import Iterable
from datetime import date, datetime

import numpy as np

from ionocast.arrays import BoolArray
from ionocast.errors import InputError
from ionocast.files.opening import AnyPaths
from ionocast.files.orbits import read_orbits
from ionocast.files.recordings import StationFiles, station_named, station_names
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, SYSTEM_LETTERS, satellite_id, system_of
from ionocast.gnss.time import from_datetime

AnyTime = float | str | datetime
"""GPS seconds, or a date and time: GPS time unless it has a zone."""
AnyDay = str | date
AnyOrbits = Orbits | AnyPaths


def as_gps_s(time: AnyTime | None, name: str) -> float | None:
    """`name` is the argument's, for the error."""
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        raise InputError(f"{name}: {time!r} is not an ISO 8601 time, such as 2024-03-20T15:00") from None
    if isinstance(moment, datetime):
        return from_datetime(moment)
    if moment is not None and not math.isfinite(moment):
        raise InputError(f"{name}: {moment} is not a time")
    return moment


def as_day(day: AnyDay | None) -> date | None:
    """The day on which RTCM recordings that state no week begin."""
    try:
        return date.fromisoformat(day) if isinstance(day, str) else day.date() if isinstance(day, datetime) else day
    except ValueError:
        raise InputError(f"date: {day!r} is not a day, such as 2024-03-20") from None


def as_orbits(orbits: AnyOrbits, day: date | None = None) -> Orbits:
    """Orbits that have been read already, or those of some files and folders."""
    return orbits if isinstance(orbits, Orbits) else read_orbits(orbits, day)


def as_names(names: str | Iterable[str]) -> list[str]:
    """One station's name, or several."""
    return [names] if isinstance(names, str) else list(names)


def monitors_among(stations: list[StationFiles], configured: Iterable[str], typed: Iterable[str]) -> tuple[str, ...]:
    """The monitors by their recorded names. A configured one may have no files, and a typed one must have."""
    present = [name for one in configured if (name := station_named(stations, one))]
    return tuple(dict.fromkeys(present + station_names(stations, typed)))


def satellites_named(names: str) -> BoolArray:
    """By satellite number, whether it is among systems and satellites such as "R,G05,G07"."""
    named = np.zeros(SATELLITE_SLOTS, bool)
    for name in names.replace(",", " ").upper().split():
        if len(name) == 1 and name in SYSTEM_LETTERS:
            named[system_of(np.arange(SATELLITE_SLOTS)) == SYSTEM_LETTERS.index(name) + 1] = True
        else:
            named[satellite_id(name)] = True
    return named
