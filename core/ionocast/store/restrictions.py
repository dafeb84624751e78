"""Operators' restrictions, in force and lately ended. A new run of the clock keeps them."""

import time
from collections.abc import Sequence

from ionocast.network.restrictions import Restriction
from ionocast.packing import pack
from ionocast.store.keys import Command, StoreSection, unpack_sound


class StoredRestrictions(StoreSection):
    """One that is taken back is marked, not removed, so one that is missing has been lost."""

    async def put(self, restrictions: Sequence[Restriction], forget: Sequence[Restriction] = ()) -> None:
        """Add or replace some, and remove others that ended long ago."""
        commands: list[Command] = [("HSET", self._keys.restrictions, one.id, pack(one)) for one in restrictions]
        commands += (("HDEL", self._keys.restrictions, one.id) for one in forget)
        await self._together([*commands, ("SET", self._keys.restriction_version, time.time_ns())])

    async def version(self) -> int:
        """A number that changes with every write."""
        return int(await self._call("GET", self._keys.restriction_version) or 0)

    async def load(self) -> list[Restriction]:
        """Oldest first."""
        stored = unpack_sound(Restriction, await self._call("HVALS", self._keys.restrictions))
        return sorted(stored, key=lambda one: (one.since_gps_s, one.id))
