"""Stations that push their streams to the caster. Their bytes go on through Redis to the ingest workers."""

import asyncio
import contextlib
import hmac
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from ionocast.config.ingest import IngestSettings
from ionocast.errors import InputError
from ionocast.formats.ntrip.client import Dechunker
from ionocast.formats.ntrip.upload import Upload
from ionocast.store import PushedPiece, Store, StoreError

MOST_BYTES_PER_S = 1 << 20  # a thousand times a real stream, so that a recording can be pushed at speed
_READ_BYTES = 1 << 16
_REFUSAL_S = 1.0  # slows guessing, and a station that tries again at once
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PushLogin:
    """What one station must give."""

    station: str
    user: str
    password: str = field(repr=False)

    def admits(self, upload: Upload) -> bool:
        """A user name is checked only if one is configured, and the request's version has one."""
        is_same = hmac.compare_digest(*(text.encode(errors="replace") for text in (self.password, upload.password)))
        return is_same and (upload.version == 1 or self.user in ("", upload.user))


def push_logins(settings: IngestSettings) -> dict[str, PushLogin]:
    """By mount. Raises InputError for a password that is missing or empty."""
    logins = {}
    for station in (one for one in settings.stations if one.push):
        try:
            if not (password := station.password()):
                raise InputError("its password is empty")
        except InputError as error:
            raise InputError(f"station {station.name}: {error}") from None
        logins[station.mount or station.name] = PushLogin(station.name, station.user, password)
    return logins


class Uploads:
    """A station's new connection ends its old one, which a mobile link often leaves open."""

    def __init__(self, store: Store, settings: IngestSettings) -> None:
        self._store, self._silence_s, self._logins = store, settings.silence_s, push_logins(settings)
        self._open: dict[str, asyncio.StreamWriter] = {}

    def use(self, logins: Mapping[str, PushLogin]) -> None:
        """Take other logins, and end the connections whose own has changed."""
        for mount, writer in self._open.items():
            if logins.get(mount) != self._logins.get(mount):
                writer.transport.abort()
        self._logins = dict(logins)

    async def receive(self, upload: Upload, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
        """Until the station leaves or falls silent. Gives back the reply that ends the connection, if there is one."""
        login = self._logins.get(upload.mount)
        if login is None or not login.admits(upload):
            # The request is never quoted: a station that is set up wrongly may send its password as the mount
            cause = f"wrong login for station {login.station}" if login else "no station has that mount"
            _log.warning("a push was refused: %s", cause, extra={"address": writer.get_extra_info("peername")})
            await asyncio.sleep(_REFUSAL_S)
            return upload.refuse_login() if login else upload.refuse_mount()
        if earlier := self._open.get(upload.mount):
            earlier.transport.abort()
        self._open[upload.mount] = writer
        try:
            writer.write(upload.accept())
            await self._relay(login.station, reader, Dechunker() if upload.chunked else None)
        except (TimeoutError, InputError) as error:
            cause = "its chunks are broken" if isinstance(error, InputError) else "it fell silent"
            _log.warning("station %s: its push is ended, since %s", login.station, cause)
        finally:
            if self._open.get(upload.mount) is writer:
                del self._open[upload.mount]
        return b""

    async def _relay(self, station: str, reader: asyncio.StreamReader, chunks: Dechunker | None) -> None:
        connection = time.time_ns()
        while not (chunks and chunks.ended):
            async with asyncio.timeout(self._silence_s):
                if not (read := await reader.read(_READ_BYTES)):
                    return
            if data := chunks.feed(read) if chunks else read:
                with contextlib.suppress(StoreError):  # the grid's cache reports an outage
                    await self._store.pushed.send(PushedPiece(station, connection, data))
            await asyncio.sleep(len(read) / MOST_BYTES_PER_S)
