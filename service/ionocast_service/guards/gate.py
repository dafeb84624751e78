"""What every request passes on its way in, and every reply on its way out."""

import asyncio
import contextlib

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ionocast.sbas.grid import ASK_AGAIN_S
from ionocast_service.guards.access import Role
from ionocast_service.guards.spelling import Spelling
from ionocast_service.refusals import Refusal
from ionocast_service.service import Service

CLOCK_HEADERS = ("Ionocast-Gps-S", "Ionocast-Clock-Rate", "Ionocast-Source", "Ionocast-Ask-Again-S", "Ionocast-Bounded")
_ASK_AGAIN = b"ionocast-ask-again-s", b"%g" % ASK_AGAIN_S
_BODIES_AT_ONCE = 32  # of the largest size
_POLICY_VIOLATION = 1008  # RFC 6455
_PROBES = ("/healthz", "/readyz")
_OPEN_PATHS = (*_PROBES, "/docs", "/openapi.json")


def client_address(scope: Scope) -> str:
    """Where the request came from, as a trusted proxy tells it."""
    client = scope.get("client")
    return str(client[0]).removeprefix("::ffff:") if client else ""


class Gate:
    """Refuses what is past a limit or lacks a key, and stamps each reply with the service's clock."""

    def __init__(self, app: ASGIApp, service: Service, spelling: Spelling | None = None) -> None:
        self._app = app
        self._spelling = spelling
        self._buffered_bytes = 0
        self._service = service
        self._limits = service.settings.limits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_stamped(message: Message) -> None:
            if message["type"] in ("http.response.start", "websocket.http.response.start"):
                self._stamp(message)
            await send(message)

        body = bytearray()
        try:
            self._admit(scope)
            if scope["type"] == "websocket":
                self._check_origin(scope)
            elif scope["method"] == "HEAD":
                scope = {**scope, "method": "GET"}  # the server leaves the body out
            if self._spelling:
                self._spelling.check(scope)
            if scope.get("method", "GET") != "GET" and (not self._spelling or self._spelling.takes_body(scope)):
                receive = await self._read_body(scope, receive, body)
            if scope["type"] == "http":
                await self._app(scope, receive, send_stamped)
            else:
                await self._stream_while_admitted(scope, receive, send)
        except Refusal as refusal:
            await refusal.response()(scope, receive, send_stamped)
        finally:
            self._buffered_bytes -= len(body)

    async def _stream_while_admitted(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A key that a reload takes away must not go on working on a socket that is already open."""

        def check() -> None:
            try:
                self._service.keys.require(Role.USER, scope)
            except Refusal:
                admission.reschedule(0)

        try:
            async with asyncio.timeout(None) as admission:
                with self._service.keys.on_change(check):
                    await self._app(scope, receive, send)
        except TimeoutError:
            if not admission.expired():
                raise
            with contextlib.suppress(RuntimeError, OSError):  # it has just closed by itself
                await send({"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": "key_needed"})

    def _admit(self, scope: Scope) -> None:
        path = scope["path"]
        if path not in _PROBES:
            self._service.allowances.spend(client_address(scope))
        if path not in _OPEN_PATHS and not path.startswith("/static/"):
            self._service.keys.require(Role.USER, scope)

    def _check_origin(self, scope: Scope) -> None:
        """Browsers apply no CORS to a WebSocket, so the server must."""
        allowed, headers = self._service.settings.cors_origins, dict(scope["headers"])
        origin = headers.get(b"origin", b"").decode("latin-1")
        own_page = origin.partition("://")[2] == headers.get(b"host", b"").decode("latin-1")
        if origin and not own_page and "*" not in allowed and origin not in allowed:
            raise Refusal(403, "origin_not_allowed", "The page's origin is not among cors_origins.")

    async def _read_body(self, scope: Scope, receive: Receive, body: bytearray) -> Receive:
        """Take the whole body, within the limits, and give a `receive` that hands it on."""
        most = self._limits.request_bytes
        too_large = Refusal(413, "request_too_large", f"A request's body may take {most} bytes (request_bytes).")
        if int(dict(scope["headers"]).get(b"content-length", 0)) > most:
            raise too_large
        more = True
        try:
            async with asyncio.timeout(self._limits.patience_s):
                while more:
                    message = await receive()
                    body += (piece := message.get("body", b""))
                    self._buffered_bytes += len(piece)
                    more = message.get("more_body", False)
                    if len(body) > most:
                        raise too_large
                    if self._buffered_bytes > _BODIES_AT_ONCE * most:
                        detail = f"The server holds {_BODIES_AT_ONCE} times request_bytes of requests already."
                        raise Refusal(503, "too_many_bodies", detail, {"Connection": "close"})
        except TimeoutError:
            detail = f"A request must arrive within {self._limits.patience_s:g} s (patience_s)."
            raise Refusal(408, "request_too_slow", detail, {"Connection": "close"}) from None
        unread: list[Message] = [{**message, "body": bytes(body)}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        return receive_again

    def _stamp(self, start: Message) -> None:
        self._service.counters.replies[start["status"]] += 1
        headers = [*start["headers"], (b"x-content-type-options", b"nosniff"), _ASK_AGAIN]
        headers.append((b"ionocast-bounded", b"true" if self._service.is_bounded else b"false"))
        if b"cache-control" not in dict(headers):
            headers.append((b"cache-control", b"no-store"))
        grids = self._service.grids
        if (now_gps_s := grids.now_gps_s()) is not None:
            headers += (
                (b"ionocast-gps-s", b"%.3f" % now_gps_s),
                (b"ionocast-clock-rate", b"%g" % grids.clock_rate),
                (b"ionocast-source", grids.source.encode()),
            )
        start["headers"] = headers
