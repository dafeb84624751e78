"""One WebSocket subscriber: a cursor in the journal, and the messages that move it to the end.

Nothing is queued for a subscriber. One that falls behind reads on from the history, so it costs no memory, delays
nobody and still misses nothing. One that is up to date is left to the Fanout.
"""

import asyncio
from collections.abc import Awaitable, Callable

from ionocast.gnss.box import Bbox
from ionocast.store import Entry, StoreError
from ionocast_service.grid_json import PointChoice
from ionocast_service.refusals import Refusal, store_unreachable
from ionocast_service.service import Service
from ionocast_service.streaming.broadcast import Fanout, Recipient
from ionocast_service.streaming.messages import GridMessage, heartbeat, is_gap, notice

_BEFORE_ALL = (-1, 0)  # the cursor of one who came before the first grid, whatever number that will have


class Subscription:
    """Sends each grid and alert once and in order, and says when what was sent may no longer be used."""

    def __init__(
        self, service: Service, send_text: Callable[[str], Awaitable[None]], bbox: Bbox | None, after: int | None
    ) -> None:
        self._service, self._grids = service, service.grids
        self._send_text = send_text
        self._points = PointChoice(bbox)
        self._cursor = None if after is None else (after, 0)
        self._withdrawn_for: str | None = None  # the reason in the last `unavailable`, until a grid follows it
        self._heartbeat_due_s = 0.0

    async def run(self, broadcast: Fanout | None = None, write_frame: Callable[[bytes], bool] | None = None) -> None:
        """Until cancelled, or until sending fails. A broadcast is of use only with a way to write whole frames."""
        loop = asyncio.get_running_loop()
        with self._grids.watch() as changed:
            while True:
                changed.clear()
                await self._catch_up()
                if loop.time() >= self._heartbeat_due_s:
                    await self._send_heartbeat()
                if broadcast and write_frame and self._cursor and not (self._withdrawn_for or changed.is_set()):
                    recipient = Recipient(write_frame, self._points, self._cursor, self._heartbeat_due_s)
                    if broadcast.takes(recipient):
                        await broadcast.serve(recipient)
                        self._cursor, self._heartbeat_due_s = recipient.cursor, recipient.heartbeat_due_s
                        continue
                timer = loop.call_at(self._heartbeat_due_s, changed.set)
                try:
                    await changed.wait()
                finally:
                    timer.cancel()

    async def _catch_up(self) -> None:
        try:
            await self._grids.require_watch()
            await self._notice_restart()
            while self._cursor and (entries := await self._grids.after(self._cursor)):
                for entry in entries:
                    await self._grids.require_watch()  # sending may have taken long
                    await self._send_next(self._cursor, entry)
            current = await self._grids.current()
        except StoreError:
            await self._withdraw(store_unreachable())
        except Refusal as refusal:
            if self._cursor is None and refusal.reason != store_unreachable().reason:
                latest = self._grids.latest  # whatever follows is owed, even if several come at once
                self._cursor = (latest.sequence, latest.revision) if latest else _BEFORE_ALL
            await self._withdraw(refusal)
        else:
            if self._cursor is None:
                await self._send_grid("grid", current)
            elif self._withdrawn_for and current.id == self._cursor:
                await self._send_grid("restored", current)

    async def _notice_restart(self) -> None:
        """A cursor beyond the journal's end is from a numbering that was lost, unless this replica merely lags."""
        latest = self._grids.latest
        if self._cursor and latest and self._cursor > (latest.sequence, latest.revision):
            newest = await self._grids.stored_head()
            if newest and self._cursor > newest:
                await self._send_gap(self._cursor[0], newest[0])
                self._cursor = None

    async def _send_next(self, cursor: tuple[int, int], entry: Entry) -> None:
        if cursor != _BEFORE_ALL and is_gap(cursor, entry):
            await self._send_gap(cursor[0], entry.grid.sequence)
        await self._send_grid("alert" if entry.alert else "grid", entry)

    async def _send_grid(self, kind: str, entry: Entry) -> None:
        self._cursor, self._withdrawn_for = entry.id, None
        await self._send(GridMessage(self._service, kind, entry).cut(self._points.inside(entry.grid)))

    async def _send_gap(self, after: int, resumes_at: int) -> None:
        detail = f"The history does not continue from grid {after}. The stream goes on from grid {resumes_at}."
        await self._send(notice(self._service, "gap", after=after, resumes_at=resumes_at, detail=detail))

    async def _withdraw(self, refusal: Refusal) -> None:
        if refusal.reason != self._withdrawn_for:
            self._withdrawn_for = refusal.reason
            await self._send(notice(self._service, "unavailable", reason=refusal.reason, detail=refusal.detail))

    async def _send_heartbeat(self) -> None:
        held = None if self._cursor == _BEFORE_ALL else self._cursor
        await self._send(heartbeat(self._service, held, usable=not self._withdrawn_for))

    async def _send(self, message: bytes) -> None:
        self._heartbeat_due_s = asyncio.get_running_loop().time() + self._service.settings.heartbeat_s
        await self._send_text(message.decode())
