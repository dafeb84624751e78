"""Broadcast orbits and clocks. Times are GPS seconds for every system, and angles are radians."""

import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray
from ionocast.gnss.geodesy import EARTH_ROTATION_RAD_S
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.gnss.time import BEIDOU_LAG_S, WEEK_S

NO_RECORD = -1
Record = dict[str, Any]
"""One ephemeris, by the names of its table's columns."""

# How long before and after its reference time a record serves. Beyond that, errors soon grow to tens of metres.
_REACH_H: dict[int, tuple[float, float]] = {
    System.GPS: (2, 2),
    System.GLONASS: (0.5, 0.5),
    System.GALILEO: (1, 3),
    System.BEIDOU: (1, 2),
    System.QZSS: (2, 2),
}
_EARLIEST_S, _LATEST_S = 3600 * np.array([_REACH_H.get(system, (0, 0)) for system in (0, *System)]).T + 60


def is_healthy(sat: int, health: int) -> bool:
    """Of QZSS's six health bits only the first counts: the others also mark signals that are simply switched off."""
    return not (health >> 5 if system_of(sat) == System.QZSS else health)


def checked(record: Record) -> Record:
    """The record, if it is that of a navigation satellite's orbit. Raises ValueError if not."""
    if "sqrt_a" in record:
        plausible = 4000 < record["sqrt_a"] < 8000 and 0 <= record["e"] < 0.5 and abs(record["iode"]) < 1e4
    else:
        plausible = 2.4e7 < math.hypot(*record["position_m"]) < 2.7e7 and -7 <= record["channel"] <= 13
    if not plausible:
        raise ValueError("not the orbit of a navigation satellite")
    return record


def timeline(sat: IntArray, gps_s: FloatArray) -> IntArray:
    """One sortable number for a satellite and a time, to the second."""
    return sat.astype(np.int64) << 34 | np.nan_to_num(gps_s).clip(0, 2**33).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Ephemerides(Columns):
    """What all broadcast records have."""

    sat: IntArray
    toe_gps_s: FloatArray  # the reference time
    sent_gps_s: FloatArray  # when it was first broadcast or heard
    healthy: BoolArray

    LEAD_S: ClassVar[float] = 0  # how long before its reference time a record takes over from the last

    @classmethod
    def of(cls, records: list[Record]) -> Self:
        """A table of records."""
        if not records:
            return cls.empty()
        dtypes: dict[object, type] = {IntArray: np.int16, BoolArray: np.bool_}
        return cls(*(np.array([one[c.name] for one in records], dtypes.get(c.type, float)) for c in fields(cls)))

    def tidied(self) -> Self:
        """Sorted by satellite and time, with the earliest sent of equal records."""
        ordered = self[np.lexsort((self.sent_gps_s, self.toe_gps_s, self.sat))]
        identity = 2 * timeline(ordered.sat, ordered.toe_gps_s) + ordered.healthy
        return ordered[np.sort(np.unique(identity, return_index=True)[1])]

    def reach(self, gps_s: float) -> BoolArray:
        """Whether each record's reference time is near enough to serve at a time."""
        age_s, system = gps_s - self.toe_gps_s, system_of(self.sat)
        return np.asarray((age_s >= -_EARLIEST_S[system]) & (age_s <= _LATEST_S[system]))

    def choose(self, sat: IntArray, gps_s: FloatArray) -> IntArray:
        """The row of tidied records that serves each satellite and time, or NO_RECORD if it is stale or unhealthy.

        The last record whose time has come is preferred to the next, so what arrives later changes no earlier result.
        """
        if not len(self):
            return np.full(len(sat), NO_RECORD)
        after = np.searchsorted(timeline(self.sat, self.toe_gps_s), timeline(sat, gps_s + self.LEAD_S), "right")
        row = np.full(len(sat), NO_RECORD)
        for candidate in (np.minimum(after, len(self) - 1), np.maximum(after - 1, 0)):
            age_s = gps_s - self.toe_gps_s[candidate]
            fits = (
                (self.sat[candidate] == sat)
                & (age_s >= -_EARLIEST_S[system_of(sat)])
                & (age_s <= _LATEST_S[system_of(sat)])
            )
            row = np.where(fits, candidate, row)
        sent = timeline(self.sat, self.sent_gps_s)
        order = np.argsort(sent, kind="stable")
        newest = order[np.maximum(np.searchsorted(sent[order], timeline(sat, gps_s), "right") - 1, 0)]
        warned = (self.sat[newest] == sat) & ~self.healthy[newest] & (self.sent_gps_s[newest] <= gps_s)
        return np.where(self.healthy[row] & ~warned, row, NO_RECORD)


@dataclass(frozen=True, eq=False)
class KeplerEphemerides(Ephemerides):
    """GPS, Galileo, BeiDou and QZSS. Names are the symbols of IS-GPS-200, table 20-III."""

    iode: IntArray
    toc_gps_s: FloatArray
    af0: FloatArray
    af1: FloatArray
    af2: FloatArray
    tgd_s: FloatArray  # of L1, E1 or B1I against this record's clock
    sqrt_a: FloatArray
    e: FloatArray
    m0: FloatArray
    delta_n: FloatArray
    omega: FloatArray
    omega0: FloatArray  # at the start of the system's own week
    omega_dot: FloatArray
    i0: FloatArray
    idot: FloatArray
    cuc: FloatArray
    cus: FloatArray
    crc: FloatArray
    crs: FloatArray
    cic: FloatArray
    cis: FloatArray

    def states(self, gps_s: FloatArray) -> FloatArray:
        """For each record at its own time: X, Y and Z in metres, and the clock in seconds with relativity."""
        beidou = system_of(self.sat) == System.BEIDOU
        gm = np.where(beidou | (system_of(self.sat) == System.GALILEO), 3.986004418e14, 3.986005e14)
        spin_rad_s, age_s = np.where(beidou, 7.292115e-5, EARTH_ROTATION_RAD_S), gps_s - self.toe_gps_s
        mean = eccentric = self.m0 + (np.sqrt(gm) / self.sqrt_a**3 + self.delta_n) * age_s
        for _ in range(4):
            eccentric = eccentric - (eccentric - self.e * np.sin(eccentric) - mean) / (1 - self.e * np.cos(eccentric))
        argument = self.omega + np.arctan2(np.sqrt(1 - self.e**2) * np.sin(eccentric), np.cos(eccentric) - self.e)
        sine, cosine = np.sin(2 * argument), np.cos(2 * argument)
        argument = argument + self.cus * sine + self.cuc * cosine
        radius_m = self.sqrt_a**2 * (1 - self.e * np.cos(eccentric)) + self.crs * sine + self.crc * cosine
        inclination = self.i0 + self.idot * age_s + self.cis * sine + self.cic * cosine

        # BeiDou's geostationary elements are given in a frame that is tilted by 5 degrees and does not turn.
        stationary = beidou & ((self.sat % 100 <= 5) | (self.sat % 100 >= 59))
        toe_of_week_s = (self.toe_gps_s - BEIDOU_LAG_S * beidou) % WEEK_S
        node = self.omega0 + self.omega_dot * age_s - spin_rad_s * (toe_of_week_s + age_s * ~stationary)
        across_m, z_m = _turned(radius_m * np.sin(argument), 0 * radius_m, inclination)
        x_m, y_m = _turned(radius_m * np.cos(argument), across_m, node)
        if stationary.any():
            y_m, z_m = _turned(y_m, z_m, np.radians(5) * stationary)
            x_m, y_m = _turned(x_m, y_m, -spin_rad_s * age_s * stationary)

        clock_age_s = gps_s - self.toc_gps_s
        relativity_s = -2 * np.sqrt(gm) * self.sqrt_a * self.e * np.sin(eccentric) / SPEED_OF_LIGHT_M_S**2
        return np.stack(
            [x_m, y_m, z_m, self.af0 + (self.af1 + self.af2 * clock_age_s) * clock_age_s + relativity_s], -1
        )


def _turned(a: FloatArray, b: FloatArray, angle: FloatArray) -> tuple[FloatArray, FloatArray]:
    sine, cosine = np.sin(angle), np.cos(angle)
    return a * cosine - b * sine, a * sine + b * cosine


@dataclass(frozen=True, eq=False)
class GlonassEphemerides(Ephemerides):
    """An Earth-fixed state to integrate from (GLONASS ICD, A.3.1.2). Vectors have three columns."""

    channel: IntArray
    clock_s: FloatArray  # minus tau
    clock_rate: FloatArray  # gamma
    position_m: FloatArray
    velocity_m_s: FloatArray
    lunisolar_m_s2: FloatArray

    LEAD_S: ClassVar[float] = 900

    def states(self, gps_s: FloatArray) -> FloatArray:
        """For each record at its own time: X, Y and Z in metres, and the clock in seconds."""
        steps, age_s = 8, gps_s - self.toe_gps_s
        state, pull, step_s = np.vstack([self.position_m.T, self.velocity_m_s.T]), self.lunisolar_m_s2.T, age_s / steps
        for _ in range(steps):  # Runge-Kutta
            k1 = glonass_rates(state, pull)
            k2 = glonass_rates(state + k1 * step_s / 2, pull)
            k3 = glonass_rates(state + k2 * step_s / 2, pull)
            state = state + (k1 + 2 * (k2 + k3) + glonass_rates(state + k3 * step_s, pull)) * step_s / 6
        return np.vstack([state[:3], self.clock_s + self.clock_rate * age_s]).T


def glonass_rates(state: FloatArray, lunisolar_m_s2: FloatArray) -> FloatArray:
    """The time derivative of rows X, Y, Z and their velocities, in PZ-90."""
    gm, j2, radius_m, spin = 3.9860044e14, 1.0826257e-3, 6_378_136.0, 7.292115e-5
    x, y, z, vx, vy, vz = state
    r2 = x * x + y * y + z * z
    gravity, oblate = -gm / (r2 * np.sqrt(r2)), 1.5 * j2 * radius_m**2 / r2
    pull = gravity * (1 + oblate * (1 - 5 * z * z / r2))
    ax, ay = (pull + spin**2) * x + 2 * spin * vy, (pull + spin**2) * y - 2 * spin * vx
    rates = np.array([vx, vy, vz, ax, ay, (pull + 2 * gravity * oblate) * z])
    rates[3:] += lunisolar_m_s2
    return rates
