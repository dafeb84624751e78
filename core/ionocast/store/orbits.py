"""Orbits that one worker has heard, or a replay has read, for all to use."""

import time

from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import DAY_S
from ionocast.packing import pack
from ionocast.store.keys import Command, StoreSection, unpack_sound

_MOST_SHARES = 64


class SharedOrbits(StoreSection):
    """Each worker has a share of its own, so none overwrites what another has heard."""

    async def share(self, name: str, orbits: Orbits) -> None:
        """Replace this worker's share, and remove those that dead workers left."""
        keys, now_s = self._keys, time.time()
        *_, old, surplus = await self._together(
            [
                ("HSET", keys.orbits, name, pack(orbits)),
                ("ZADD", keys.orbit_times, now_s, name),
                # A time, not a count: it still changes after Redis has lost its data
                ("SET", keys.orbit_version, time.time_ns()),
                ("ZRANGEBYSCORE", keys.orbit_times, "-inf", now_s - DAY_S),
                ("ZRANGE", keys.orbit_times, 0, -_MOST_SHARES - 1),
            ]
        )
        if gone := [*old, *surplus]:
            removals: list[Command] = [("HDEL", keys.orbits, *gone), ("ZREM", keys.orbit_times, *gone)]
            await self._together(removals)

    async def version(self) -> int:
        """A number that changes with every share."""
        return int(await self._call("GET", self._keys.orbit_version) or 0)

    async def load(self) -> list[Orbits]:
        """Every share."""
        return unpack_sound(Orbits, await self._call("HVALS", self._keys.orbits))
