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

    async def after(self, position: Position, count: int, wait_s: float = 0) -> list[Delivery]:
        """The next entries, waiting a while for the first."""
        entries = await read_stream(self._redis, self._keys.rays, position, count, wait_s)
        return [
            Delivery(
                entry_id.decode(),
                unpack_if_sound(StationRays, fields.get(b"rays")),
                float(fields[b"mark"]) if b"mark" in fields else None,
            )
            for entry_id, fields in entries
        ]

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
    wait_ms = round(1000 * min(wait_s, LONGEST_WAIT_S))
    block = ("BLOCK", wait_ms) if wait_ms > 0 else ()
    reply = await redis.execute_command("XREAD", "COUNT", count, *block, "STREAMS", key, after)
    return list(reply[0][1]) if reply else []
