"""The SBAS stream in one API process: each frame as it ends, and the same as in every other process."""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterator

from ionocast.formats.sbas.logs import Stamped
from ionocast.formats.sbas.source_frames import NULL_MESSAGE, withdrawn_message
from ionocast.store import Store, StoreError
from ionocast_service.grid_cache import GridCache

RECENT_S = 300  # every item is sent within this, so a new client that is given so much can navigate at once
_FILLED_S = 5
_ANSWER_S = 0.9
_TICK_S = 0.25


class FrameRelay:
    """A second that the estimator has missed gets a null message, or a withdrawal if nobody watches the service."""

    def __init__(self, store: Store, grids: GridCache, history_s: float) -> None:
        self._store, self._grids, self._history_s = store, grids, history_s
        self.recent: deque[Stamped] = deque(maxlen=RECENT_S)
        self._run, self._sent_gps_s = 0, -math.inf
        self._outlets: set[Callable[[list[Stamped]], None]] = set()

    @contextlib.contextmanager
    def sending_to(self, outlet: Callable[[list[Stamped]], None]) -> Iterator[None]:
        """For the length of the block, the outlet is called with what follows `recent`. It must not wait."""
        self._outlets.add(outlet)
        try:
            yield
        finally:
            self._outlets.discard(outlet)

    async def follow(self) -> None:
        """Until cancelled."""
        while True:
            await asyncio.sleep(min(1.002 - (self._grids.now_gps_s() or 0) % 1, _TICK_S))
            if not (clock := self._grids.clock):
                continue
            now_gps_s = int(clock.now_gps_s())
            if clock.run != self._run or abs(now_gps_s - self._sent_gps_s) > 2 * RECENT_S:
                self._run, self._sent_gps_s = clock.run, now_gps_s - RECENT_S
                self.recent.clear()
            if now_gps_s > self._sent_gps_s and (frames := await self._next(now_gps_s, clock.is_real_time)):
                self.recent.extend(frames)
                self._sent_gps_s = frames[-1][0]
                for outlet in tuple(self._outlets):
                    outlet(frames)

    async def _next(self, now_gps_s: int, is_real_time: bool) -> list[Stamped]:
        """The frames since the last one sent. A fast replay's are waited for, since it has no second to keep."""
        is_served, first_gps_s, stored = self._grids.is_served, int(self._sent_gps_s) + 1, self._store.frames
        seconds = range(max(first_gps_s, now_gps_s - _FILLED_S + 1), now_gps_s + 1)
        fillers = [(float(one), NULL_MESSAGE if is_served else withdrawn_message(one)) for one in seconds]
        fillers = fillers if is_real_time or not is_served else []
        with contextlib.suppress(StoreError, OSError):
            async with asyncio.timeout(_ANSWER_S):
                frames = await stored.between(first_gps_s, now_gps_s)
                if {at_s for at_s, _ in fillers} <= {at_s for at_s, _ in frames}:
                    return frames
                if self._grids.latest:  # a store that has no grid is left empty
                    await stored.fill(fillers, self._history_s)
                    return await stored.between(first_gps_s, now_gps_s)
        return fillers
