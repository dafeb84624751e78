"""The names of all keys. A change that a key's old values do not survive needs a new version in the prefix."""

import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from redis.asyncio import Redis
from redis.exceptions import ReadOnlyError, ResponseError

from ionocast.errors import StoredDataError
from ionocast.packing import unpack

KEY_VERSION = 1
Command = tuple[str | bytes | int | float, ...]
_Record = TypeVar("_Record")
_log = logging.getLogger(__name__)


class KeyNames:
    """Values are records in the format of `ionocast.packing`, unless a comment says otherwise."""

    def __init__(self, prefix: str) -> None:
        self.root = root = f"{prefix}:v{KEY_VERSION}:"
        self.clock = root + "clock"
        self.rays = root + "rays"  # stream of StationRays, and of a replay's marks
        self.interim_rays = root + "interim-rays"  # short stream of StationRays between epochs, for the monitor
        self.newest_rays = root + "newest-rays"  # hash by station
        self.sites = root + "sites"  # hash by station
        self.links = root + "links"  # hash by station
        self.trackers = root + "trackers"  # hash by station
        self.orbits = root + "orbits"  # hash by the worker that shared them
        self.orbit_times = root + "orbit-times"  # the same workers, scored by when they last did
        self.orbit_version = root + "orbit-version"  # a number
        self.heartbeats = root + "heartbeats"  # hash by worker
        self.heartbeat_ends = root + "heartbeat-ends"  # the same workers, scored by when they count as dead
        self.lease = root + "lease:"  # then its name: the holder as text, while it lasts
        self.tokens = root + "tokens"  # hash by lease: the one token that may still write
        self.last_token = root + "last-token"  # a number
        self.journal = root + "journal"  # stream of Grids and Alerts, with the IDs SEQUENCE-REVISION
        self.journal_times = root + "journal-times"  # those IDs, scored by GPS time
        self.last_grid = root + "last-grid"  # outlives the history, so that numbering can go on
        self.update = root + "update"  # the newest, whole
        self.updates = root + "updates"  # stream with the IDs GPS_S-0
        self.series = root + "series:"  # then its name: Samples scored by GPS time
        self.series_names = root + "series-names"  # set
        self.checkpoint = root + "checkpoint"
        self.previous_checkpoint = root + "previous-checkpoint"
        self.progress = root + "progress"
        self.watch = root + "watch"  # the estimator's last WatchReport
        self.watch_life = root + "watch-life"  # empty; it expires when that report no longer counts
        self.restrictions = root + "restrictions"  # hash by ID
        self.restriction_version = root + "restriction-version"  # a number
        self.reload = root + "reload"  # the last ReloadRequest, for a minute
        self.reload_answers = root + "reload-answers"  # hash by worker
        self.pushed = root + "pushed:"  # then a station: Pub/Sub channel of its raw bytes
        self.notices = root + "notices"  # Pub/Sub channel


class StoreSection:
    """One subject's share of the store."""

    def __init__(self, redis: Redis, keys: KeyNames) -> None:
        self._redis, self._keys = redis, keys

    async def _call(self, *command: str | bytes | float) -> Any:
        async with self._following_master():
            return await self._redis.execute_command(*command)

    async def _together(self, commands: Iterable[Command]) -> list[Any]:
        """Run commands as one transaction, in one round trip."""
        async with self._following_master(), self._redis.pipeline() as pipeline:
            for command in commands:
                pipeline.execute_command(*command)
            return list(await pipeline.execute())

    @asynccontextmanager
    async def _following_master(self) -> AsyncIterator[None]:
        """After a fail-over the name or address leads to the new master, but open connections still lead to the old."""
        try:
            yield
        except ResponseError as error:
            if isinstance(error, ReadOnlyError) or "READONLY" in str(error):  # Redis 6 wraps a script's error
                await self._redis.connection_pool.disconnect()
            raise


def unpack_sound(kind: type[_Record], values: Iterable[bytes | None]) -> list[_Record]:
    """The records that are there and whole: one damaged record must not hide the others."""
    records = []
    for value in values:
        try:
            if value is not None:
                records.append(unpack(kind, value))
        except StoredDataError as error:
            _log.warning("%s; it is passed over", error)
    return records


def unpack_if_sound(kind: type[_Record], value: bytes | None) -> _Record | None:
    """One record, or None if it is missing or damaged."""
    return next(iter(unpack_sound(kind, [value])), None)
