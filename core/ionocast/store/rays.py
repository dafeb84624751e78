"""The stream of slant TEC from ingest to the estimator, and each station's newest rays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from redis.asyncio import Redis

from ionocast.gnss.observations import Station
from ionocast.packing import pack
from ionocast.store.connection import LONGEST_WAIT_S
from ionocast.store.keys import Command, KeyNames, StoreSection, unpack_if_sound, unpack_sound
from ionocast.tec.rays import EPOCH_S, StationRays

Position = str
"""A place in the stream: the ID of an entry."""
STREAM_START: Position = "0-0"
_MOST_INTERIM_ENTRIES = 2000


@dataclass(frozen=True)
class Delivery:
    """One entry of the stream. With neither batch nor mark, it was damaged."""

    position: Position
    batch: StationRays | None
    mark_gps_s: float | None  # a replay has sent all that any station has up to this time

    @property
    def unix_s(self) -> float:
        """When Redis received it."""
        return int(self.position.partition("-")[0]) / 1000


class RayStream(StoreSection):
    """The estimator keeps its place in its checkpoint, so reading removes nothing. Each checkpoint trims the stream."""

    def __init__(self, redis: Redis, keys: KeyNames, most_entries: int) -> None:
        super().__init__(redis, keys)
        self._append = "XADD", keys.rays, "MAXLEN", "~", most_entries, "*"

    async def send(self, batches: Sequence[StationRays], mark_gps_s: float | None = None) -> None:
        """Append batches, and after them a replay's mark. Sending a batch twice does no harm."""
        commands: list[Command] = []
        for batch in batches:
            data, rays, name = pack(batch), batch.rays, batch.station.name
            commands.append((*self._append, "rays", data))
            if len(rays):
                recent = rays.gps_s >= rays.gps_s[-1] - EPOCH_S
                newest = data if recent.all() else pack(replace(batch, rays=rays[recent]))
                commands.append(("HSET", self._keys.newest_rays, name, newest))
                commands.append(("HSET", self._keys.sites, name, pack(batch.station)))
        if mark_gps_s is not None:
            commands.append((*self._append, "mark", float(mark_gps_s)))
        await self._together(commands)

    async def send_interim(self, batches: Sequence[StationRays]) -> None:
        """Append rays from between epochs. They matter for seconds, so they never crowd the epochs out."""
        append = "XADD", self._keys.interim_rays, "MAXLEN", "~", _MOST_INTERIM_ENTRIES, "*"
        await self._together((*append, "rays", pack(batch)) for batch in batches)

    async def after(self, position: Position, count: int, wait_s: float = 0) -> list[Delivery]:
        """The next entries, waiting a while for the first."""
        return _deliveries(await read_stream(self._redis, self._keys.rays, position, count, wait_s))

    async def with_interim_after(
        self, position: Position, interim_position: Position, count: int, wait_s: float
    ) -> tuple[list[Delivery], list[Delivery]]:
        """The next entries and the next interim ones, waiting a while for the first of either."""
        positions = {self._keys.rays: position, self._keys.interim_rays: interim_position}
        entries, interim = await _read_streams(self._redis, positions, count, wait_s)
        return _deliveries(entries), _deliveries(interim)

    async def forget_silent(self, since_gps_s: float) -> None:
        """Remove the site and the newest rays of each station that has sent none since a time."""
        keys = self._keys.newest_rays, self._keys.sites
        heard = {name for name, batch in (await self.newest()).items() if batch.until_gps_s >= since_gps_s}
        for key in keys:
            if gone := {name.decode() for name in await self._call("HKEYS", key)} - heard:
                await self._call("HDEL", key, *gone)

    async def ends_with_mark(self, gps_s: float) -> bool:
        """Whether this mark is the newest in the stream, as it is unless Redis has lost its last writes."""
        entries = await self._call("XREVRANGE", self._keys.rays, "+", "-", "COUNT", 1)
        return bool(entries) and float(entries[0][1].get(b"mark", "nan")) == gps_s

    async def newest(self, names: Sequence[str] | None = None) -> dict[str, StationRays]:
        """The last batch with rays of each station, or of the named ones, cut to its last two epochs."""
        key = self._keys.newest_rays
        if names is None:
            values = await self._call("HVALS", key)
        else:
            values = await self._call("HMGET", key, *names) if names else []
        return {batch.station.name: batch for batch in unpack_sound(StationRays, values)}

    async def stations(self) -> list[Station]:
        """Every station that has sent rays."""
        return unpack_sound(Station, await self._call("HVALS", self._keys.sites))


StreamEntry = tuple[bytes, dict[bytes, bytes]]


async def read_stream(redis: Redis, key: str, after: Position, count: int, wait_s: float) -> list[StreamEntry]:
    """XREAD of one stream."""
    return (await _read_streams(redis, {key: after}, count, wait_s))[0]


async def _read_streams(redis: Redis, after: dict[str, Position], count: int, wait_s: float) -> list[list[StreamEntry]]:
    wait_ms = round(1000 * min(wait_s, LONGEST_WAIT_S))
    block = ("BLOCK", wait_ms) if wait_ms > 0 else ()
    reply = dict(await redis.execute_command("XREAD", "COUNT", count, *block, "STREAMS", *after, *after.values()) or ())
    return [list(reply.get(key.encode(), ())) for key in after]


def _deliveries(entries: list[StreamEntry]) -> list[Delivery]:
    return [
        Delivery(
            entry_id.decode(),
            unpack_if_sound(StationRays, fields.get(b"rays")),
            float(fields[b"mark"]) if b"mark" in fields else None,
        )
        for entry_id, fields in entries
    ]
