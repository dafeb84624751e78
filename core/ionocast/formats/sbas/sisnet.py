"""SISNeT, the text protocol by which ESA serves SBAS frames over TCP: requests, replies and their compression."""

import functools
import operator
import re
from dataclasses import dataclass, field
from enum import IntEnum, StrEnum

from ionocast.errors import InputError
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.logs import Stamped
from ionocast.gnss.time import WEEK_S, nearest

LONGEST_LINE_BYTES = 256  # with its line end; a server need never hold more
KEPT_OF_EACH_TYPE = 30  # how far back GETMSG reaches, as on ESA's server
AUTH_REPLY, START_REPLY, STOP_REPLY = b"*AUTH\r\n", b"*START\r\n", b"*STOP\r\n"
_HEX_DIGITS, _WEEK_ROLLOVER = 64, 1024
_RUN = re.compile(r"(.)\1{4,}")
_PACKED_RUN = re.compile(r"([0-9A-F])(?:\|([0-9A-F])|/([0-9A-F]{2}))")
_REPLY = re.compile(r"\*(?:GET)?MSG,(\d{1,4}),(\d{1,6}),([0-9A-F|/]{1,64})\*([0-9A-F]{1,2})")


class SisnetCommand(StrEnum):
    """What a client may ask."""

    AUTH = "AUTH"
    MSG = "MSG"
    GETMSG = "GETMSG"
    START = "START"
    STOP = "STOP"


class SisnetRefusal(IntEnum):
    """The code of an `*ERR` reply; its text is the name. Only 2 has been checked against ESA's server."""

    AUTHORIZATION_REQUIRED = 1
    ACCESS_DENIED = 2
    UNKNOWN_MESSAGE = 3
    MESSAGE_NOT_AVAILABLE = 4

    @property
    def reply(self) -> bytes:
        """The line to send."""
        return f"*ERR,{self.value},{self.name.replace('_', ' ').title()}\r\n".encode()


@dataclass(frozen=True)
class SisnetRequest:
    """One line from a client."""

    command: SisnetCommand
    user: str = ""
    password: str = field(default="", repr=False)
    quick_start: bool = False  # AUTH also wants the latest frame of each type
    kind: int = 0  # the message type that GETMSG wants
    occurrence: int = 0  # and which of them: 1 is the latest


def parse_sisnet_request(line: bytes) -> SisnetRequest:
    """One line, with CR LF, LF or no end. The text of an InputError repeats nothing of it, for it may hold a password.

    >>> parse_sisnet_request(b"GETMSG,26,1\\r\\n").kind
    26
    """
    name, *words = _text(line).split(",")
    match name.strip().upper(), words:
        case "AUTH", [user, password] | [user, password, "q" | "Q"]:
            return SisnetRequest(SisnetCommand.AUTH, user, password, quick_start=len(words) == 3)
        case "GETMSG", [kind, occurrence] if kind.strip().isdecimal() and occurrence.strip().isdecimal():
            if int(kind) < 64 and 1 <= int(occurrence) <= KEPT_OF_EACH_TYPE:
                return SisnetRequest(SisnetCommand.GETMSG, kind=int(kind), occurrence=int(occurrence))
            raise InputError(f"GETMSG takes a type from 0 to 63 and an occurrence from 1 to {KEPT_OF_EACH_TYPE}")
        case "MSG" | "START" | "STOP" as command, []:
            return SisnetRequest(SisnetCommand(command))
    raise InputError("not a SISNeT request: expected AUTH,user,password or MSG or GETMSG,type,n or START or STOP")


def sisnet_reply(gps_s: float, message: Message, command: SisnetCommand = SisnetCommand.MSG) -> bytes:
    """The `*MSG` or `*GETMSG` line of the frame that ends at a time. The week is whole."""
    week, second = divmod(int(gps_s), WEEK_S)
    digits = f"{message.frame_ending(gps_s) << 6:064X}"
    return f"*{command},{week},{second},{_RUN.sub(_packed, digits)}*{_checksum(digits):02X}\r\n".encode()


def parse_sisnet_reply(line: bytes, near_gps_s: float | None = None) -> Stamped:
    """A `*MSG` or `*GETMSG` line, or an InputError. ESA's weeks are short by 1024: `near_gps_s` puts that right."""
    if not (found := _REPLY.fullmatch(_text(line).strip())) or int(found[2]) >= WEEK_S:
        raise InputError("not a SISNeT message: expected *MSG,week,second,digits*checksum")
    digits = _PACKED_RUN.sub(lambda run: run[1] * int(run[2] or run[3], 16), found[3])
    if len(digits) != _HEX_DIGITS or not digits.isalnum() or _checksum(digits) != int(found[4], 16):
        raise InputError("a SISNeT message is damaged: its length or its checksum is wrong")
    try:
        message = Message.from_frame(int(digits, 16) >> 6)
    except ValueError as error:
        raise InputError(f"a SISNeT message is damaged: {error}") from None
    gps_s = float(int(found[1]) * WEEK_S + int(found[2]))
    return (gps_s if near_gps_s is None else nearest(gps_s, near_gps_s, _WEEK_ROLLOVER * WEEK_S)), message


def _text(line: bytes) -> str:
    text = line[:LONGEST_LINE_BYTES].decode("latin-1").rstrip("\r\n")
    if len(line) > LONGEST_LINE_BYTES or not (text.isascii() and text.isprintable()):
        raise InputError(f"a SISNeT line must be printable ASCII, and {LONGEST_LINE_BYTES} bytes at most")
    return text


def _packed(run: re.Match[str]) -> str:
    return f"{run[1]}{'|' if len(run[0]) < 16 else '/'}{len(run[0]):X}"


def _checksum(digits: str) -> int:
    return functools.reduce(operator.xor, bytes.fromhex(digits))
