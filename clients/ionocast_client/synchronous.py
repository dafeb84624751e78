"""The client for programs without asyncio. Its own thread runs an AsyncClient, so alerts arrive while you compute."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Iterator
from typing import Self, TypeVar

from ionocast.formats.sbas.logs import Stamped
from ionocast.model.slant import SlantGrid
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import Grid
from ionocast_client.asynchronous import AsyncClient
from ionocast_client.receiver import LastHeard, LocalCorrector

_Result = TypeVar("_Result")


class Client(LocalCorrector):
    """`AsyncClient` with methods that block. Use it with `with`, and call `subscribe`, `poll` or `refresh`."""

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        bbox: tuple[float, float, float, float] | None = None,
        max_silence_s: float = 60.0,
        slant: bool = False,
    ) -> None:
        self._inner = AsyncClient(url, key, bbox=bbox, max_silence_s=max_silence_s, slant=slant)
        self._max_silence_s, self._wants_slant = max_silence_s, slant
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="ionocast client", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _word(self) -> LastHeard:
        return self._inner._word

    @property
    def gaps(self) -> int:
        """How often the service has said that grids were lost to this subscriber."""
        return self._inner.gaps

    def close(self) -> None:
        """Stop following, close the connections and end the thread."""
        if not self._loop.is_closed():
            self._wait_for(self._inner.close)
            self._wait_for(self._loop.shutdown_asyncgens)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def subscribe(self, after: int | None = None) -> None:
        """Follow the WebSocket in the background, reconnecting without a gap. `after` is a sequence to resume from."""
        self._call(lambda: self._inner.subscribe(after))

    def poll(self, interval_s: float = 5.0) -> None:
        """Call `refresh` in the background. It asks more often if the service says so."""
        self._call(lambda: self._inner.poll(interval_s))

    def refresh(self) -> None:
        """Ask once for the grid in force. Raises ServiceError on a failure."""
        self._wait_for(self._inner.refresh)

    def grid_at(self, gps_s: float) -> Grid | None:
        """The grid that was in force at a time, or None if the history has none."""
        return self._wait_for(lambda: self._inner.grid_at(gps_s))

    def slant_at(self, gps_s: float) -> SlantGrid | None:
        """The slant outlet's state at a time, or None if the history has none."""
        return self._wait_for(lambda: self._inner.slant_at(gps_s))

    def satellites_at(self, gps_s: float | None = None) -> SatelliteCorrections | None:
        """The satellite corrections in force at a time, or now. See `AsyncClient.satellites_at`."""
        return self._wait_for(lambda: self._inner.satellites_at(gps_s))

    def sbas_frames(self, from_gps_s: float, to_gps_s: float) -> list[Stamped]:
        """The messages of the complete SBAS stream whose frames have ended in a span of up to a day."""
        return self._wait_for(lambda: self._inner.sbas_frames(from_gps_s, to_gps_s))

    def history_span_gps_s(self) -> tuple[float, float]:
        """From when to when the service can be asked for corrections."""
        return self._wait_for(self._inner.history_span_gps_s)

    def wait(self, timeout_s: float | None = None) -> Grid:
        """The grid in force, as soon as there is one. Raises NoGridError if there is still none after `timeout_s`."""
        return self._wait_for(lambda: self._inner.wait(timeout_s))

    def updates(self, timeout_s: float | None = None) -> Iterator[Grid]:
        """Each grid received, once and in order. See `AsyncClient.updates`."""
        grids = self._inner.updates(timeout_s)
        while True:
            yield self._wait_for(grids.__anext__)

    def _call(self, action: Callable[[], None]) -> None:
        async def on_the_loop() -> None:
            action()

        self._wait_for(on_the_loop)

    def _wait_for(self, start: Callable[[], Awaitable[_Result]]) -> _Result:
        async def on_the_loop() -> _Result:
            return await start()

        future = asyncio.run_coroutine_threadsafe(on_the_loop(), self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C
