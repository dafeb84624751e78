"""Who may ask, and how often. The same rules serve REST, the WebSocket and the caster."""

import base64
import contextlib
import hashlib
import math
from collections import Counter
from collections.abc import Callable, Iterator
from enum import IntEnum
from time import monotonic
from urllib.parse import parse_qs

from starlette.types import Scope

from ionocast.config.service import Limits, ServiceSettings
from ionocast_service.refusals import Refusal

_BURST_S = 10
_SWEEP_INTERVAL_S = 60


class Role(IntEnum):
    """What a caller may see. Each role includes those before it."""

    NOBODY = 0
    USER = 1
    OPERATOR = 2


def _digest(key: str) -> bytes:
    """Keys are looked up by digest, so that the time a look-up takes tells nothing about them."""
    return hashlib.sha256(key.encode(errors="replace")).digest()


class ApiKeys:
    """The role that each key gives."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._on_change: set[Callable[[], None]] = set()
        self.use(settings)

    def use(self, settings: ServiceSettings) -> None:
        """Take other keys. Open streams then check theirs again."""
        self.has_operator_keys = bool(settings.operator_keys)
        listed = ((settings.api_keys, Role.USER), (settings.operator_keys, Role.OPERATOR))
        self._roles = {_digest(key.get_secret_value()): role for keys, role in listed for key in keys}
        self.without_key = Role.NOBODY if settings.api_keys else Role.USER if self._roles else Role.OPERATOR
        for check in tuple(self._on_change):
            check()

    @contextlib.contextmanager
    def on_change(self, check: Callable[[], None]) -> Iterator[None]:
        """Have a function called whenever the keys change, for as long as the block runs."""
        self._on_change.add(check)
        try:
            yield
        finally:
            self._on_change.discard(check)

    def role(self, *offered: str) -> Role:
        """The highest role that any of the offered keys gives."""
        return max([self.without_key, *(self._roles.get(_digest(key), Role.NOBODY) for key in offered)])

    def require(self, needed: Role, scope: Scope) -> None:
        """Refuse a request whose key does not give the role."""
        if self.without_key >= needed:
            return
        role = self.role(*_offered_keys(scope))
        if role >= needed:
            return
        if role > self.without_key:
            raise Refusal(403, "operator_only", "This needs one of the service's operator_keys.")
        detail = "Give a valid key: as a Bearer token, in X-API-Key, as the password of a Basic login, or as key=."
        raise Refusal(401, "key_needed", detail)


def _offered_keys(scope: Scope) -> Iterator[str]:
    for name, value in scope["headers"]:
        if name == b"x-api-key":
            yield value.decode("latin-1")
        elif name == b"authorization":
            scheme, _, token = value.decode("latin-1").partition(" ")
            if scheme.lower() == "bearer":
                yield token.strip()
            elif scheme.lower() == "basic":
                with contextlib.suppress(ValueError):
                    yield from base64.b64decode(token).decode("latin-1").split(":", 1)
    if b"key=" in scope["query_string"]:
        yield from parse_qs(scope["query_string"].decode("latin-1")).get("key", [])[:1]


class Allowances:
    """The limits on each client address: its rate of requests and its open streams."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._paid_until_s: dict[str, float] = {}  # when each address will have earned the requests it has made
        self._next_sweep_s = 0.0
        self._streams: Counter[str] = Counter()

    def spend(self, address: str) -> None:
        """Count one request, or refuse it."""
        if address in self._limits.exempt_addresses:
            return
        now_s = monotonic()
        if now_s > self._next_sweep_s:
            self._paid_until_s = {other: until_s for other, until_s in self._paid_until_s.items() if until_s > now_s}
            self._next_sweep_s = now_s + _SWEEP_INTERVAL_S
        debt_s = max(self._paid_until_s.get(address, now_s) - now_s, 0)
        if debt_s >= _BURST_S:
            detail = f"One address may make {self._limits.requests_per_s:g} requests a second (requests_per_s)."
            raise Refusal(429, "too_many_requests", detail, {"Retry-After": str(math.floor(debt_s - _BURST_S) + 1)})
        self._paid_until_s[address] = now_s + debt_s + 1 / self._limits.requests_per_s

    @contextlib.contextmanager
    def stream(self, address: str) -> Iterator[None]:
        """Count one stream for as long as it is open, or refuse it."""
        most = self._limits.streams_per_address
        if self._streams[address] >= most and address not in self._limits.exempt_addresses:
            raise Refusal(429, "too_many_streams", f"One address may hold {most} streams (streams_per_address).")
        self._streams[address] += 1
        try:
            yield
        finally:
            self._streams[address] -= 1
            if not self._streams[address]:
                del self._streams[address]
