"""Settings of the HTTP API, the NTRIP caster and the SBAS stream."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from ionocast.config.section import Section
from ionocast.gnss.time import DAY_S


def _listed(value: object) -> object:
    """An environment variable gives a list as one text, with commas or blanks between its items."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _fit_for_a_key(key: SecretStr) -> SecretStr:
    if not re.fullmatch(r"[!-~]{8,256}", key.get_secret_value()):
        raise ValueError("a key must be 8 to 256 printable ASCII characters, with no blank")
    return key


def _origin(text: str) -> str:
    if not re.fullmatch(r"\*|null|[a-z][a-z0-9+.-]*://[^/\s]+/?", text):
        raise ValueError('an origin is "*", or a scheme and a host such as "https://maps.example.org"')
    return text.rstrip("/")


_Keys = Annotated[tuple[Annotated[SecretStr, AfterValidator(_fit_for_a_key)], ...], BeforeValidator(_listed)]
_Origins = Annotated[tuple[Annotated[str, AfterValidator(_origin)], ...], BeforeValidator(_listed)]
_Addresses = Annotated[tuple[str, ...], BeforeValidator(_listed)]
_Port = Annotated[int, Field(ge=0, le=65535)]


class Limits(Section):
    """What one API process accepts. Past a limit it refuses at once, and says which."""

    request_bytes: int = Field(8_000_000, ge=1024)
    """Size of a request's body."""
    head_bytes: int = Field(32_768, ge=1024)
    """Length of a request's line and headers together, at the API and the caster."""
    rays: int = Field(20_000, ge=1)
    """Rays in one batch."""
    history_span_s: int = Field(7 * DAY_S, ge=300)
    """Time from the start to the end of one request for history."""
    connections: int = Field(20_000, ge=1)
    """Open connections, subscribers included. The caster takes as many again."""
    streams_per_address: int = Field(1000, ge=1)
    """WebSocket subscriptions from one address, and likewise its connections to the caster."""
    requests_per_s: float = Field(500, gt=0)
    """Sustained request rate of one address. It may spend ten seconds' worth at once."""
    exempt_addresses: _Addresses = ("127.0.0.1", "::1")
    """Clients that the two limits by address leave alone."""
    patience_s: float = Field(30, gt=0)
    """How long a client may take to send a request, or go without taking any of a reply."""


class ServiceSettings(Section):
    """Where the service listens, and who may use it."""

    host: str = Field("127.0.0.1", min_length=1)
    """Address that the API and the caster listen on. "0.0.0.0" opens them to other machines."""
    port: _Port = 8000
    """Port of the API; 0 takes any free one."""
    caster_port: _Port | None = None
    """Port of the NTRIP caster, usually 2101. Unset, there is no caster."""
    sisnet_port: _Port | None = None
    """Port of the SISNeT server, such as 7777. Unset, there is none."""
    api_keys: _Keys = ()
    """Keys that give corrections. With none, corrections need no key."""
    operator_keys: _Keys = ()
    """Keys that also give the dashboard, statistics and metrics. With no key of either kind, everything is open."""
    cors_origins: _Origins = ("*",)
    """Web origins whose pages may call the API."""
    trusted_proxies: _Addresses = ("127.0.0.1", "::1")
    """Addresses or networks whose X-Forwarded-For header names the client."""
    heartbeat_s: float = Field(4, ge=0.05, le=25)
    """Wall time between heartbeats on a WebSocket. A subscriber trusts a silent link for two of them and 2 s."""
    drain_s: int = Field(5, ge=1, le=600)
    """How long requests in progress get to finish after SIGTERM."""
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _nothing_is_shared(self) -> Self:
        if set(self.api_keys) & set(self.operator_keys):
            raise ValueError("a key is in both api_keys and operator_keys: give each key one role")
        if self.port and self.port == self.caster_port:
            raise ValueError("port and caster_port must differ")
        if self.sisnet_port and self.sisnet_port in (self.port, self.caster_port):
            raise ValueError("sisnet_port must differ from port and caster_port")
        return self


class SbasSettings(Section):
    """The complete SBAS stream. It is for networks, and must not be transmitted by radio."""

    prn: int = Field(120, ge=120, le=158)
    """The satellite that the stream says it comes from. Choose one that your users do not hear from the sky."""
    test_mode: bool = False
    """Send type 0 in place of type 2, so that receivers for safety of life ignore the stream."""
