"""The stations that push: their bytes come through the API's caster and Redis."""

import asyncio
import math
import time
from contextlib import aclosing, suppress
from dataclasses import dataclass

from ionocast.store import PushedPiece, Store, StoreError
from ionocast_workers.ingest.client import LinkState
from ionocast_workers.ingest.station import StationStream
from ionocast_workers.running import pause

_WAIT_S = 0.25
_REPLACED_AFTER_S = 5.0  # of silence on the newest connection, after which an older one counts again


@dataclass
class _Link:
    stream: StationStream
    connection: int = 0
    heard_s: float = -math.inf


class PushedStations:
    """One subscription serves all of this worker's."""

    def __init__(self, store: Store, silence_s: float) -> None:
        self._store, self._silence_s = store, silence_s
        self._links: dict[str, _Link] = {}

    async def receive(self, stream: StationStream) -> None:
        """Give a stream its station's bytes, until cancelled."""
        link = self._links[stream.settings.name] = _Link(stream)
        try:
            while True:
                if time.monotonic() > link.heard_s + self._silence_s:
                    stream.tell(LinkState.CONNECTING, "it is not pushing to the caster")
                    link.connection = 0
                await asyncio.sleep(1)
        finally:
            if self._links.get(stream.settings.name) is link:
                del self._links[stream.settings.name]

    async def follow(self, stop: asyncio.Event) -> None:
        """Listen whenever there are such stations."""
        while not await pause(stop, _WAIT_S):
            if self._links:
                with suppress(StoreError):  # the worker reports an outage
                    await self._listen(stop)

    async def _listen(self, stop: asyncio.Event) -> None:
        async with aclosing(self._store.pushed.pieces(_WAIT_S)) as pieces:
            async for piece in pieces:
                if piece:
                    self._take(piece)
                if stop.is_set() or not self._links:
                    return

    def _take(self, piece: PushedPiece) -> None:
        """Two connections, to two API processes, must not be mixed."""
        link, now_s = self._links.get(piece.station), time.monotonic()
        if link is None or (piece.connection < link.connection and now_s < link.heard_s + _REPLACED_AFTER_S):
            return
        if piece.connection != link.connection:
            link.stream.tell(LinkState.STREAMING, "")
        link.connection, link.heard_s = piece.connection, now_s
        link.stream.take(piece.data)
