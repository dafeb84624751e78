"""Where the satellites are, from whatever mix of precise and broadcast orbits is at hand."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.ephemerides import NO_RECORD, GlonassEphemerides, KeplerEphemerides, timeline
from ionocast.gnss.klobuchar import Klobuchar
from ionocast.gnss.precise import PreciseOrbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, System, system_of
from ionocast.gnss.signals import UNKNOWN_CHANNEL
from ionocast.gnss.time import DAY_S

_CHANNEL_LIFE_S = 2 * DAY_S


@dataclass(frozen=True, eq=False)
class Orbits:
    """Precise orbits serve where they reach, broadcast ones elsewhere. NaN is unknown, stale or unhealthy.

    Methods take one satellite and time in each row. A row's result does not depend on the others.
    """

    precise: PreciseOrbits = field(default_factory=PreciseOrbits.empty)
    kepler: KeplerEphemerides = field(default_factory=KeplerEphemerides.empty)
    glonass: GlonassEphemerides = field(default_factory=GlonassEphemerides.empty)
    klobuchar: Klobuchar | None = None

    def __post_init__(self) -> None:
        for name in ("precise", "kepler", "glonass"):
            object.__setattr__(self, name, getattr(self, name).tidied())

    @classmethod
    def merge(cls, parts: Iterable["Orbits"]) -> Self:
        """All the records of the parts. Of equal ones the first stands."""
        parts = list(parts)
        return cls(
            PreciseOrbits.concatenate([part.precise for part in parts]),
            KeplerEphemerides.concatenate([part.kepler for part in parts]),
            GlonassEphemerides.concatenate([part.glonass for part in parts]),
            next((part.klobuchar for part in parts if part.klobuchar), None),
        )

    def around(self, gps_s: float, reach_s: float) -> Self:
        """With only the broadcast records near a time."""
        kepler = self.kepler[abs(self.kepler.toe_gps_s - gps_s) <= reach_s]
        return replace(self, kepler=kepler, glonass=self.glonass[abs(self.glonass.toe_gps_s - gps_s) <= reach_s])

    @property
    def satellites(self) -> IntArray:
        """Every satellite that has a record."""
        return np.unique(np.concatenate([self.precise.sat, self.kepler.sat, self.glonass.sat])).astype(np.int16)

    def positions_m(self, sat: IntArray, gps_s: FloatArray) -> FloatArray:
        """Three columns, in the Earth-fixed frame of that same time."""
        position_m = self.precise.positions_m(sat, gps_s)
        lacking = np.isnan(position_m[:, 0])
        position_m[lacking] = self._broadcast(sat[lacking], gps_s[lacking])[:, :3]
        return position_m

    def clocks_s(self, sat: IntArray, gps_s: FloatArray) -> FloatArray:
        """The satellite's clock less system time, relativity included and group delay not."""
        clock_s = self.precise.clocks_s(sat, gps_s)
        lacking = np.isnan(clock_s)
        clock_s[lacking] = self._broadcast(sat[lacking], gps_s[lacking])[:, 3]
        return clock_s

    def group_delays_s(self, sat: IntArray, gps_s: FloatArray) -> FloatArray:
        """What to subtract from the clock for L1, E1 or B1I alone; NaN with no broadcast record."""
        return np.append(self.kepler.tgd_s, np.nan)[self.kepler.choose(sat, gps_s)]

    def glonass_channels(self, sat: IntArray) -> IntArray:
        """From each satellite's newest record, or UNKNOWN_CHANNEL."""
        channels = np.full(SATELLITE_SLOTS, UNKNOWN_CHANNEL, np.int8)
        channels[self.glonass.sat] = self.glonass.channel
        return channels[sat]

    def channels_at(self, sat: IntArray, gps_s: FloatArray, stated: IntArray) -> IntArray:
        """The frequency channel of each row: from a record of those days, else as stated, else from any record.

        A header is typed by hand and goes stale, but a slot's channel changes over the months.
        """
        records, rows = self.glonass, np.flatnonzero(system_of(sat) == System.GLONASS)
        if not (len(records) and len(rows)):
            return stated
        sat, gps_s, channel = sat[rows], gps_s[rows], stated.copy()
        after = np.searchsorted(timeline(records.sat, records.toe_gps_s), timeline(sat, gps_s), "right")
        found = np.where(stated[rows] == UNKNOWN_CHANNEL, self.glonass_channels(sat), stated[rows])
        for record in (after.clip(max=len(records) - 1), (after - 1).clip(0)):
            is_near = (records.sat[record] == sat) & (abs(records.toe_gps_s[record] - gps_s) <= _CHANNEL_LIFE_S)
            found = np.where(is_near, records.channel[record], found)
        channel[rows] = found
        return channel

    def _broadcast(self, sat: IntArray, gps_s: FloatArray) -> FloatArray:
        states = np.full((len(sat), 4), np.nan)
        for records in (self.kepler, self.glonass):
            if len(sat) and len(records):
                row = records.choose(sat, gps_s)
                if (found := row != NO_RECORD).any():
                    states[found] = records[row[found]].states(gps_s[found])
        return states
