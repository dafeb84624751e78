"""One task that serves all subscribers who are up to date, with frames that are made once for many.

It knows only the usual case: the next grid or alert, or a heartbeat, while the grid is in force and the socket has
room. For anything else it hands the subscriber back to its own Subscription, so it never waits for a socket.
"""

import asyncio
import contextlib
import struct
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import takewhile

from ionocast.store import Entry, StoreError
from ionocast_service.grid_json import PointChoice
from ionocast_service.refusals import Refusal
from ionocast_service.service import Service
from ionocast_service.streaming.messages import GridMessage, heartbeat, is_gap

_BATCH = 500  # subscribers for one look at the grid in force and the clock: some milliseconds' work
_WHOLE_TEXT = 0x81  # RFC 6455, section 5.2: FIN, and opcode 1


@dataclass(eq=False, slots=True)
class Recipient:
    """A subscriber, while the broadcast serves it."""

    write_frame: Callable[[bytes], bool]  # False, with nothing written, if the socket is full or closing
    points: PointChoice
    cursor: tuple[int, int]  # the last entry that it was sent
    heartbeat_due_s: float


class Fanout:
    """Its task runs for as long as it has recipients."""

    def __init__(self, service: Service) -> None:
        self._service, self._grids = service, service.grids
        self._recipients = OrderedDict[Recipient, asyncio.Future[None]]()  # in the order of their next heartbeats
        self._task: asyncio.Task[None] | None = None

    def takes(self, recipient: Recipient) -> bool:
        """Whether it holds the newest entry, and its heartbeat is due no sooner than any other."""
        latest, last = self._grids.latest, next(reversed(self._recipients), recipient)
        is_newest = latest is not None and recipient.cursor == (latest.sequence, latest.revision)
        return is_newest and recipient.heartbeat_due_s >= last.heartbeat_due_s

    async def serve(self, recipient: Recipient) -> None:
        """Until it needs more than the usual. Its cursor and heartbeat then tell how far it has got."""
        self._recipients[recipient] = handed_back = asyncio.get_running_loop().create_future()
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._run())
        try:
            await handed_back
        finally:
            self._recipients.pop(recipient, None)

    async def _run(self) -> None:
        try:
            with self._grids.watch() as changed:
                changed.set()  # something may have come before this task began
                while self._recipients:
                    await self._send_round(changed)
        except Exception as error:  # raised again in each subscriber's task, or they would wait for ever
            for handed_back in self._recipients.values():
                if not handed_back.done():
                    handed_back.set_exception(error)

    async def _send_round(self, changed: asyncio.Event) -> None:
        """Wait for a change, which concerns all, or for the next heartbeats."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(next(iter(self._recipients)).heartbeat_due_s):
                await changed.wait()
        now_s = asyncio.get_running_loop().time()
        concerned = list(takewhile(lambda one: changed.is_set() or one.heartbeat_due_s <= now_s, self._recipients))
        changed.clear()
        for start in range(0, len(concerned), _BATCH):
            by_cursor = defaultdict(list)
            for recipient in concerned[start : start + _BATCH]:
                by_cursor[recipient.cursor].append(recipient)
            for cursor, batch in by_cursor.items():
                try:
                    await self._catch_up(cursor, batch)
                except (Refusal, StoreError):
                    self._hand_back(batch)
            await asyncio.sleep(0)  # the frames leave, and an alert or a withdrawal can come in

    async def _catch_up(self, cursor: tuple[int, int], batch: list[Recipient]) -> None:
        await self._grids.require_watch()
        for entry in await self._grids.after(cursor):
            await self._grids.require_watch()
            if is_gap(cursor, entry):
                return self._hand_back(batch)
            self._send_entry(entry, batch)
            cursor = entry.id
        if (await self._grids.current()).id != cursor:
            return self._hand_back(batch)
        now_s, frame = asyncio.get_running_loop().time(), text_frame(heartbeat(self._service, cursor, usable=True))
        return self._write([(one, frame) for one in batch if one.heartbeat_due_s <= now_s], cursor)

    def _send_entry(self, entry: Entry, batch: list[Recipient]) -> None:
        message = GridMessage(self._service, "alert" if entry.alert else "grid", entry)
        choices = [recipient.points.inside(entry.grid) for recipient in batch]
        frames = {inside: text_frame(message.cut(inside)) for inside in set(choices)}
        self._write(zip(batch, map(frames.__getitem__, choices), strict=True), entry.id)

    def _write(self, frames: Iterable[tuple[Recipient, bytes]], cursor: tuple[int, int]) -> None:
        due_s = asyncio.get_running_loop().time() + self._service.settings.heartbeat_s
        for recipient, frame in frames:
            if recipient in self._recipients and recipient.write_frame(frame):
                recipient.cursor, recipient.heartbeat_due_s = cursor, due_s
                self._recipients.move_to_end(recipient)
            else:
                self._hand_back([recipient])

    def _hand_back(self, recipients: list[Recipient]) -> None:
        for recipient in recipients:
            if (handed_back := self._recipients.pop(recipient, None)) and not handed_back.done():
                handed_back.set_result(None)


def text_frame(text: bytes) -> bytes:
    """A server's WebSocket frame. Its length takes the shortest form that holds it, as RFC 6455 demands."""
    if len(text) < 126:
        return struct.pack(">BB", _WHOLE_TEXT, len(text)) + text
    if len(text) < 1 << 16:
        return struct.pack(">BBH", _WHOLE_TEXT, 126, len(text)) + text
    return struct.pack(">BBQ", _WHOLE_TEXT, 127, len(text)) + text
