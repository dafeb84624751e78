"""Keeping two networks out of one store, where one's monitor could become the other's reference station."""

import asyncio
import hashlib
from dataclasses import replace
from functools import partial

from ionocast.config.loader import Config
from ionocast.errors import IonocastError
from ionocast.store import Heartbeat, StationList, Store
from ionocast_workers.running import StoreRetry, pause


def station_list(config: Config, before: StationList | None = None) -> StationList:
    """What a worker with this configuration says of its network. After a reload it keeps its seniority."""
    roles = sorted((stream.name, stream.role) for stream in config.ingest.streams)
    digest = hashlib.sha256(repr(roles).encode()).hexdigest()[:16] if roles else ""
    listed = StationList(digest, config.pipeline.monitors, names=tuple(name for name, _ in roles))
    return replace(listed, since_unix_s=before.since_unix_s) if before else listed


async def join_network(store: Store, stop: asyncio.Event, own: Heartbeat) -> None:
    """Raise IonocastError if a worker that came earlier serves another network. One that has died is waited out."""
    patiently, seen_unix_s = StoreRetry(store, stop), dict[str, float]()
    while True:
        await patiently(partial(store.workers.beat, own))
        strangers = [other for other in await patiently(store.workers.alive) if _is_stranger(own, other)]
        for other in strangers:
            if seen_unix_s.setdefault(other.name, other.unix_s) != other.unix_s:
                await patiently(partial(store.workers.leave, own.name))
                raise IonocastError(
                    f"{store.description} already serves other stations or monitors, through {other.name}. Give this "
                    "network its own store.prefix, or if the list has changed, run `ionocast reload` first"
                )
        if not strangers or await pause(stop, 0.5):
            return


def _is_stranger(own: Heartbeat, other: Heartbeat) -> bool:
    mine, theirs = own.stations, other.stations
    if not (mine and theirs) or (theirs.since_unix_s, other.name) >= (mine.since_unix_s, own.name):
        return False
    if mine.digest and theirs.digest and mine.digest != theirs.digest:
        return True
    # An estimator must hold back every station that any worker calls a monitor
    pairs = (own.role, mine, theirs), (other.role, theirs, mine)
    return any(role == "estimator" and not set(second.monitors) <= set(first.monitors) for role, first, second in pairs)
