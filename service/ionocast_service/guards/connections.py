"""The limits that only a connection can enforce: how many, how long a head, and how slow a peer may be."""

import asyncio
import logging
import socket
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.protocol import OPEN

from ionocast.config.service import Limits
from ionocast.errors import IonocastError
from ionocast_service.refusals import Refusal, head_too_long, too_many_connections

LINGER_S = 2  # closing while a refused request still arrives would reset the connection, and lose the refusal
BACKLOG = 4096
WRITE_FRAME = "ionocast.write_frame"  # in a WebSocket's scope: the way to send a frame that is already made
_IPV4_IN_IPV6 = "::ffff:"
_log = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    """A listening socket, or an error that says why there is none."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)[0]
        takes_ipv4 = host == "::" or host.startswith(_IPV4_IN_IPV6)
        return socket.create_server(address, family=family, backlog=BACKLOG, dualstack_ipv6=takes_ipv4)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise IonocastError(f"cannot listen on {host} port {port}: {cause}") from error


class _Watchful:
    """Drops a peer that has stopped reading. Otherwise its reply, and its task, would be held for ever."""

    limits: Limits
    transport: asyncio.Transport
    client: tuple[str, int] | None
    _stall: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        """An IPv6 socket shows an IPv4 peer in another form, in which a trusted proxy would not be known as one."""
        super().connection_made(transport)  # type: ignore[misc]
        if self.client:
            self.client = self.client[0].removeprefix(_IPV4_IN_IPV6), self.client[1]

    def pause_writing(self) -> None:
        super().pause_writing()  # type: ignore[misc]
        self._look_for_progress(float("inf"))

    def resume_writing(self) -> None:
        super().resume_writing()  # type: ignore[misc]
        if self._stall:
            self._stall.cancel()

    def _look_for_progress(self, waited_bytes: float) -> None:
        waiting_bytes = self.transport.get_write_buffer_size()
        if waiting_bytes >= waited_bytes:
            _log.info("dropped a client that had stopped reading")
            self.transport.abort()
        elif waiting_bytes:
            loop = asyncio.get_running_loop()
            self._stall = loop.call_later(self.limits.patience_s, self._look_for_progress, waiting_bytes)


class _WebSocket(_Watchful, WebSocketsSansIOProtocol):
    async def run_asgi(self) -> None:
        self.scope[WRITE_FRAME] = self._write_frame  # type: ignore[literal-required]
        await super().run_asgi()

    def _write_frame(self, frame: bytes) -> bool:
        """False, with nothing written, wherever `send` would wait or fail."""
        if not self.writable.is_set() or self.conn.state is not OPEN or self.transport.is_closing():
            return False
        self.transport.write(frame)
        return True


class _Http(_Watchful, HttpToolsProtocol):
    _deadline: asyncio.TimerHandle | None = None
    _surplus = False
    _refused = False
    _in_head = False
    _head_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._surplus = len(self.connections) > self.limits.connections
        self._close_after(LINGER_S if self._surplus else self.limits.patience_s)

    def connection_lost(self, exc: Exception | None) -> None:
        self._keep_open()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._surplus and not self._refused:  # not sooner: clients take an unasked reply for a fault
            self._refuse(too_many_connections(self.limits.connections))
        # The parser buffers a head of any length, so it gets no more at a time than a head may still take
        while data and not self._refused:
            room = self.limits.head_bytes - self._head_bytes
            piece, data = data[:room], data[room:]
            super().data_received(piece)
            if self.transport.is_closing() or self.transport.get_protocol() is not self:
                return
            if self._in_head:
                self._head_bytes += len(piece)
            if self._head_bytes >= self.limits.head_bytes:
                self._refuse(head_too_long(self.limits.head_bytes))
        if not self._deadline and (self._in_head or self.cycle is None or self.cycle.response_complete):
            self._close_after(self.limits.patience_s)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_head = True

    def on_headers_complete(self) -> None:
        self._in_head, self._head_bytes = False, 0
        self._keep_open()
        super().on_headers_complete()

    def _refuse(self, refusal: Refusal) -> None:
        self._refused = True
        self.transport.write(refusal.on_the_wire())
        self._close_after(LINGER_S)

    def _close_after(self, delay_s: float) -> None:
        self._keep_open()
        self._deadline = self.loop.call_later(delay_s, self.transport.close)

    def _keep_open(self) -> None:
        if self._deadline:
            self._deadline.cancel()
            self._deadline = None


def limited_protocols(limits: Limits) -> dict[str, Any]:
    """The `http` and `ws` arguments of uvicorn's Config that enforce the limits."""
    return {name: type(name, (base,), {"limits": limits}) for name, base in (("http", _Http), ("ws", _WebSocket))}
