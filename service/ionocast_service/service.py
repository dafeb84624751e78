"""What the routes of one API process share. All of it is a cache or a count: a restart loses nothing."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ionocast.config.loader import Config
from ionocast.store import Rover, Store, worker_name
from ionocast_service.frame_relay import FrameRelay
from ionocast_service.grid_cache import GridCache
from ionocast_service.guards.access import Allowances, ApiKeys
from ionocast_service.satellite_cache import SatelliteCache


@dataclass
class Counters:
    """What this process is doing, for its heartbeat and for /metrics."""

    subscribers: int = 0
    caster_clients: int = 0
    replies: Counter[int] = field(default_factory=Counter)  # by status code
    rovers: int = 0


class Service:
    """The configuration, the store, the grid in force and the guards."""

    def __init__(self, config: Config, store: Store) -> None:
        self.config = config
        self.settings = config.service
        self.store = store
        self.grids = GridCache(store)
        self.satellites = SatelliteCache(store, self.grids)
        self.frames = FrameRelay(store, self.grids, 3600 * config.store.history_hours)
        self.keys = ApiKeys(self.settings)
        self.allowances = Allowances(self.settings.limits)
        self.counters = Counters()
        self.name = worker_name("api")
        self.caster_port: int | None = None  # once it listens
        self.rovers: Callable[[], tuple[Rover, ...]] = tuple
        self.long_jobs = asyncio.Semaphore(2)  # spans of history take turns, which bounds their memory
        self.fitting = asyncio.Lock()  # a crowd waits for one fit of a VTEC message, and then finds it cached

    @property
    def is_bounded(self) -> bool:
        """Whether GIVE is an error bound: by the newest grid, or before that by the configuration."""
        return self.grids.latest.bounded if self.grids.latest else self.config.pipeline.model.bounds == "full"

    @property
    def feed(self) -> GridCache:
        """`grids`, under the name that release 0.1 gave it."""
        return self.grids
