"""Messages 1019, 1020, 1042, 1044, 1045 and 1046, to and from ephemeris records."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from ionocast.formats.rtcm.tables import write_fields
from ionocast.formats.rtcm.times import MOSCOW_AHEAD_S
from ionocast.gnss.ephemerides import Record, checked, is_healthy
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S, leap_seconds, nearest, to_calendar

GLONASS_MESSAGE = 1020
_ORBIT = "crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot tgd_s"
_SEMICIRCLES = ("delta_n", "m0", "omega0", "i0", "omega", "omega_dot", "idot")


@dataclass(frozen=True)
class _Layout:
    system: System
    first_week: int  # the GPS week of the system's week 0
    weeks: int  # after which its count wraps
    fields: dict[str, int]  # data field numbers
    health_fields: tuple[int, ...]


def _fields(first_of_orbit: int, **others: int) -> dict[str, int]:
    return {name: field for field, name in enumerate(_ORBIT.split(), first_of_orbit)} | others


_GALILEO = _fields(297, number=252, week=289, iode=290, idot=292, toc=293, af2=294, af1=295, af0=296)
_LAYOUTS = {
    1019: _Layout(
        System.GPS, 0, 1024, _fields(86, number=9, week=76, idot=79, iode=71, toc=81, af2=82, af1=83, af0=84), (102,)
    ),
    1042: _Layout(
        System.BEIDOU,
        1356,
        8192,
        _fields(498, number=488, week=489, idot=491, iode=492, toc=493, af2=494, af1=495, af0=496),
        (515,),
    ),
    1044: _Layout(
        System.QZSS,
        0,
        1024,
        _fields(435, number=429, toc=430, af2=431, af1=432, af0=433, iode=434, idot=450, week=452, tgd_s=455),
        (454,),
    ),
    1045: _Layout(System.GALILEO, 1024, 4096, _GALILEO, (314, 315)),
    1046: _Layout(System.GALILEO, 1024, 4096, _GALILEO | {"tgd_s": 313}, (316, 317, 287, 288)),
}
EPHEMERIS_MESSAGES = (*_LAYOUTS, GLONASS_MESSAGE)
_GLONASS_VECTORS = {"velocity_m_s": (111, 114, 117), "position_m": (112, 115, 118), "lunisolar_m_s2": (113, 116, 119)}


def _units(system: System) -> dict[str, float]:
    return dict.fromkeys(_SEMICIRCLES, math.pi) | ({"tgd_s": 1e-9} if system == System.BEIDOU else {})


def stated_time_s(number: int, values: Mapping[str, Any]) -> tuple[float, float]:
    """A Keplerian message's reference time if its week count has never wrapped, and the period of that wrap."""
    layout = _LAYOUTS[number]
    week, toe_s = (values[f"DF{layout.fields[name]:03d}"] for name in ("week", "toe"))
    return (layout.first_week + week) * WEEK_S + toe_s, layout.weeks * WEEK_S


def read_ephemeris(number: int, values: Mapping[str, Any], now_gps_s: float, leap_s: int | None = None) -> Record:
    """The record of a message heard at a time. An old one keeps its own date. Raises ValueError for a non-orbit."""
    if number == GLONASS_MESSAGE:
        return _read_glonass(values, now_gps_s, leap_seconds(now_gps_s) if leap_s is None else leap_s)
    layout, units = _LAYOUTS[number], _units(_LAYOUTS[number].system)
    record = {name: values[f"DF{field:03d}"] * units.get(name, 1) for name, field in layout.fields.items()}
    stated_s, period_s = stated_time_s(number, values)
    toe_s = nearest(stated_s, now_gps_s, period_s)
    # The week is that of transmission, which at the turn of a week is not that of the reference time.
    if min(now_gps_s % WEEK_S, -now_gps_s % WEEK_S) < 4 * 3600 and abs(abs(toe_s - now_gps_s) - WEEK_S) < 4 * 3600:
        toe_s = nearest(toe_s, now_gps_s, WEEK_S)
    sat, lag_s = 100 * layout.system + record["number"], BEIDOU_LAG_S * (layout.system == System.BEIDOU)
    if not record["number"]:
        raise ValueError("it names no satellite")
    return checked(record) | {
        "sat": sat,
        "toe_gps_s": toe_s + lag_s,
        "toc_gps_s": nearest(record["toc"], toe_s, WEEK_S) + lag_s,
        "sent_gps_s": min(now_gps_s, toe_s + 4 * 3600),
        "healthy": all(is_healthy(sat, values[f"DF{field:03d}"]) for field in layout.health_fields),
    }


def _day_in_four_years(moscow_s: float) -> int:
    moment = to_calendar(moscow_s)
    return (moment - datetime(moment.year // 4 * 4, 1, 1)).days + 1


def _read_glonass(values: Mapping[str, Any], now_gps_s: float, leap_s: int) -> Record:
    if not values["DF038"]:
        raise ValueError("it names no satellite")
    ahead_s = MOSCOW_AHEAD_S - leap_s
    moscow_s = nearest(900 * values["DF110"], now_gps_s + ahead_s, DAY_S)
    if values["DF129"]:  # the day on which it was sent, where the satellite gives it
        days_old = (_day_in_four_years(moscow_s) - values["DF129"] + 1) % 1461 - 1
        at_midnight = abs(days_old) == 1 and min(moscow_s % DAY_S, -moscow_s % DAY_S) <= 1800
        moscow_s -= 0 if at_midnight else days_old * DAY_S
    record = {name: [1000 * values[f"DF{field}"] for field in axes] for name, axes in _GLONASS_VECTORS.items()}
    return checked(
        record
        | {
            "sat": 100 * System.GLONASS + values["DF038"],
            "toe_gps_s": moscow_s - ahead_s,
            "sent_gps_s": min(now_gps_s, moscow_s - ahead_s + 1800),
            "healthy": not values["DF108"],
            "channel": values["DF040"] - 7,
            "clock_s": -values["DF124"] * 2.0**-30,
            "clock_rate": values["DF121"] * 2.0**-40,
        }
    )


def write_ephemerides(orbits: Orbits) -> Iterator[bytes]:
    """A frame for each broadcast record."""
    for table in (orbits.kepler, orbits.glonass):
        for row in range(len(table)):
            record = {column.name: getattr(table, column.name)[row].tolist() for column in fields(table)}
            yield _write_kepler(record) if table is orbits.kepler else _write_glonass(record)


def _write_kepler(record: Record) -> bytes:
    number, layout = next(entry for entry in _LAYOUTS.items() if entry[1].system == system_of(record["sat"]))
    lag_s, units = BEIDOU_LAG_S * (layout.system == System.BEIDOU), _units(layout.system)
    week, toe_s = divmod(record["toe_gps_s"] - lag_s, WEEK_S)
    times = {"week": week - layout.first_week, "toe": toe_s, "toc": (record["toc_gps_s"] - lag_s) % WEEK_S}
    record = record | times | {"number": record["sat"] % 100}
    values = {f"DF{field:03d}": record[name] / units.get(name, 1) for name, field in layout.fields.items()}
    values[f"DF{layout.health_fields[0]:03d}"] = 0 if record["healthy"] else -1
    return write_fields(number, values | dict.fromkeys(("DF085", "DF456"), record["iode"]))


def _write_glonass(record: Record) -> bytes:
    moscow_s = record["toe_gps_s"] + MOSCOW_AHEAD_S - leap_seconds(record["toe_gps_s"])
    hours, minutes = divmod(round(moscow_s % DAY_S) // 60, 60)
    values = {
        f"DF{field}": axis / 1000
        for name, axes in _GLONASS_VECTORS.items()
        for field, axis in zip(axes, record[name], strict=True)
    }
    values |= {"DF038": record["sat"] % 100, "DF040": record["channel"] + 7, "DF108": not record["healthy"]}
    values |= {
        "DF107": hours << 7 | minutes << 1,
        "DF110": moscow_s % DAY_S / 900,
        "DF129": _day_in_four_years(moscow_s),
    }
    values |= {"DF124": -record["clock_s"] * 2**30, "DF121": record["clock_rate"] * 2**40}
    return write_fields(GLONASS_MESSAGE, values)
