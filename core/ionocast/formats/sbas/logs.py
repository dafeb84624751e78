"""Logs of SBAS messages as text: the EGNOS Message Server's (.ems) and RTKLIB's (.sbs)."""

import functools
import logging
from collections.abc import Iterable

from ionocast.formats.content import Content, FileKind
from ionocast.formats.fields import calendar_s
from ionocast.formats.sbas.frames import Message, delay_messages, grid_messages
from ionocast.gnss.time import WEEK_S, to_calendar
from ionocast.products import Alert
from ionocast.sbas.grid import Grid

PRN = 120  # the formats need one, and programs accept only those of real SBAS satellites
Stamped = tuple[float, Message]
"""A message, and the GPS time at which its frame ends."""
_log = logging.getLogger(__name__)


def stamped_messages(product: Grid | Alert) -> list[Stamped]:
    """A whole grid, or the blocks that an alert changed, stamped with the time they became available."""
    messages = delay_messages(product.grid, product.points) if isinstance(product, Alert) else grid_messages(product)
    return [(product.gps_s, message) for message in messages]


def ems_text(messages: Iterable[Stamped]) -> str:
    """One line a message. The type is not padded: RTKLIB counts on that."""
    return "".join(
        f"{PRN} {to_calendar(gps_s):%y %m %d %H %M %S} {message.kind} {message.frame(position) << 6:064X}\n"
        for position, (gps_s, message) in enumerate(messages)
    )


def stream_ems_text(messages: Iterable[Stamped], prn: int = PRN) -> str:
    """The same for a stream. Each preamble follows from the second, so a line is the same wherever it is written."""
    return "".join(
        f"{prn} {_ems_minute(gps_s // 60)} {int(gps_s % 60):02d} {message.kind} "
        f"{message.frame_ending(gps_s) << 6:064X}\n"
        for gps_s, message in messages
    )


@functools.lru_cache(maxsize=1)
def _ems_minute(gps_min: float) -> str:
    return f"{to_calendar(60 * gps_min):%y %m %d %H %M}"


def sbs_text(messages: Iterable[Stamped]) -> str:
    """One line a message, without its CRC."""
    return "".join(
        f"{gps_s // WEEK_S:4.0f} {gps_s % WEEK_S // 1:6.0f} {PRN} {message.kind:2d} : "
        f"{message.frame(position) >> 24 << 6:058X}\n"
        for position, (gps_s, message) in enumerate(messages)
    )


def parse_sbas_log(content: Content) -> list[Stamped]:
    """The messages of the log's first satellite: two services' masks must never mix."""
    content.expect("SBAS messages", FileKind.SBAS_LOG)
    rows, unreadable = [], []
    for at, words in enumerate(map(str.split, content.lines()), 1):
        try:
            if len(words) == 6 and len(words[5]) == 58 and words[5].isalnum():
                bits, gps_s = int(words[5], 16) >> 6, int(words[0][:4]) * WEEK_S + int(words[1][:6])
                rows.append((words[2], float(gps_s), Message(bits >> 212 & 0x3F, bits & (1 << 212) - 1)))
            elif len(words) in (9, 11) and len(words[-1]) == 64 and words[-1].isalnum():  # newer logs add two words
                rows.append((words[0], calendar_s(" ".join(words[1:7])), Message.from_frame(int(words[-1], 16) >> 6)))
            elif len(words) == 5 and len(words[4]) == 54 and words[4].isalnum():
                rows.append((words[2], *_bare_message(*words)))
            elif words:
                raise ValueError("not a message")
        except ValueError:
            unreadable.append(at)
    if unreadable:
        _log.warning("%s: %d lines are damaged, the first is line %d", content.path, len(unreadable), unreadable[0])
    if len({prn for prn, _, _ in rows}) > 1:
        _log.warning("%s holds several satellites' messages: only those of the first are used", content.path)
    return sorted(((gps_s, message) for prn, gps_s, message in rows if prn == rows[0][0]), key=lambda row: row[0])


def _bare_message(week: str, second: str, _prn: str, kind: str, data: str) -> Stamped:
    """A receiver's dump of the data bits alone, stamped when they arrived: a fraction of a second after the end."""
    gps_s = int(week[:4]) * WEEK_S + int(second.partition(".")[0][:6])
    if not 0 <= int(kind[:3]) < 64:
        raise ValueError("not a message type")
    return float(gps_s), Message(int(kind[:3]), int(data, 16) >> 4)
