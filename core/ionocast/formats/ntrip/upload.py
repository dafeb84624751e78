"""A station's request to push its stream: SOURCE in NTRIP 1, POST in NTRIP 2."""

import re
from dataclasses import dataclass, field
from typing import Literal, Self
from urllib.parse import unquote

from ionocast.formats.ntrip.caster import basic_login, head_lines

_SOURCE_LINE = re.compile(r"SOURCE (.{0,256}?) /?(\S+)(?: HTTP/\d\.\d)? *")
_POST_LINE = re.compile(r"POST +(?:\w+://[^/ ]*)?/*([^ ?]*)\S*(?: +HTTP/\d\.\d)? *")


@dataclass(frozen=True)
class Upload:
    """The request, and the replies in its version."""

    mount: str
    version: Literal[1, 2]
    user: str = field(repr=False)  # version 1 has none
    password: str = field(repr=False)
    chunked: bool = False

    @classmethod
    def parse(cls, head: bytes) -> Self | None:
        """None for a request of any other kind."""
        first, headers = head_lines(head)
        if source := _SOURCE_LINE.fullmatch(first):
            return cls(source[2], 1, "", source[1].strip(" ").encode("latin-1").decode(errors="replace"))
        if post := _POST_LINE.fullmatch(first):
            is_chunked = "chunked" in headers.get("transfer-encoding", "").lower()
            return cls(unquote(post[1]), 2, *basic_login(headers), is_chunked)
        return None

    def accept(self) -> bytes:
        """What tells the station to begin."""
        return b"ICY 200 OK\r\n\r\n" if self.version == 1 else _reply("200 OK")

    def refuse_login(self) -> bytes:
        """The whole reply to a wrong password."""
        return b"ERROR - Bad Password\r\n" if self.version == 1 else _reply("401 Unauthorized")

    def refuse_mount(self) -> bytes:
        """The whole reply to a mount that no station is configured to push to."""
        return b"ERROR - Mount Point Invalid\r\n" if self.version == 1 else _reply("404 Not Found")


def _reply(status: str) -> bytes:
    lines = [f"HTTP/1.1 {status}", "Ntrip-Version: Ntrip/2.0", "Server: NTRIP ionocast", "Connection: close"]
    if status.startswith("401"):
        lines.append('WWW-Authenticate: Basic realm="ionocast"')
    return "\r\n".join([*lines, "", ""]).encode()
