"""What every long-running role needs: a clean stop, and patience with Redis."""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from ionocast.store import Store, StoreError
from ionocast_workers.pulse import note_step

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


def run_until_signal(work: Callable[[asyncio.Event], Awaitable[_Result]]) -> _Result:
    """Run `work(stop)`. SIGINT and SIGTERM set `stop`, and leave it to the work to drain and return."""

    async def main() -> _Result:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        return await work(stop)

    return asyncio.run(main())


async def pause(stop: asyncio.Event, duration_s: float) -> bool:
    """Sleep, but no longer than until `stop` is set. Returns whether it is."""
    with suppress(TimeoutError):
        await asyncio.wait_for(stop.wait(), max(duration_s, 0))
    return stop.is_set()


class StoreRetry:
    """Repeats calls to the store until they work, and logs an outage once."""

    def __init__(self, store: Store, stop: asyncio.Event) -> None:
        self._store, self._stop = store, stop
        self.errors = 0

    async def __call__(self, call: Callable[[], Awaitable[_Result]]) -> _Result:
        """The call's result. Its StoreError is raised only once the role is stopping."""
        cause = ""
        while True:
            note_step()
            try:
                result = await call()
            except StoreError as error:
                self.errors += 1
                if not cause:
                    _log.error("%s failed, trying again until it works: %s", self._store.description, error)
                cause = repr(error)
                if await pause(self._stop, 0.5):
                    raise
            else:
                if cause:
                    _log.info("%s works again", self._store.description)
                return result
