"""Where an engine starts from: a checkpoint, or cold with whatever is still known."""

import asyncio
import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ionocast.config.loader import Config
from ionocast.errors import IonocastError
from ionocast.gnss.biases import CodeBiases, DatedBiases
from ionocast.gnss.markers import Markers
from ionocast.gnss.time import to_iso
from ionocast.store import (
    REPLAY_LEASE,
    STREAM_START,
    Clock,
    Position,
    Source,
    Store,
)
from ionocast_workers.estimator import priors
from ionocast_workers.estimator.archive import newest_update, products_folder
from ionocast_workers.estimator.closing import LONGEST_GAP_S
from ionocast_workers.estimator.engine import Engine

_DISK_S = 5.0  # how long a cold start waits for what the daily files know
_log = logging.getLogger(__name__)


async def go_live_if_configured(config: Config, store: Store) -> None:
    """A replay leaves its clock behind, which must not hold for a service that now has real stations."""
    if not config.ingest.streams or (await store.clock.read()).source == Source.LIVE:
        return
    if not await store.leases.holders([REPLAY_LEASE]):
        _log.info("stations are configured and no replay is running: dropping the last replay's history")
        await store.start_over(Clock())


@dataclass
class EngineStarter:
    """Makes engines for one worker."""

    config: Config
    store: Store
    configured_biases: CodeBiases
    counters: Counter[str]
    markers: Markers

    async def restored(self, clock: Clock) -> Engine:
        """From the newest checkpoint that can be used, or else cold."""
        for previous in (False, True):
            try:
                checkpoint = await self.store.checkpoints.read(previous=previous)
                if checkpoint and checkpoint.run == clock.run:
                    engine = await asyncio.to_thread(Engine, self.config, clock.run, checkpoint.position, checkpoint)
                    engine.pipeline.use_markers(self.markers)
                    _log.info("active, from the checkpoint of %s", to_iso(engine.pipeline.gps_s or 0))
                    return engine
            except IonocastError as error:
                which, then = ("earlier", "starting cold") if previous else ("newest", "trying the one before it")
                _log.error("the %s checkpoint is unusable (%s): %s. No published product is lost", which, error, then)
        return await self.cold(clock, STREAM_START)

    async def cold(self, clock: Clock, position: Position) -> Engine:
        """With the last biases as priors, and in a storm if there was one."""
        now_gps_s, earlier = clock.now_gps_s(), CodeBiases.empty()
        if last := await self.store.updates.latest():
            earlier = priors.aged(last.biases, now_gps_s - last.grid.gps_s)
        else:
            folder = products_folder(self.config.store.data_dir, clock)
            with suppress(TimeoutError):
                async with asyncio.timeout(_DISK_S):
                    earlier = await asyncio.to_thread(priors.from_daily_files, folder, now_gps_s)
                    last = await asyncio.to_thread(newest_update, folder)
        engine = Engine(self.config, clock.run, position)
        if last and last.storm and now_gps_s - last.grid.gps_s < LONGEST_GAP_S:
            engine.pipeline.assume_storm()
        configured = DatedBiases.of(self.configured_biases)
        if misdating := configured.misdating(np.array([now_gps_s])):
            _log.warning("estimator.biases: %s", misdating)
        biases = CodeBiases.concatenate([earlier, configured.at(now_gps_s)])  # the later of two rows wins
        engine.pipeline.use_priors(biases)
        engine.pipeline.use_markers(self.markers)
        self.counters["cold_starts"] += 1
        _log.info("active, from a cold start", extra={"source": clock.source.value, "bias_priors": len(biases)})
        return engine
