"""The service clock, by which every role judges whether a grid is still in force."""

import math
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from enum import StrEnum
from typing import Self

from ionocast.gnss.time import from_utc
from ionocast.packing import pack
from ionocast.store.keys import StoreSection, unpack_if_sound


class Source(StrEnum):
    """Where the observations come from."""

    LIVE = "live"
    REPLAYED = "replayed"
    SIMULATED = "simulated"


@dataclass(frozen=True)
class Clock:
    """Live, the wall clock. Under a replay, the data's time: it runs at the replay's speed, but never far ahead of it.

    Once the replay stalls or ends it runs on at one second a second, so the last grid times out like any other.
    """

    source: Source = Source.LIVE
    run: int = 0  # tells one replay from the next; 0 is live
    gps_s: float = 0.0  # its reading at `unix_s`
    unix_s: float = 0.0
    speed: float = 1.0
    until_gps_s: float = 0.0  # where it drops to real time, unless the replay sets it again
    marked: bool = False  # the replay says in the stream when an epoch is whole, so the estimator needs no deadline

    @classmethod
    def fed(cls, source: Source, gps_s: float, speed: float = 1.0, *, run: int = 0, marked: bool = False) -> Self:
        """A clock that reads `gps_s` now, and keeps its speed."""
        return cls(source, run, gps_s, time.time(), speed, math.inf, marked)

    def moved(self, gps_s: float, ahead_s: float) -> Self:
        """This clock reading `gps_s` now, and keeping its speed for only `ahead_s` more of the data's time."""
        return replace(self, gps_s=gps_s, unix_s=time.time(), until_gps_s=gps_s + ahead_s)

    def at_gps_s(self, unix_s: float) -> float:
        """The reading at a wall-clock time."""
        if self.source == Source.LIVE:
            return from_utc(datetime.fromtimestamp(unix_s, UTC))
        elapsed_s = max(0.0, unix_s - self.unix_s)
        fast_s = min(elapsed_s, (self.until_gps_s - self.gps_s) / self.speed)
        return self.gps_s + fast_s * self.speed + elapsed_s - fast_s

    def now_gps_s(self) -> float:
        """The reading now."""
        return self.at_gps_s(time.time())

    @property
    def is_real_time(self) -> bool:
        """Whether data come by the clock, one second a second. Otherwise the clock follows a replay's steps."""
        return self.speed == 1 and not self.marked

    def rate(self) -> float:
        """Seconds that it advances in one second of the wall clock, at present."""
        return self.speed if self.now_gps_s() < self.until_gps_s else 1.0


def clock_of(stored: bytes | None) -> Clock:
    """The clock in stored bytes. With none it is the wall clock, by which any old grid has timed out."""
    return unpack_if_sound(Clock, stored) or Clock()


class StoredClock(StoreSection):
    """The clock that all roles share."""

    async def read(self) -> Clock:
        """The clock as last set."""
        return clock_of(await self._call("GET", self._keys.clock))

    async def set(self, clock: Clock) -> None:
        """Set it for everyone."""
        await self._call("SET", self._keys.clock, pack(clock))
