"""The client's side of NTRIP, with no sockets: its request, and a caster's reply."""

import base64
import functools
import operator
import re
from contextlib import suppress

from ionocast.arrays import FloatArray
from ionocast.errors import InputError
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.time import to_utc
from ionocast.version import __version__

_LONGEST_HEAD_BYTES = 16_384
_LONGEST_CHUNK_LINE_BYTES = 256
_STATUS_LINE = re.compile(rb"\s*(?P<protocol>ICY|SOURCETABLE|HTTP/\d\.\d) +(?P<code>\d{3})[^\n]*\n")
_TABLE_HEAD = re.compile(rb"^\s*sourcetable|content-type:\s*(gnss/sourcetable|text/html)")
_TABLE_OPENINGS = b"STR;", b"CAS;", b"NET;", b"ENDS"
_CAUSES = {401: "the login was refused", 403: "access is forbidden", 404: "the mount point is unknown"}
_AGENT = f"NTRIP ionocast/{__version__}"


class ReplyError(InputError):
    """A caster's reply that is not what was asked for."""


class CasterRefusedError(ReplyError):
    """A reply that trying again soon would not change."""


class UnknownMountError(CasterRefusedError):
    """A refusal that says nothing of the caster's other mounts."""


def request(host: str, path: str, version: int, user: str = "", password: str = "", gga: bytes = b"") -> bytes:
    """A request for a mount, or for the source table at "/"."""
    lines = [f"GET {path} HTTP/1.{version - 1}", f"Host: {host}", f"User-Agent: {_AGENT}"]
    if version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
    if version == 2 and gga:
        lines.append(f"Ntrip-GGA: {gga.decode().strip()}")
    if user or password:
        login = f"{user}:{password}".encode(errors="surrogateescape")
        lines.append(f"Authorization: Basic {base64.b64encode(login).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


def gga_sentence(position_m: FloatArray, gps_s: float) -> bytes:
    """The position report that some casters wait for."""
    lat_deg, lon_deg, height_m = map(float, to_geodetic(position_m))

    def angle(degrees: float, digits: int, sides: str) -> str:
        whole, minutes = divmod(round(abs(degrees) * 60, 4), 60)
        return f"{whole:0{digits}.0f}{minutes:07.4f},{sides[degrees < 0]}"

    place = f"{angle(lat_deg, 2, 'NS')},{angle(lon_deg, 3, 'EW')}"
    body = f"GPGGA,{to_utc(gps_s):%H%M%S}.00,{place},1,12,1.0,{height_m:.1f},M,0.0,M,,"
    checksum = functools.reduce(operator.xor, body.encode())
    return f"${body}*{checksum:02X}\r\n".encode()


class Dechunker:
    """HTTP chunks, wherever the reads cut them."""

    def __init__(self) -> None:
        self._held, self._left = b"", 0
        self.ended = False

    def feed(self, data: bytes) -> bytes:
        """The content that has come. Raises ReplyError if the framing is broken."""
        data, at, pieces = self._held + data, 0, []
        while at < len(data) and not self.ended:
            if self._left:
                pieces.append(data[at : at + self._left])
                at, self._left = at + len(pieces[-1]), self._left - len(pieces[-1])
                continue
            end = data.find(b"\n", at, at + _LONGEST_CHUNK_LINE_BYTES)
            if end < 0 and len(data) - at < _LONGEST_CHUNK_LINE_BYTES:
                break
            size = data[at:end].partition(b";")[0].strip()
            if end < 0 or not re.fullmatch(rb"[0-9A-Fa-f]{0,8}", size):
                raise ReplyError("the caster's chunks are broken")
            at, self._left = end + 1, int(size or b"0", 16)
            self.ended = bool(size) and not self._left
        self._held = b"" if self.ended else data[at:]
        return b"".join(pieces)


class CasterReply:
    """Feed it what the caster sends, and it gives back the body. The reply, not the request, decides the version."""

    def __init__(self) -> None:
        self._head: bytes | None = b""
        self._chunks: Dechunker | None = None
        self._named_table, self._opening = False, b""

    @property
    def is_table(self) -> bool:
        """Whether the body is a source table or a web page. Some casters send their table as plain text."""
        return self._named_table or self._opening in _TABLE_OPENINGS

    @property
    def accepted(self) -> bool:
        """Whether the head has come, and was a success."""
        return self._head is None

    @property
    def ended(self) -> bool:
        """Whether the caster has said that nothing more will come."""
        return bool(self._chunks and self._chunks.ended)

    def feed(self, data: bytes) -> bytes:
        """Raises ReplyError for a failure. No message repeats the caster's words, which may echo the login."""
        if self._head is not None:
            self._head += data
            data = self._read_head(self._head)
        body = self._chunks.feed(data) if self._chunks else data
        self._opening = (self._opening + body[:4])[:4]
        return body

    def _read_head(self, head: bytes) -> bytes:
        """What follows the head, once it is whole."""
        status = _STATUS_LINE.match(head)
        if not status and b"\n" in head.lstrip():
            if head.lstrip().startswith(b"ERROR"):
                raise CasterRefusedError("the caster answered ERROR: check the login and the mount point")
            raise CasterRefusedError("the reply is not NTRIP: check the port, or use tcp:// for a plain stream")
        if status and (code := int(status["code"])) != 200:
            kind = UnknownMountError if code == 404 else CasterRefusedError if code < 500 else ReplyError
            raise kind(f"{_CAUSES.get(code, 'the caster declined')} (status {code})")
        # After ICY the data may start at once, so no empty line is waited for.
        end = re.search(rb"\n\r?\n", head) if status and status["protocol"].startswith(b"HTTP") else status
        if not (status and end):
            if len(head) > _LONGEST_HEAD_BYTES:
                raise CasterRefusedError(f"the reply is not NTRIP: it has no head within {_LONGEST_HEAD_BYTES} bytes")
            return b""
        fields = head[: end.end()].lower()
        self._head, self._named_table = None, bool(_TABLE_HEAD.search(fields))
        self._chunks = Dechunker() if re.search(rb"transfer-encoding:\s*chunked", fields) else None
        return head[end.end() :]


def recorded_body(data: bytes) -> bytes:
    """The stream in a recording that may have kept the caster's head, its chunks, or both."""
    if data.startswith((b"HTTP/", b"ICY")) and (head := re.match(rb"(?s).{0,4000}?\r\n\r\n", data)):
        data = data[head.end() :] if head[0].isascii() else data
    first = re.match(rb"([0-9A-Fa-f]{1,6})(;[^\r]*)?\r\n", data)
    if not first or data[first.end() + int(first[1], 16) :][:2] not in (b"\r\n", b""):
        return data
    chunks, pieces, at = Dechunker(), [], 0
    with suppress(ReplyError):
        while at < len(data):
            pieces.append(chunks.feed(data[at : at + 256]))
            at += 256
    return b"".join(pieces) + data[at:]
