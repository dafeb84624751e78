"""Sharing the stations among ingest workers."""

import math
import time
from collections.abc import Awaitable, Callable, Sequence

from ionocast.store import Lease, Store, worker_name

ROLE = "ingest"
_PREFIX = "station:"


class Share:
    """This worker's stations: an even part of those that the workers with the same list have between them."""

    def __init__(self, store: Store, stations: Sequence[str], lease_s: float) -> None:
        self._store, self._lease_s, self.listed, self.worker = store, lease_s, list(stations), worker_name(ROLE)
        self._leases: list[Lease] = []
        self._renewed_s, self._cautious_until_s = math.inf, -math.inf

    @property
    def stations(self) -> set[str]:
        """Those that it holds."""
        return _stations(self._leases)

    async def balance(self, hand_on: Callable[[set[str]], Awaitable[None]]) -> None:
        """Renew the leases, and take free stations up to an even part. Those above it go to `hand_on`, then free."""
        leases, beats = self._store.leases, await self._store.workers.alive(ROLE)
        listed, names = set(self.listed), [_PREFIX + name for name in self.listed]
        team = {beat.name for beat in beats if beat.stations and set(beat.stations.names) == listed} | {self.worker}
        if removed := [lease for lease in self._leases if lease.name.removeprefix(_PREFIX) not in listed]:
            await leases.release(removed)
            self._leases = [lease for lease in self._leases if lease not in removed]
        part, had = math.ceil(len(names) / len(team)), [lease.name for lease in self._leases]
        self._leases = await leases.renew(self._leases, self._lease_s)
        if len(self._leases) < len(had) or time.monotonic() - self._renewed_s > self._lease_s / 2:
            # After an outage of Redis the others only seem dead. Give them time to claim what they had.
            self._cautious_until_s = time.monotonic() + self._lease_s / 2
        self._renewed_s = time.monotonic()
        if surplus := self._leases[part:]:
            await hand_on(_stations(surplus))
            await leases.release(surplus)
            del self._leases[part:]
        elif len(self._leases) < part:
            wanted = had if time.monotonic() < self._cautious_until_s else names
            taken = await leases.holders(wanted)
            free = [name for name in wanted if name not in taken][: part - len(self._leases)]
            self._leases += await leases.acquire(free, self.worker, self._lease_s)

    async def leave(self) -> None:
        """Free everything at once."""
        await self._store.leases.release(self._leases)
        await self._store.workers.leave(self.worker)


def _stations(leases: Sequence[Lease]) -> set[str]:
    return {lease.name.removeprefix(_PREFIX) for lease in leases}
