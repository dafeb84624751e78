"""The caster's side of NTRIP, versions 1 and 2, with no sockets: a client's request, and the replies to it."""

import base64
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, Self
from urllib.parse import unquote

from ionocast.errors import InputError
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.observations import Station

_REQUEST_LINE = re.compile(r"GET +(?:\w+://[^/ ]*)?/*([^ ?]*)\S*(?: +HTTP/\d\.\d)? *")
_GGA = re.compile(rb"\$[A-Z]{2}GGA,[ -#%-)+-~]{1,200}\*[0-9A-Fa-f]{2}")
_NOT_FOR_A_FIELD = re.compile(r"[^ -~]|;")


@dataclass(frozen=True)
class Mount:
    """A stream, as the source table describes it."""

    name: str
    identifier: str
    messages: str  # such as "1005(10),1077(1)": each number, with its interval in seconds
    carriers: int = 0  # 2 for two frequencies
    systems: str = ""
    lat_deg: float = 0.0
    lon_deg: float = 0.0
    from_network: bool = False
    note: str = ""
    needs_position: bool = False  # the client must send GGA
    kind: str = "RTCM 3.3"

    @classmethod
    def of_station(cls, name: str, station: Station) -> Self:
        """The mount of one station's observations."""
        lat_deg, lon_deg, _ = (0, 0, 0) if station.position_m is None else to_geodetic(station.position_m)
        return cls(name, station.name, "1005,MSM7", 2, "GNSS", float(lat_deg), float(lon_deg), note="not live")

    def record(self, needs_login: bool) -> str:
        """Its STR line. A name can neither end the line nor start a field."""
        fields = (
            *("STR", self.name, self.identifier, self.kind, self.messages, self.carriers, self.systems),
            *(
                "ionocast",
                "",
                f"{self.lat_deg:.2f}",
                f"{self.lon_deg:.2f}",
                int(self.needs_position),
                int(self.from_network),
            ),
            *("ionocast", "none", "B" if needs_login else "N", "N", 0, self.note),
        )
        return ";".join(_NOT_FOR_A_FIELD.sub("_", str(value)) for value in fields)


@dataclass(frozen=True)
class Request:
    """What a client asks for, and the replies in its version."""

    mount: str  # "" asks for the source table
    version: Literal[1, 2]
    user: str = field(repr=False)
    password: str = field(repr=False)
    gga: bytes = b""  # a sentence in its head: in Ntrip-GGA, or as a line of its own

    @classmethod
    def parse(cls, head: bytes) -> Self:
        """Raises InputError, which never quotes the request, unless it is a GET."""
        first, headers = head_lines(head)
        if not (asked := _REQUEST_LINE.fullmatch(first)):
            raise InputError("A request for a stream has the form GET /MOUNT HTTP/1.1.")
        is_version_2 = headers.get("ntrip-version", "").lower().startswith("ntrip/2")
        return cls(unquote(asked[1]), 2 if is_version_2 else 1, *basic_login(headers), last_gga(head))

    def accept(self) -> bytes:
        """What goes before a stream. In version 2 the stream then travels in chunks."""
        if self.version == 1:
            return b"ICY 200 OK\r\n\r\n"
        return self._head("200 OK", "Content-Type: gnss/data", "Cache-Control: no-store", "Transfer-Encoding: chunked")

    def refuse_login(self) -> bytes:
        """The whole reply to a missing or wrong login."""
        return self._head("401 Unauthorized", 'WWW-Authenticate: Basic realm="ionocast"', "Content-Length: 0")

    def list_mounts(self, mounts: Iterable[Mount], needs_login: bool) -> bytes:
        """The whole reply to a request that names no known mount. Version 1 has no 404, and gives the table."""
        if self.version == 2 and self.mount:
            return self._head("404 Not Found", "Content-Length: 0")
        table = "".join(f"{line}\r\n" for line in (*(mount.record(needs_login) for mount in mounts), "ENDSOURCETABLE"))
        kind, protocol = ("gnss/sourcetable", None) if self.version == 2 else ("text/plain", "SOURCETABLE")
        head = self._head("200 OK", f"Content-Type: {kind}", f"Content-Length: {len(table)}", protocol=protocol)
        return head + table.encode()

    def _head(self, status: str, *headers: str, protocol: str | None = None) -> bytes:
        lines = [f"{protocol or f'HTTP/1.{self.version - 1}'} {status}", "Server: NTRIP ionocast", "Connection: close"]
        if self.version == 2:
            lines.append("Ntrip-Version: Ntrip/2.0")
        return "\r\n".join([*lines, *headers, "", ""]).encode()


def head_lines(head: bytes) -> tuple[str, dict[str, str]]:
    """A request's first line, and its headers by their names in lower case."""
    first, *lines = re.split(r"\r?\n", head.decode("latin-1").strip())
    return first, {name.strip().lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)}


def basic_login(headers: dict[str, str]) -> tuple[str, str]:
    """User and password; both empty if there are none that can be read."""
    scheme, _, token = headers.get("authorization", "").partition(" ")
    login = ""
    if scheme.lower() == "basic":
        with suppress(ValueError):
            login = base64.b64decode(token).decode(errors="replace")
    user, _, password = login.partition(":")
    return user, password


def last_gga(data: bytes) -> bytes:
    """The last whole GGA sentence in what a client has sent, or nothing."""
    return bytes(b"".join(_GGA.findall(data)[-1:]))


def chunk(data: bytes) -> bytes:
    """One HTTP chunk. An empty one ends the stream."""
    return b"%x\r\n%s\r\n" % (len(data), data)
