"""The satellite corrections in force. They are served only while the grid is, since one estimator watches both."""

import asyncio

from ionocast.gnss.time import to_iso
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.store import Store
from ionocast_service.grid_cache import GridCache
from ionocast_service.refusals import Refusal


class SatelliteCache:
    """The estimator's watch report names the newest corrections, so Redis is read only when they have changed."""

    def __init__(self, store: Store, grids: GridCache) -> None:
        self._store, self._grids = store, grids
        self._held: tuple[int, SatelliteCorrections | None] = 0, None  # with their run of the clock
        self._reading = asyncio.Lock()

    async def current(self) -> SatelliteCorrections:
        """Refuses if there are none that may be used."""
        await self._grids.current()
        async with self._reading:
            run, *wanted = self._grids.watched_satellites
            if any(wanted) and not self._holds(run, wanted):
                self._held = int(run), await self._store.satellites.latest()
        if not any(wanted):
            raise Refusal(503, "no_satellite_corrections", "There are none yet. They need broadcast ephemerides.")
        if not (self._holds(run, wanted) and (held := self._held[1])):
            raise Refusal(503, "store_behind", "Redis has lost the newest satellite corrections.")
        if await self._grids.confirm() > held.valid_until_gps_s:
            ended = to_iso(held.valid_until_gps_s)
            raise Refusal(503, "satellites_expired", f"The last satellite corrections timed out at {ended} GPS time.")
        return held

    def _holds(self, run: float, wanted: list[float]) -> bool:
        held_run, held = self._held
        return held is not None and held_run == run and list(held.id) >= wanted

    async def at(self, gps_s: float | None) -> SatelliteCorrections:
        """Those in force at a time, or now."""
        if gps_s is None:
            return await self.current()
        await self._grids.entry_at(gps_s)  # a receiver that names its own time is not asking for history
        if (found := await self._store.satellites.at(gps_s)) is None:
            raise Refusal(404, "not_in_history", f"No satellite corrections were in force at {to_iso(gps_s)} GPS time.")
        _, *wanted = self._grids.watched_satellites
        if list(found.id) < wanted and wanted[0] + (wanted[1] > 0) * 30 <= gps_s:
            raise Refusal(503, "store_behind", "Redis has lost the newest satellite corrections.")
        return found
