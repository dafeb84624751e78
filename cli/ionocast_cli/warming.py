"""The warm start of `serve` and `estimate`."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from ionocast.config.loader import Config
from ionocast.errors import InputError, IonocastError
from ionocast.store import StoreError, open_store


@dataclass(frozen=True)
class WarmFiles:
    """The options as they were given."""

    observations: list[Path]
    orbits: list[Path]
    date: datetime | None

    def __post_init__(self) -> None:
        if bool(self.observations) != bool(self.orbits):
            raise InputError("--warm and --orbits go together")

    async def then(self, config: Config, work: Callable[[asyncio.Event], Awaitable[None]], stop: asyncio.Event) -> None:
        """Do the work after the warm start, if one was asked for."""
        if self.observations:
            await self._warm(config, stop)
        if not stop.is_set():
            await work(stop)

    async def _warm(self, config: Config, stop: asyncio.Event) -> None:
        from ionocast.jobs.network import open_network
        from ionocast_workers.estimator.warm_start import warm_start

        given = self.observations, self.orbits, self.date, config.estimator.stations, config.ingest
        print("Reading the files of the warm start. Nothing is served until that is done.", flush=True)
        async with open_store(config.store) as store:
            try:
                print(await warm_start(config, store, partial(open_network, *given), stop), flush=True)
            except StoreError as error:
                raise IonocastError(f"the warm start failed, since {store.description} did: {error}") from None
