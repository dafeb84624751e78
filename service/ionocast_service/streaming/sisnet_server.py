"""A SISNeT server: the SBAS stream over TCP, in ESA's text protocol."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator

from ionocast.errors import InputError
from ionocast.formats.sbas import sisnet
from ionocast.formats.sbas.logs import Stamped
from ionocast.formats.sbas.sisnet import SisnetCommand, SisnetRefusal, SisnetRequest
from ionocast_service.guards.access import Allowances, Role
from ionocast_service.guards.connections import BACKLOG, listen
from ionocast_service.refusals import Refusal
from ionocast_service.service import Service
from ionocast_service.streaming.caster import Listener

_reply = functools.lru_cache(maxsize=1024)(sisnet.sisnet_reply)


class SisnetServer:
    """A key is the password, or the user name, of AUTH. Where no key is needed, any login will do."""

    def __init__(self, service: Service) -> None:
        self._service, self._limits = service, service.settings.limits
        self._allowances = Allowances(self._limits)
        self._clients: set[Listener] = set()
        self._started: set[Listener] = set()

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[int]:
        """Serve for as long as the block runs, on the port given back."""
        socket = listen(host, port)
        server = await asyncio.start_server(self._serve, sock=socket, backlog=BACKLOG, limit=sisnet.LONGEST_LINE_BYTES)
        try:
            with self._service.frames.sending_to(self._send), self._service.keys.on_change(self._check_logins):
                yield socket.getsockname()[1]
        finally:
            server.close()
            for client in self._clients:
                client.writer.transport.abort()
            await asyncio.sleep(0)  # for their tasks to end

    def _check_logins(self) -> None:
        for client in self._clients:
            if client.login and self._service.keys.role(*client.login) < Role.USER:
                client.writer.transport.abort()

    def _send(self, frames: list[Stamped]) -> None:
        lines = b"".join(_reply(*frame) for frame in frames) if self._started else b""
        for client in self._started:
            client.send(lines)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = Listener(writer, chunked=False)
        self._clients.add(client)
        try:
            # A ValueError is a line that is too long
            with contextlib.suppress(OSError, ValueError, Refusal), self._allowances.stream(client.address):
                if len(self._clients) <= self._limits.connections:
                    await self._converse(reader, client)
                    writer.close()
                    await asyncio.wait_for(writer.wait_closed(), self._limits.patience_s)
        finally:
            writer.transport.abort()
            self._clients.discard(client)
            self._started.discard(client)

    async def _converse(self, reader: asyncio.StreamReader, client: Listener) -> None:
        async with asyncio.timeout(self._limits.patience_s) as login:
            while line := await reader.readline():
                self._allowances.spend(client.address)
                try:
                    request = sisnet.parse_sisnet_request(line)
                except InputError:
                    client.send(SisnetRefusal.UNKNOWN_MESSAGE.reply)
                    continue
                if request.command == SisnetCommand.AUTH:
                    if self._service.keys.role(request.user, request.password) < Role.USER:
                        client.send(SisnetRefusal.ACCESS_DENIED.reply)
                        return
                    client.login = request.user, request.password
                    login.reschedule(None)
                is_admitted = login.when() is None
                client.send(
                    self._answer(request, client) if is_admitted else SisnetRefusal.AUTHORIZATION_REQUIRED.reply
                )
                await asyncio.sleep(0)  # lines that have come together must not hold up the other clients

    def _answer(self, request: SisnetRequest, client: Listener) -> bytes:
        recent = self._service.frames.recent
        match request.command:
            case SisnetCommand.AUTH:
                newest = sorted(
                    {message.kind: (gps_s, message) for gps_s, message in recent}.values(), key=lambda one: one[0]
                )
                return sisnet.AUTH_REPLY + b"".join(_reply(*frame) for frame in newest if request.quick_start)
            case SisnetCommand.START:
                self._started.add(client)
                return sisnet.START_REPLY
            case SisnetCommand.STOP:
                self._started.discard(client)
                return sisnet.STOP_REPLY
        is_any = request.command == SisnetCommand.MSG
        found = [frame for frame in reversed(recent) if is_any or frame[1].kind == request.kind]
        if len(found) < (occurrence := max(request.occurrence, 1)):
            return SisnetRefusal.MESSAGE_NOT_AVAILABLE.reply
        return _reply(*found[occurrence - 1], request.command)
