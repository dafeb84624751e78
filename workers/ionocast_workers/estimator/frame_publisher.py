"""Writing the SBAS stream, each frame as it begins, for the API processes to send as it ends."""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import suppress

from ionocast.config.service import SbasSettings
from ionocast.formats.sbas.broadcast import RESUME_S, Broadcaster, mask_problem
from ionocast.products import Alert
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import Grid
from ionocast.store import WATCH_S, Clock, Lease, LeaseLostError, Store, StoreError
from ionocast.tec.rays import EPOCH_S
from ionocast_workers.running import pause

_TICK_S = 0.25
_LONGEST_STEP_S = 1200  # of a replay; after a longer gap the stream begins anew
_log = logging.getLogger(__name__)


class FramePublisher:
    """For one term. In real time it follows the clock; under a faster or marked replay it follows the products."""

    def __init__(self, store: Store, lease: Lease, settings: SbasSettings) -> None:
        self._store, self._lease, self._settings = store, lease, settings
        self.clock, self.closed_gps_s = Clock(), 0.0
        self._broadcaster: Broadcaster | None = None  # none while it may not know what has been sent
        self._grid: Grid | None = None
        self._satellites: SatelliteCorrections | None = None
        self._written_gps_s: int | None = None
        self._is_withdrawn, self._writing = False, asyncio.Lock()

    def hold(self, product: Grid | Alert | SatelliteCorrections) -> None:
        """Use a product from the next frame on."""
        if isinstance(product, SatelliteCorrections):
            self._satellites = product
        else:
            grid = product.grid if isinstance(product, Alert) else product
            if (not self._grid or grid.iodi != self._grid.iodi) and (problem := mask_problem(grid.band)):
                _log.warning("%s", problem)
            self._grid = grid
        if self._broadcaster and not self._is_withdrawn:
            self._broadcaster.take(product)

    def hold_if_new(self, grid: Grid) -> None:
        """For a grid that another estimator published, once this one has caught up with it."""
        if not self._grid or (self._grid.sequence, self._grid.revision) != (grid.sequence, grid.revision):
            self.hold(grid)

    async def take(self, product: Grid | Alert | SatelliteCorrections) -> None:
        """As `hold`, for a product that has just been published."""
        if not self.clock.is_real_time:
            await self._write_until(math.ceil(product.gps_s))
            self._written_gps_s = self._written_gps_s or math.ceil(product.gps_s)
        self.hold(product)

    async def follow(self, is_watched: Callable[[], bool], ended: asyncio.Event) -> None:
        """Until `ended` is set."""
        while not await pause(ended, min(1.005 - self.clock.now_gps_s() % 1, _TICK_S)):
            if self.clock.is_real_time:
                await self._write_until(int(self.clock.now_gps_s()) + 1, is_watched=is_watched())
            elif self.closed_gps_s:
                await self._write_until(int(self.closed_gps_s) + EPOCH_S)

    async def _write_until(self, gps_s: int, *, is_watched: bool = True) -> None:
        async with self._writing:
            if self._written_gps_s is None:
                self._written_gps_s = gps_s - self.clock.is_real_time if self._grid else None
            if self._written_gps_s is None or gps_s <= self._written_gps_s:
                return
            is_late = gps_s - self._written_gps_s > (WATCH_S if self.clock.is_real_time else _LONGEST_STEP_S)
            first_gps_s, self._written_gps_s = gps_s if is_late else self._written_gps_s + 1, gps_s
            broadcaster, self._broadcaster = None if is_late else self._broadcaster, None
            try:
                with suppress(StoreError, LeaseLostError):  # the term reports both
                    await self._write(broadcaster or await self._resumed(first_gps_s), first_gps_s, is_watched)
            except Exception:  # the grids come first
                self._broadcaster = None
                _log.exception("the SBAS stream failed, and begins anew")

    async def _resumed(self, first_gps_s: int) -> Broadcaster:
        broadcaster = Broadcaster(self._settings.prn, self._settings.test_mode)
        broadcaster.resume(await self._store.frames.between(first_gps_s - RESUME_S, first_gps_s - 1))
        self._is_withdrawn = True  # so that it is given the products
        return broadcaster

    async def _write(self, broadcaster: Broadcaster, first_gps_s: int, is_watched: bool) -> None:
        if not is_watched:
            broadcaster.withdraw()
        elif self._is_withdrawn:
            for product in (self._grid, self._satellites):
                if product:
                    broadcaster.take(product)
        self._is_withdrawn, seconds = not is_watched, range(first_gps_s, (self._written_gps_s or 0) + 1)
        frames, self._broadcaster = [(float(second), broadcaster.message(second)) for second in seconds], broadcaster
        is_own = False
        try:
            is_own = await self._store.publish_frames(self._lease, frames)
        finally:
            self._broadcaster = broadcaster if is_own else None
