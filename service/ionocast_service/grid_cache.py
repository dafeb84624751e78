"""The grid in force, as this process knows it. It is a cache of the journal in Redis, and is trusted only while fresh.

It reads the journal itself, not Pub/Sub, so there is no message that it could miss.
"""

import asyncio
import contextlib
import functools
import logging
import math
import time
from collections import deque
from collections.abc import Iterator

from ionocast.gnss.time import to_iso
from ionocast.model.slant import SlantGrid, SlantModel
from ionocast.products import Update
from ionocast.sbas.grid import CLOCK_TOLERANCE_S, Grid
from ionocast.store import Clock, Entry, Head, Source, Store, StoreError
from ionocast_service.refusals import Refusal, store_unreachable

POLL_S = 0.25  # how often the clock is read; a new entry ends the wait at once
FRESH_S = 1.0  # a request waits for Redis, rather than trust an older look at it
ANSWER_S = 5.0  # silence for this long is an outage
_RECENT_UPDATES = 6  # subscribers that resume within these cost Redis nothing
_RECENT_ENTRIES = 64
_HISTORY_READERS = 16
_slant_grid = functools.lru_cache(maxsize=16)(SlantGrid.of)  # the same object for the same state, which caches go by
_log = logging.getLogger(__name__)


class GridCache:
    """Follows the journal, and decides for every route, stream and format whether there is a grid that may be used."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._clock: Clock | None = None
        self._head: tuple[int, int] | None = None
        self._recent: deque[Entry] = deque(maxlen=_RECENT_ENTRIES)
        self._update: Update | None = None
        self._models: dict[tuple[int, int, float], SlantModel | None] = {}
        self._confirmed_s = -math.inf
        self._watched_until_s, self._watched_gps_s = -math.inf, -math.inf
        self._highest: Grid | None = None  # of all that this process has seen, the grid that nothing supersedes
        self._is_behind = False
        self.watched_satellites: tuple[float, ...] = 0, 0, 0  # the clock's run, and the highest ID that it has watched
        self._unreachable = False
        self._looked = asyncio.Event()
        self._watchers: set[asyncio.Event] = set()
        self._turn = asyncio.Semaphore(_HISTORY_READERS)  # a crowd must not use up the connections to Redis

    @property
    def latest(self) -> Grid | None:
        """The newest grid seen, even if it has timed out. For status reports, never for corrections."""
        return self._recent[-1].grid if self._recent else None

    @property
    def clock(self) -> Clock | None:
        """The service clock as last read; None until Redis has first answered."""
        return self._clock

    @property
    def is_served(self) -> bool:
        """Whether there is a grid that may be used, by the last look at Redis."""
        return self._refusal_reason() is None

    @property
    def source(self) -> Source:
        """Whether the data are live, replayed or simulated."""
        return self._clock.source if self._clock else Source.LIVE

    @property
    def clock_rate(self) -> float:
        """Seconds that the service clock advances in one second of the wall clock."""
        return self._clock.rate() if self._clock else 1.0

    def now_gps_s(self) -> float | None:
        """The service clock; None until Redis has first answered."""
        return self._clock.now_gps_s() if self._clock else None

    def has_expired(self, grid: Grid) -> bool:
        """Whether a grid is past its time-out."""
        return self._clock is None or self._clock.now_gps_s() > grid.valid_until_gps_s

    async def confirm(self) -> float:
        """The service clock, once what the cache knows is certainly fresh. Refuses while Redis is unreachable."""
        needed_s = time.monotonic() - FRESH_S
        while self._confirmed_s < needed_s and not self._unreachable:
            await self._looked.wait()
        if self._unreachable or self._clock is None:
            raise store_unreachable()
        return self._clock.now_gps_s()

    async def current(self) -> Entry:
        """The grid in force, with the alert that last changed it. Refuses if there is none that may be used."""
        return self._in_force(await self.confirm())

    async def grid_at(self, gps_s: float | None) -> Grid:
        """The grid in force at a time, or now."""
        return (await self.entry_at(gps_s)).grid

    async def entry_at(self, gps_s: float | None) -> Entry:
        """The entry in force at a time, or now. For a time still to come it is the present one, while that lasts."""
        if gps_s is None:
            return await self.current()
        now_gps_s = await self.confirm()
        if gps_s >= now_gps_s or not self._recent:
            entry: Entry | None = self._in_force(now_gps_s)
        elif gps_s >= self._recent[-1].gps_s and self._recent[-1].id == self._head:
            entry = self._recent[-1]
        else:
            async with self._turn:
                entry = await self._store.journal.at(gps_s)
        if entry is None or gps_s > entry.grid.valid_until_gps_s:
            raise _not_in_history(gps_s)
        is_open_ended = (
            self.latest is not None and entry.grid.gps_s >= self.latest.gps_s and not self.has_expired(entry.grid)
        )
        if is_open_ended and (self._is_behind or gps_s > max(self._watched_gps_s, entry.gps_s)):
            self._require_watch()  # a receiver that names its own time is not asking for history
        return entry

    async def update_at(self, gps_s: float | None) -> Update:
        """The Update whose grid is in force at a time, or now. It is refused just when that grid is."""
        grid = await self.grid_at(gps_s)
        if self.latest and grid.sequence == self.latest.sequence:
            update = await self.update()
            if gps_s is None or update.grid.sequence == grid.sequence:
                return update
        async with self._turn:
            stored = await self._store.updates.at(grid.gps_s)
        if stored is None or stored.grid.sequence != grid.sequence:
            raise _not_in_history(grid.gps_s)
        return stored

    async def slant_entry_at(self, gps_s: float | None) -> tuple[Entry, SlantGrid]:
        """As `entry_at`, and its grid with the model of its update."""
        while True:
            entry = await self.entry_at(gps_s)
            model = await self._slant_model(entry.grid)
            # An alert may have come while the model was read
            if gps_s is not None or (await self.current()) is entry:
                return entry, _slant_grid(entry.grid, model)

    async def _slant_model(self, grid: Grid) -> SlantModel | None:
        key = self._clock.run if self._clock else 0, grid.sequence, grid.gps_s
        if key not in self._models:
            async with self._turn:
                update = await self._store.updates.at(grid.gps_s)
            if update is None or update.grid.gps_s != grid.gps_s:
                raise _not_in_history(grid.gps_s)
            self._models = {**dict(list(self._models.items())[-_RECENT_UPDATES:]), key: update.slant}
        return self._models[key]

    async def update(self) -> Update:
        """The newest Update, even if it has timed out. Its grid is as published, without the alerts since."""
        await self.confirm()
        latest = self.latest
        if latest and (self._update is None or self._update.grid.sequence < latest.sequence):
            self._update = await self._store.updates.latest()
        if latest is None or self._update is None:
            raise _no_grid_yet()
        return self._update

    async def after(self, entry_id: tuple[int, int]) -> list[Entry]:
        """Some of the entries that follow one, in order; none when it is the newest."""
        if not self._recent or entry_id >= self._recent[0].id:
            return [entry for entry in self._recent if entry.id > entry_id]
        newest_id = self._recent[-1].id
        async with self._turn:
            stored = await self._store.journal.after(entry_id, _RECENT_ENTRIES)
        return [entry for entry in stored if entry.id <= newest_id] or list(self._recent)

    async def require_watch(self) -> None:
        """Refuse while the newest grid has not timed out, and yet must not be passed on."""
        now_gps_s = await self.confirm()
        if self._is_behind or (self.latest and not self.has_expired(self.latest)):
            self._in_force(now_gps_s)

    async def stored_head(self) -> tuple[int, int] | None:
        """The ID of the newest entry in Redis, which may be a moment ahead of the grids."""
        async with self._turn:
            return (await self._store.journal.head()).id

    @contextlib.contextmanager
    def watch(self) -> Iterator[asyncio.Event]:
        """An event that is set at each new entry, and whenever the grid in force stops or starts being usable."""
        changed = asyncio.Event()
        self._watchers.add(changed)
        try:
            yield changed
        finally:
            self._watchers.discard(changed)

    async def follow(self) -> None:
        """Keep up with the journal until cancelled."""
        announced = None
        while True:
            with self._noting_outage():
                async with asyncio.timeout(ANSWER_S):
                    await self._look()
            self._looked.set()
            self._looked.clear()
            if (state := (self._head, self._refusal_reason())) != announced:
                announced = state
                for changed in self._watchers:
                    changed.set()
            if self._unreachable:
                await asyncio.sleep(POLL_S)
            else:
                with self._noting_outage():
                    async with asyncio.timeout(ANSWER_S):
                        await self._store.journal.after(self._head or (0, 0), 1, POLL_S)

    async def _look(self) -> None:
        asked_s = time.monotonic()
        head = await self._store.journal.head()
        seen, newest = self._head or (0, 0), head.id or (0, 0)
        recent_from = max(newest[0] - _RECENT_UPDATES, 0), 0
        continues = (
            self._clock is not None
            and head.clock.run == self._clock.run
            and recent_from <= seen <= newest
            and not (self._unreachable or self._is_behind)  # Redis may have come back with another history
        )
        cursor = seen if continues else recent_from
        entries: list[Entry] = []
        while cursor < newest and (page := await self._store.journal.after(cursor)):
            entries += (entry for entry in page if entry.id <= newest)
            cursor = page[-1].id
        # Nothing waits from here on, so no request sees one run's grid with another's clock
        if self._clock is None or head.clock.run != self._clock.run:
            self._highest = None
        if not continues:
            self._recent.clear()
            self._update, self._models = None, {}
        self._recent.extend(entries)
        self._head, self._clock, self._confirmed_s = head.id, head.clock, asked_s
        self._note_watch(head, asked_s)
        if self._unreachable:
            _log.info("%s answers again", self._store.description)
        self._unreachable = False

    def _note_watch(self, head: Head, asked_s: float) -> None:
        """Redis is behind if it lacks what the estimator says it watches, or what this process has already seen."""
        watch, latest = head.watch, self.latest
        highest = self._highest if self._highest and self._highest.is_current(head.clock.now_gps_s()) else None
        if highest is None or (latest and latest.supersedes(highest)):
            self._highest = latest
        has_gone_back = self._highest is not latest
        lacks_watched = watch is not None and head.watched_for_s > 0 and watch.id > (head.id or (0, 0))
        self._is_behind = has_gone_back or lacks_watched
        self._watched_until_s = asked_s + head.watched_for_s if watch else -math.inf
        self._watched_gps_s = watch.gps_s if watch else -math.inf
        reported = head.clock.run, *(watch.satellites if watch else (0, 0))
        is_same_run = head.clock.run == self.watched_satellites[0]
        self.watched_satellites = max(self.watched_satellites, reported) if is_same_run else reported

    def _require_watch(self) -> None:
        if self._is_behind:
            raise Refusal(503, "store_behind", "Redis has lost a grid or an alert, and has not got it back yet.")
        if time.monotonic() > self._watched_until_s:
            raise Refusal(503, "not_watched", "No estimator is checking the grid, so a threat would go unseen.")

    @contextlib.contextmanager
    def _noting_outage(self) -> Iterator[None]:
        try:
            yield
        except (StoreError, OSError) as error:
            if not self._unreachable:
                cause = str(error) or f"no answer in {ANSWER_S:g} s"
                _log.error("%s failed; no grid is served until it answers: %s", self._store.description, cause)
            self._unreachable = True

    def _in_force(self, now_gps_s: float) -> Entry:
        if self._head is None:
            raise _no_grid_yet()
        if not self._recent or self._recent[-1].id != self._head:
            raise Refusal(503, "grid_damaged", "The newest grid or alert in Redis is damaged. The next will mend it.")
        entry = self._recent[-1]
        if now_gps_s > entry.grid.valid_until_gps_s:
            ended = to_iso(entry.grid.valid_until_gps_s)
            raise Refusal(503, "grid_expired", f"The last grid timed out at {ended} GPS time, and none has followed.")
        if self.source == Source.LIVE and now_gps_s < entry.gps_s - CLOCK_TOLERANCE_S:
            raise Refusal(503, "clock_behind", "The server's clock is behind the data, so it cannot tell a time-out.")
        self._require_watch()
        return entry

    def _refusal_reason(self) -> str | None:
        if self._unreachable or self._clock is None:
            return store_unreachable().reason
        try:
            self._in_force(self._clock.now_gps_s())
        except Refusal as refusal:
            return refusal.reason
        return None


def _no_grid_yet() -> Refusal:
    return Refusal(503, "no_grid_yet", "No grid has been published yet.")


def _not_in_history(gps_s: float) -> Refusal:
    return Refusal(404, "not_in_history", f"The history has no grid in force at {to_iso(gps_s)} GPS time.")
