"""What has been published: the journal of grids and alerts, the larger Updates, and series of statistics."""

import math
from dataclasses import dataclass, replace

from ionocast.packing import pack
from ionocast.products import Alert, Fixes, Residuals, Update
from ionocast.sbas.grid import GRID_TIMEOUT_S, UPDATE_INTERVAL_S, Grid
from ionocast.store.clock import Clock, clock_of
from ionocast.store.keys import Command, KeyNames, StoreSection, unpack_if_sound, unpack_sound
from ionocast.store.rays import StreamEntry, read_stream
from ionocast.store.watch import WatchReport

_LARGEST_ID = 2**63 - 1
# A script, since Redis 7 refuses even a transaction that only reads once its memory is full
_HEAD = """
return {
    redis.call('ZRANGE', KEYS[1], -1, -1)[1] or '',
    redis.call('GET', KEYS[2]), redis.call('GET', KEYS[3]), redis.call('PTTL', KEYS[4]),
}
"""


@dataclass(frozen=True)
class Entry:
    """A grid as it came into force: with an update, or with an alert."""

    grid: Grid
    alert: Alert | None = None

    @property
    def id(self) -> tuple[int, int]:
        """Sequence and revision, which order the journal."""
        return self.grid.sequence, self.grid.revision

    @property
    def gps_s(self) -> float:
        """When it came into force."""
        return (self.alert or self.grid).gps_s


@dataclass(frozen=True)
class Head:
    """The newest entry's ID, if there is one, with the clock and the watch at the same moment."""

    id: tuple[int, int] | None
    clock: Clock
    watch: WatchReport | None = None
    watched_for_s: float = 0.0  # how much longer that report counts


@dataclass(frozen=True)
class Sample:
    """One item of a named series of statistics. It replaces an item of the same time."""

    series: str
    gps_s: float
    data: bytes
    keep_s: float = math.inf  # items older than this, counted from `gps_s`, are removed


class Journal(StoreSection):
    """Every grid and alert in order. They are small, so long spans are cheap."""

    async def head(self) -> Head:
        """Enough to tell whether a cached grid is still the one in force."""
        keys = self._keys.journal_times, self._keys.clock, self._keys.watch, self._keys.watch_life
        newest, clock, watch, life_ms = await self._call("EVAL", _HEAD, len(keys), *keys)
        sequence, _, revision = newest.partition(b"-")
        entry_id = (int(sequence), int(revision)) if newest else None
        return Head(entry_id, clock_of(clock), unpack_if_sound(WatchReport, watch), max(life_ms, 0) / 1000)

    async def latest(self) -> Entry | None:
        """The newest entry, even if it has timed out."""
        return _first(await self._call("XREVRANGE", self._keys.journal, "+", "-", "COUNT", 1))

    async def first(self) -> Entry | None:
        """The oldest entry that is still kept."""
        return _first(await self._call("XRANGE", self._keys.journal, "-", "+", "COUNT", 1))

    async def after(self, entry_id: tuple[int, int], count: int = 100, wait_s: float = 0) -> list[Entry]:
        """The entries that follow one, waiting up to 5 s for the first."""
        position = "-".join(map(_stream_number, entry_id))
        return _entries(await read_stream(self._redis, self._keys.journal, position, count, wait_s))

    async def at(self, gps_s: float) -> Entry | None:
        """The entry that was in force at a time."""
        ids = await self._call("ZREVRANGEBYSCORE", self._keys.journal_times, float(gps_s), "-inf", "LIMIT", 0, 1)
        entry = _first(await self._call("XRANGE", self._keys.journal, ids[0], ids[0])) if ids else None
        return entry if entry and gps_s <= entry.grid.valid_until_gps_s else None

    async def between(self, from_gps_s: float, to_gps_s: float) -> list[Entry]:
        """The entries that came into force from one time to another, both included."""
        ids = await self._call("ZRANGEBYSCORE", self._keys.journal_times, float(from_gps_s), float(to_gps_s))
        return _entries(await self._call("XRANGE", self._keys.journal, ids[0], ids[-1])) if ids else []

    async def last_grid(self) -> Grid | None:
        """The grid of the newest update, even if a new run has emptied the history since."""
        return unpack_if_sound(Grid, await self._call("GET", self._keys.last_grid))


class Updates(StoreSection):
    """Maps, biases, GIVE terms and station health. Only the newest Update keeps its scores, which are large."""

    async def latest(self) -> Update | None:
        """The newest, whole."""
        return unpack_if_sound(Update, await self._call("GET", self._keys.update))

    async def at(self, gps_s: float) -> Update | None:
        """The one whose grid was in force at a time."""
        updates = await self._range("XREVRANGE", gps_s, math.ceil(gps_s - GRID_TIMEOUT_S), 1)
        return updates[0] if updates else None

    async def between(self, from_gps_s: float, to_gps_s: float) -> list[Update]:
        """Those from one time to another, both included."""
        updates: list[Update] = []
        # In pages, so that one long request does not hold Redis up
        while page := await self._range("XRANGE", math.ceil(max(from_gps_s, 0)), to_gps_s, 48):
            updates += page
            from_gps_s = page[-1].grid.gps_s + 1
        return updates

    async def _range(self, command: str, start_s: float, end_s: float, count: int) -> list[Update]:
        limits = _stream_number(start_s), _stream_number(end_s)
        entries = await self._call(command, self._keys.updates, *limits, "COUNT", count)
        return unpack_sound(Update, (fields.get(b"update") for _, fields in entries))


class Series(StoreSection):
    """Statistics that were written together with the products they describe."""

    async def between(self, series: str, from_gps_s: float, to_gps_s: float) -> list[Sample]:
        """The items from one time to another, both included."""
        items = await self._call("ZRANGEBYSCORE", self._keys.series + series, float(from_gps_s), float(to_gps_s))
        return [_sample(series, item) for item in items]

    async def last(self, series: str, until_gps_s: float = math.inf) -> Sample | None:
        """The newest item, or the newest up to a time."""
        items = await self._call("ZREVRANGEBYSCORE", self._keys.series + series, until_gps_s, "-inf", "LIMIT", 0, 1)
        return _sample(series, items[0]) if items else None


def product_commands(keys: KeyNames, product: Update | Alert, history_s: float) -> list[Command]:
    """What puts a product in the history, and removes what has grown too old."""
    grid = product.grid
    entry_id = f"{grid.sequence:012d}-{grid.revision:06d}"  # padded, since equal times are ordered as text
    if isinstance(product, Alert):
        return [
            ("XADD", keys.journal, entry_id, "alert", pack(product)),
            ("ZADD", keys.journal_times, float(product.gps_s), entry_id),
        ]
    no_scores = replace(product.scores, residuals=Residuals.empty(), fixes=Fixes.empty())
    without_scores = replace(product, scores=no_scores, slant_scores=None, position_scores=None, satellites=None)
    return [
        # First what Redis refuses when out of order: a script's earlier writes would not be undone
        ("XADD", keys.updates, f"{grid.gps_s:.0f}-0", "update", pack(without_scores)),
        ("XADD", keys.journal, entry_id, "grid", pack(grid)),
        ("ZADD", keys.journal_times, float(grid.gps_s), entry_id),
        *trim_commands(keys, grid, history_s),
        ("SET", keys.last_grid, pack(grid)),
        ("SET", keys.update, pack(product)),
    ]


def trim_commands(keys: KeyNames, newest: Grid, history_s: float) -> list[Command]:
    """What removes the products that are too old. Redis takes these commands even when its memory is full."""
    kept = math.ceil(history_s / UPDATE_INTERVAL_S)
    oldest_s = _stream_number(newest.gps_s - kept * UPDATE_INTERVAL_S)
    return [
        ("XTRIM", keys.updates, "MINID", oldest_s),
        ("XTRIM", keys.journal, "MINID", _stream_number(newest.sequence - kept)),
        ("ZREMRANGEBYSCORE", keys.journal_times, "-inf", f"({oldest_s}"),
    ]


def sample_commands(keys: KeyNames, sample: Sample) -> list[Command]:
    """What adds an item to its series."""
    key, gps_s = keys.series + sample.series, float(sample.gps_s)
    return [
        ("SADD", keys.series_names, sample.series),
        ("ZREMRANGEBYSCORE", key, gps_s, gps_s),
        ("ZREMRANGEBYSCORE", key, "-inf", f"({gps_s - sample.keep_s}"),
        ("ZADD", key, gps_s, f"{gps_s} ".encode() + sample.data),  # the time keeps equal data apart
    ]


def _sample(series: str, item: bytes) -> Sample:
    gps_s, _, data = item.partition(b" ")
    return Sample(series, float(gps_s), data)


def _stream_number(value: float) -> str:
    return str(int(min(max(value, 0), _LARGEST_ID)))


def _entries(stored: list[StreamEntry]) -> list[Entry]:
    entries = []
    for _, fields in stored:
        if alert := unpack_if_sound(Alert, fields.get(b"alert")):
            entries.append(Entry(alert.grid, alert))
        elif grid := unpack_if_sound(Grid, fields.get(b"grid")):
            entries.append(Entry(grid))
    return entries


def _first(stored: list[StreamEntry]) -> Entry | None:
    return next(iter(_entries(stored)), None)
