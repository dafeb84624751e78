"""An NTRIP caster, versions 1 and 2, for any mounts. Sending never waits, so a slow client delays nobody."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import dataclass, field

from ionocast.config.service import Limits
from ionocast.errors import InputError
from ionocast.formats.ntrip import caster as ntrip
from ionocast.formats.ntrip.upload import Upload
from ionocast_service.guards.access import Allowances
from ionocast_service.guards.connections import BACKLOG, LINGER_S, listen
from ionocast_service.refusals import Refusal, head_too_long, too_many_connections
from ionocast_service.streaming.uploads import Uploads

MOST_WAITING_BYTES = 1 << 20  # for one client, beyond what the kernel holds: minutes of any real stream
_HEAD_START_S = 0.2  # pygnssutils' client discards whatever arrives together with the reply's head
_SENTENCE_BYTES = 256
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class Listener:
    """One client of a mount."""

    writer: asyncio.StreamWriter
    chunked: bool
    gga: bytes = b""  # the last that it has sent
    login: tuple[str, str] | None = field(default=None, repr=False)
    since_s: float = field(default_factory=time.monotonic)

    @property
    def address(self) -> str:
        """Where it connects from."""
        return _address_of(self.writer)

    def send(self, data: bytes) -> None:
        """Give it bytes, or drop it if it is too far behind."""
        transport = self.writer.transport
        if transport.get_write_buffer_size() > MOST_WAITING_BYTES:
            self.drop()
        elif data and not transport.is_closing():  # an empty chunk would end the stream
            transport.write(ntrip.chunk(data) if self.chunked else data)

    def drop(self) -> None:
        """End its connection at once."""
        if not self.writer.is_closing():
            _log.info("dropped a client that had stopped reading")
        self.writer.transport.abort()


class Caster:
    """Offers mounts to NTRIP clients. With `accepts(user, password)`, streams need a login; the table never does."""

    def __init__(
        self,
        mounts: Iterable[ntrip.Mount],
        *,
        accepts: Callable[[str, str], bool] | None = None,
        limits: Limits | None = None,
    ) -> None:
        self.mounts = {mount.name: mount for mount in mounts}
        self.greetings: dict[str, Callable[[], bytes]] = {}  # by mount: what each new client gets first
        self.uploads: Uploads | None = None  # without it, no station may push
        self._accepts = accepts
        self._limits = limits or Limits()
        self._allowances = Allowances(self._limits)
        self._listeners: dict[str, set[Listener]] = {name: set() for name in self.mounts}
        self._connections: dict[asyncio.StreamWriter, asyncio.Task[None] | None] = {}
        self._joined = asyncio.Event()

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[int]:
        """Serve for as long as the block runs, on the port given back. At its end, what was sent is delivered."""
        listener = listen(host, port)
        server = await asyncio.start_server(self._serve, sock=listener, backlog=BACKLOG, limit=self._limits.head_bytes)
        try:
            yield listener.getsockname()[1]
        finally:
            server.close()
            await self._close_connections()

    def require_login(self, accepts: Callable[[str, str], bool] | None) -> None:
        """Judge logins in another way, and drop the clients that no longer pass."""
        self._accepts = accepts
        for listener in (one for listeners in self._listeners.values() for one in listeners):
            if accepts and not accepts(*listener.login or ("", "")):
                listener.writer.transport.abort()

    def send(self, mount: str, data: bytes) -> None:
        """Give bytes to every client of a mount, and drop those that are too far behind."""
        for listener in self.clients(mount):
            listener.send(data)

    def clients(self, mount: str) -> list[Listener]:
        """Those that a mount has now."""
        return [listener for listener in self._listeners[mount] if not listener.writer.is_closing()]

    def listeners(self, mount: str) -> int:
        """How many clients a mount has."""
        return len(self.clients(mount))

    async def wait_for_listeners(self, mounts: Iterable[str]) -> None:
        """Until each of these mounts has a client."""
        wanted = list(mounts)
        while not all(self._listeners[mount] for mount in wanted):
            self._joined.clear()
            await self._joined.wait()

    async def drain(self) -> None:
        """Until all clients have taken most of what was sent. For a sender that could outrun them, such as a replay."""
        deadline_s = asyncio.get_running_loop().time() + self._limits.patience_s
        for listeners in self._listeners.values():
            for listener in tuple(listeners):
                try:
                    async with asyncio.timeout_at(deadline_s):
                        await listener.writer.drain()
                except OSError:
                    listener.drop()

    async def _close_connections(self) -> None:
        for listeners in self._listeners.values():
            for listener in listeners:
                if listener.chunked and not listener.writer.is_closing():
                    listener.writer.write(ntrip.chunk(b""))
            listeners.clear()
        for writer in self._connections:
            writer.close()
        if tasks := [task for task in self._connections.values() if task]:
            await asyncio.wait(tasks, timeout=LINGER_S)
            for writer in tuple(self._connections):
                writer.transport.abort()
            await asyncio.wait(tasks)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections[writer] = asyncio.current_task()
        try:
            with contextlib.suppress(OSError, asyncio.IncompleteReadError):
                if last_words := await self._converse(reader, writer):
                    writer.write(last_words)
                    writer.write_eof()
                    await asyncio.wait_for(_discard_input(reader), LINGER_S)
                writer.close()
                await asyncio.wait_for(writer.wait_closed(), self._limits.patience_s)
        finally:
            writer.transport.abort()
            del self._connections[writer]

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
        """Stream a mount until the client leaves, or give back the reply that ends the connection."""
        address = _address_of(writer)
        try:
            if len(self._connections) > self._limits.connections:
                raise too_many_connections(self._limits.connections)
            self._allowances.spend(address)
            with self._allowances.stream(address):
                head = await self._read_head(reader)
                if self.uploads and (upload := Upload.parse(head)):
                    return await self.uploads.receive(upload, reader, writer)
                request = ntrip.Request.parse(head)
                if request.mount not in self.mounts:
                    return request.list_mounts(self.mounts.values(), needs_login=self._accepts is not None)
                if self._accepts and not self._accepts(request.user, request.password):
                    return request.refuse_login()
                await self._stream(request, reader, writer)
                return b""
        except Refusal as refusal:
            return refusal.on_the_wire()
        except InputError as error:
            return Refusal(400, "bad_request", str(error)).on_the_wire()

    async def _read_head(self, reader: asyncio.StreamReader) -> bytes:
        head, most = bytearray(), self._limits.head_bytes
        async with asyncio.timeout(self._limits.patience_s):
            while not head.endswith((b"\n\r\n", b"\n\n")):
                try:
                    head += await reader.readuntil(b"\n")
                except asyncio.LimitOverrunError:
                    raise head_too_long(most) from None
                if len(head) > most:
                    raise head_too_long(most)
        return bytes(head)

    async def _stream(self, request: ntrip.Request, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        listener = Listener(writer, request.version == 2, request.gga, (request.user, request.password))
        writer.write(request.accept())
        await asyncio.sleep(_HEAD_START_S)
        if writer.is_closing() or (self._accepts and not self._accepts(request.user, request.password)):
            return
        listener.send(self.greetings.get(request.mount, bytes)())
        self._listeners[request.mount].add(listener)
        self._joined.set()
        try:
            await (
                _read_positions(reader, listener)
                if self.mounts[request.mount].needs_position
                else _discard_input(reader)
            )
        finally:
            self._listeners[request.mount].discard(listener)


def _address_of(writer: asyncio.StreamWriter) -> str:
    return str((writer.get_extra_info("peername") or [""])[0]).removeprefix("::ffff:")


async def _read_positions(reader: asyncio.StreamReader, listener: Listener) -> None:
    """Only the newest sentence counts, and a client that floods is read no faster than a few times a second."""
    unfinished = b""
    while data := await reader.read(16_384):
        listener.gga, unfinished = (
            ntrip.last_gga(unfinished + data) or listener.gga,
            (unfinished + data)[-_SENTENCE_BYTES:],
        )
        await asyncio.sleep(0.2)


async def _discard_input(reader: asyncio.StreamReader) -> None:
    while await reader.read(65536):
        pass
