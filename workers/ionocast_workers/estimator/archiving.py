"""The archive's work, kept beside the estimator's: a disk that hangs must never hold up an alert."""

import asyncio
import time
from contextlib import suppress

from ionocast.store import Store, StoreError
from ionocast_workers.estimator.archive import Archive
from ionocast_workers.running import pause

_COURTESY_S = 0.25  # enough for a sound disk, so that a fast replay does not outrun the history
_HUNG_S = 30.0


class Archiving:
    """Keeps one Archive at a time up to date."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._archives: list[Archive] = []  # the present one last; the others are still to be finished
        self._spooling: asyncio.Task[None] | None = None
        self._spooling_since_s = 0.0
        self._is_behind = False

    @property
    def is_sound(self) -> bool:
        """Whether the last writes worked, and came to an end."""
        is_hung = self._spooling and not self._spooling.done() and time.monotonic() > self._spooling_since_s + _HUNG_S
        return not is_hung and all(archive.is_sound for archive in self._archives[-1:])

    async def begin(self, archive: Archive) -> None:
        """Go on with another archive."""
        self._archives.append(archive)
        await self.spool()

    async def spool(self) -> None:
        """Have what has been published copied to the disk, waiting for that only a moment."""
        self._is_behind = bool(self._archives)
        if self._is_behind and (self._spooling is None or self._spooling.done()):
            self._spooling, self._spooling_since_s = asyncio.create_task(self._catch_up()), time.monotonic()
            await asyncio.wait([self._spooling], timeout=_COURTESY_S)

    async def _catch_up(self) -> None:
        with suppress(StoreError):  # the next product's turn makes up for it
            while self._is_behind:
                self._is_behind, self._spooling_since_s = False, time.monotonic()
                await self._archives[-1].catch_up(self._store)

    async def keep_files(self, ended: asyncio.Event) -> None:
        """Make the daily files from the spool, until `ended` is set and once more."""
        is_last = False
        while not is_last:
            if is_last := await pause(ended, 1):
                await self.spool()
                await asyncio.gather(*filter(None, [self._spooling]))
            for archive in self._archives[:]:
                is_finished = archive is not self._archives[-1]
                await asyncio.to_thread(archive.refresh, at_once=is_last or is_finished)
                if is_finished:
                    self._archives.remove(archive)
