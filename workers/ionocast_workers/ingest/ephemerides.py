"""Ephemerides from any stream of any worker, for all stations."""

from collections.abc import Sequence

from ionocast.gnss.orbits import Orbits
from ionocast.store import Store

_KEPT_S = 6 * 3600.0


class CommonOrbits:
    """What this worker has heard, joined with the other shares in Redis."""

    def __init__(self, store: Store, worker: str) -> None:
        self._store, self._worker = store, worker
        self._own = self._shared = self.orbits = Orbits()
        self._version = 0

    def hear(self, heard: Sequence[Orbits], now_gps_s: float) -> None:
        """Use new records at once. Those far from the present are dropped."""
        if heard:
            self._own = Orbits.merge([self._own, *heard]).around(now_gps_s, _KEPT_S)
            self.orbits = Orbits.merge([self._shared, self._own])

    async def exchange(self) -> None:
        """Fetch what is new in Redis, and share what it lacks, as it may again after losing its data."""
        version = await self._store.orbits.version()
        if version != self._version:
            self._shared, self._version = Orbits.merge(await self._store.orbits.load()), version
            self.orbits = Orbits.merge([self._shared, self._own])
        if _records(self.orbits) > _records(self._shared):
            await self._store.orbits.share(self._worker, self._own)


def _records(orbits: Orbits) -> int:
    return len(orbits.kepler) + len(orbits.glonass)
