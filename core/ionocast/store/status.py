"""What workers say about themselves and about their stations."""

import os
import secrets
import socket
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ionocast.packing import pack
from ionocast.store.keys import StoreSection, unpack_sound

_LINK_REPORT_LIFE_S = 30.0
# By the server's clock, so that a worker with a wrong one is neither dead early nor alive for ever
_BEAT = """
local now = redis.call('TIME')
now = now[1] + now[2] / 1e6
for _, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now)) do
    redis.call('HDEL', KEYS[1], name)
    redis.call('ZREM', KEYS[2], name)
end
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('ZADD', KEYS[2], now + ARGV[3], ARGV[1])
"""
_ALIVE = """
local now, beats = redis.call('TIME'), {}
for i, name in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], now[1] + now[2] / 1e6, '+inf')) do
    beats[i] = redis.call('HGET', KEYS[1], name)
end
return beats
"""


def worker_name(role: str) -> str:
    """A name that no other worker has, even in a container where every process is number 1."""
    return f"{role}-{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"


@dataclass(frozen=True)
class StationList:
    """Which network a worker was configured for."""

    digest: str  # of the stations' names and roles; "" if it lists none
    monitors: tuple[str, ...]
    since_unix_s: float = field(default_factory=time.time)
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Rover:
    """A receiver on a virtual station's mount."""

    mount: str
    address: str
    connected_s: float  # for so long
    lat_deg: float | None  # None until it has sent a position
    lon_deg: float | None
    is_served: bool  # whether its last epoch had satellites


@dataclass(frozen=True)
class Heartbeat:
    """A worker's sign of life, with its figures for /metrics."""

    name: str
    role: str
    counters: dict[str, float] = field(default_factory=dict)
    gauges: dict[str, float] = field(default_factory=dict)
    unix_s: float = field(default_factory=time.time)
    host: str = field(default_factory=socket.gethostname)
    stations: StationList | None = None
    rovers: tuple[Rover, ...] = ()  # some of them: the gauge has their number


def listed_stations(beats: Sequence[Heartbeat]) -> frozenset[str] | None:
    """Those that any ingest worker is configured for. None if there is no worker, or one that names none."""
    lists = [beat.stations.names if beat.stations else () for beat in beats if beat.role == "ingest"]
    return frozenset[str]().union(*lists) if lists and all(lists) else None


@dataclass(frozen=True)
class LinkHealth:
    """The connection to one station, as its ingest worker sees it."""

    name: str
    state: str
    reason: str = ""
    worker: str = ""
    source: str = ""  # the address, without its login
    last_gps_s: float | None = None  # of its newest observations
    latency_s: float | None = None
    counters: dict[str, float] = field(default_factory=dict)
    reported_unix_s: float = field(default_factory=time.time)

    @property
    def is_current(self) -> bool:
        """False once its worker has stopped reporting."""
        return time.time() - self.reported_unix_s < _LINK_REPORT_LIFE_S


class Workers(StoreSection):
    """The workers that are alive."""

    async def beat(self, heartbeat: Heartbeat, ttl_s: float = 15.0) -> None:
        """Count as alive for a while."""
        keys = self._keys.heartbeats, self._keys.heartbeat_ends
        await self._call("EVAL", _BEAT, 2, *keys, heartbeat.name, pack(heartbeat), ttl_s)

    async def alive(self, role: str | None = None) -> list[Heartbeat]:
        """The last heartbeat of each, by name."""
        stored = await self._call("EVAL", _ALIVE, 2, self._keys.heartbeats, self._keys.heartbeat_ends)
        beats = (beat for beat in unpack_sound(Heartbeat, stored) if role in (None, beat.role))
        return sorted(beats, key=lambda beat: beat.name)

    async def leave(self, name: str) -> None:
        """Count as gone at once."""
        await self._together([("HDEL", self._keys.heartbeats, name), ("ZREM", self._keys.heartbeat_ends, name)])


class Stations(StoreSection):
    """Each station's link, and what the next ingest worker needs to take it over."""

    async def report(self, links: Sequence[LinkHealth]) -> None:
        """Replace these stations' reports."""
        await self._together(("HSET", self._keys.links, link.name, pack(link)) for link in links)

    async def links(self) -> dict[str, LinkHealth]:
        """The last report of every station."""
        return {link.name: link for link in unpack_sound(LinkHealth, await self._call("HVALS", self._keys.links))}

    async def keep_only(self, names: Collection[str]) -> None:
        """Forget all other stations. With no names the rays come from a replay, and what it has sent is kept."""
        keys = [self._keys.links, self._keys.trackers, *((self._keys.newest_rays, self._keys.sites) if names else ())]
        known = await self._together(("HKEYS", key) for key in keys)
        if gone := {name.decode() for fields in known for name in fields} - set(names):
            await self._together(("HDEL", key, *gone) for key in keys)

    async def save_states(self, states: Mapping[str, bytes]) -> None:
        """Keep each station's tracker state."""
        await self._together(("HSET", self._keys.trackers, name, state) for name, state in states.items())

    async def states(self, names: Sequence[str]) -> dict[str, bytes]:
        """The saved states of those that have one."""
        states = await self._call("HMGET", self._keys.trackers, *names) if names else []
        return {name: state for name, state in zip(names, states, strict=True) if state}
