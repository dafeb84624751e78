"""Writing broadcast records as a RINEX 3.04 navigation file.

Fields that ionocast does not keep, such as the stated accuracy, get nominal values.
"""

from collections.abc import Iterator
from datetime import datetime

from ionocast.formats.rinex.observation_writer import header_line, header_start
from ionocast.gnss.ephemerides import GlonassEphemerides, KeplerEphemerides
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, satellite_name, system_of
from ionocast.gnss.time import BEIDOU_LAG_S, WEEK_S, leap_seconds, to_calendar, to_utc

_BEIDOU_FIRST_WEEK = 1356
_ACCURACY_M = 2.0
_GALILEO_I_NAV = 517  # from E1-B and E5b
_ORBIT = "iode crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot idot"


def navigation_file(orbits: Orbits, gps_s: float, comment: str) -> bytes:
    """All broadcast records and the Klobuchar coefficients. `gps_s` dates the file."""
    lines = [header_start("N: GNSS NAV DATA", gps_s, comment)]
    if orbits.klobuchar:
        for name, values in (("GPSA", orbits.klobuchar.alpha), ("GPSB", orbits.klobuchar.beta)):
            lines.append(header_line(f"{name} " + "".join(f"{value:12.4E}" for value in values), "IONOSPHERIC CORR"))
    lines += [header_line(f"{leap_seconds(gps_s):6d}", "LEAP SECONDS"), header_line("", "END OF HEADER")]
    return "".join([*lines, *_kepler(orbits.kepler), *_glonass(orbits.glonass)]).encode("ascii")


def _record(sat: int, moment: datetime, values: list[float]) -> str:
    fields = [f"{moment:%Y %m %d %H %M %S}", *(f"{value:19.12E}" for value in values)]
    lines = ("".join(fields[at : at + 4]) for at in range(0, len(fields), 4))
    return f"{satellite_name(sat)} " + "\n    ".join(lines) + "\n"


def _kepler(records: KeplerEphemerides) -> Iterator[str]:
    for row, sat in enumerate(records.sat):
        own = {name: float(column[row]) for name, column in vars(records).items()}
        beidou, galileo = system_of(sat) == System.BEIDOU, system_of(sat) == System.GALILEO
        lag_s = BEIDOU_LAG_S * beidou
        week, own["toe"] = divmod(own["toe_gps_s"] - lag_s, WEEK_S)
        values = [own[name] for name in ("af0", "af1", "af2", *_ORBIT.split())]
        values += [_GALILEO_I_NAV * galileo, week - _BEIDOU_FIRST_WEEK * beidou, 0, _ACCURACY_M, 1 - own["healthy"]]
        values += [own["tgd_s"], own["tgd_s"] if galileo or beidou else own["iode"]]
        values += [own["sent_gps_s"] - lag_s - week * WEEK_S, 4 * (system_of(sat) == System.GPS)]
        yield _record(sat, to_calendar(own["toc_gps_s"] - lag_s), values)


def _glonass(records: GlonassEphemerides) -> Iterator[str]:
    for row, sat in enumerate(records.sat):
        sent_s = records.sent_gps_s[row] - leap_seconds(records.sent_gps_s[row])
        values = [records.clock_s[row], records.clock_rate[row], sent_s % WEEK_S]
        vectors = records.position_m, records.velocity_m_s, records.lunisolar_m_s2
        for axis, last in enumerate((not records.healthy[row], records.channel[row], 0)):
            values += [*(vector[row, axis] / 1000 for vector in vectors), last]
        yield _record(sat, to_utc(records.toe_gps_s[row]), values)
