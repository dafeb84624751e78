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
        self._version, self._unshared = 0, False

    def hear(self, heard: Sequence[Orbits], now_gps_s: float) -> None:
        """Use new records at once. Most are repeats of what other streams have brought."""
        if heard:
            known = len(self._own.kepler) + len(self._own.glonass)
            own = Orbits.merge([self._own, *heard])
            if len(own.kepler) + len(own.glonass) > known:
                self._own, self._unshared = own.around(now_gps_s, _KEPT_S), True
                self.orbits = Orbits.merge([self._own, self._shared])

    async def exchange(self) -> None:
        """Share what is new here, and fetch what is new there."""
        version = await self._store.orbits.version()
        if self._unshared or (self._version and not version):  # or Redis has lost it
            await self._store.orbits.share(self._worker, self._own)
            self._unshared = False
        if version != self._version:
            self._shared, self._version = Orbits.merge(await self._store.orbits.load()), version
            self.orbits = Orbits.merge([self._own, self._shared])
