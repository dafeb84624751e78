"""Sharing the stations among ingest workers."""

import math
import zlib
from collections.abc import Sequence

from ionocast.store import Lease, Store, worker_name

ROLE = "ingest"
_PREFIX = "station:"


class Share:
    """This worker's stations: an even part of those that the workers with the same list have between them."""

    def __init__(self, store: Store, stations: Sequence[str], lease_s: float) -> None:
        self._store, self._names, self._lease_s = store, [_PREFIX + name for name in stations], lease_s
        self._team = f"-{zlib.crc32(' '.join(sorted(stations)).encode()):08x}"
        self.worker = worker_name(ROLE) + self._team
        self._leases: list[Lease] = []

    @property
    def stations(self) -> set[str]:
        """Those that it holds."""
        return {lease.name.removeprefix(_PREFIX) for lease in self._leases}

    async def balance(self) -> None:
        """Renew the leases, give up what is above an even part, and take free stations up to it."""
        leases, beats = self._store.leases, await self._store.workers.alive(ROLE)
        team = {beat.name for beat in beats if beat.name.endswith(self._team)} | {self.worker}
        part = math.ceil(len(self._names) / len(team))
        self._leases = await leases.renew(self._leases, self._lease_s)
        if len(self._leases) > part:
            self._leases, surplus = self._leases[:part], self._leases[part:]
            await leases.release(surplus)
        elif len(self._leases) < part:
            taken = await leases.holders(self._names)
            free = [name for name in self._names if name not in taken][: part - len(self._leases)]
            self._leases += await leases.acquire(free, self.worker, self._lease_s)

    async def leave(self) -> None:
        """Free everything at once."""
        await self._store.leases.release(self._leases)
        await self._store.workers.leave(self.worker)
