"""The bytes that stations push, on their way from any API process to the ingest worker that has the station."""

import struct
from collections.abc import AsyncGenerator
from typing import NamedTuple

from ionocast.store.keys import StoreSection

_CONNECTION = struct.Struct("<Q")


class PushedPiece(NamedTuple):
    """What one read of a station's connection brought."""

    station: str
    connection: int  # a later connection has a higher number
    data: bytes


class PushedBytes(StoreSection):
    """Nothing is kept: what comes while no worker listens is lost, as on any other link."""

    async def send(self, piece: PushedPiece) -> None:
        """Pass a piece on."""
        await self._call("PUBLISH", self._keys.pushed + piece.station, _CONNECTION.pack(piece.connection) + piece.data)

    async def pieces(self, wait_s: float) -> AsyncGenerator[PushedPiece | None, None]:
        """Those of all stations, and None whenever nothing has come for a while."""
        async with self._redis.pubsub() as subscription:
            await subscription.psubscribe(self._keys.pushed + "*")
            while True:
                message = await subscription.get_message(ignore_subscribe_messages=True, timeout=wait_s)
                if message is None or len(data := message["data"]) < _CONNECTION.size:
                    yield None
                    continue
                station = message["channel"].decode(errors="replace").removeprefix(self._keys.pushed)
                yield PushedPiece(station, _CONNECTION.unpack_from(data)[0], data[_CONNECTION.size :])
