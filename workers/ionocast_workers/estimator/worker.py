"""The estimator worker: it stands by until it holds the lease, and then runs the engine and publishes."""

import asyncio
import logging
from collections import Counter
from contextlib import suppress
from functools import partial

from ionocast.config.loader import Config
from ionocast.control.reloading import Apply, Reloader
from ionocast.files.markers import read_markers
from ionocast.files.reading import read_biases
from ionocast.formats.sbas.broadcast import mask_problem
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.box import Bbox
from ionocast.model.local_structure import compile_slant_and_vtec
from ionocast.sbas.points import select_points
from ionocast.store import (
    ESTIMATOR_LEASE,
    Heartbeat,
    Lease,
    LeaseLostError,
    Store,
    StoreError,
    open_store,
    worker_name,
)
from ionocast_workers.estimator.archive import Archive
from ionocast_workers.estimator.archiving import Archiving
from ionocast_workers.estimator.publisher import Publisher
from ionocast_workers.estimator.satellite_publisher import SatellitePublisher
from ionocast_workers.estimator.starting import EngineStarter, go_live_if_configured
from ionocast_workers.estimator.steering import SteeringReader
from ionocast_workers.estimator.term import EstimatorParts, Term, numbering_for
from ionocast_workers.membership import join_network, station_list
from ionocast_workers.pulse import since_step_s
from ionocast_workers.running import StoreRetry, pause

_TICK_S = 0.5
_STUCK_S = 20.0  # an estimator that spends longer on one step lets its lease pass to a standby
_COUNTERS = (
    "updates",
    "alerts",
    "satellite_alerts",
    "rays",
    "late_batches",
    "future_batches",
    "damaged_batches",
    "cold_starts",
)
_log = logging.getLogger(__name__)


async def run_estimator(config: Config, stop: asyncio.Event, reloader: Reloader | None = None) -> None:
    """Run until `stop` is set."""
    configured = read_biases(*config.estimator.biases) if config.estimator.biases else CodeBiases.empty()
    if (box := config.pipeline.area) and (problem := mask_problem(select_points(Bbox(*box).contains)[0])):
        _log.warning("%s", problem)
    async with open_store(config.store) as store:
        with suppress(StoreError):  # only raised when Redis is away and the worker has been told to stop
            await EstimatorWorker(config, store, stop, configured).run(reloader)


class EstimatorWorker:
    """Any number may run; one is active."""

    def __init__(self, config: Config, store: Store, stop: asyncio.Event, configured_biases: CodeBiases) -> None:
        self._config, self._store, self._stop = config, store, stop
        self._patiently = StoreRetry(store, stop)
        self._name = worker_name("estimator")
        self._counters = Counter(dict.fromkeys(_COUNTERS, 0))
        self._gauges: dict[str, float] = {}
        self._lease: Lease | None = None
        self._archiving = Archiving(store)
        self._station_list = station_list(config)
        self._ended = asyncio.Event()
        starter = EngineStarter(
            config, store, configured_biases, self._counters, read_markers(config.estimator.stations)
        )
        helpers = starter, Publisher(store, self._counters, self._gauges), self._archiving
        figures, steering = (self._counters, self._gauges), SteeringReader(store, config.pipeline.monitors)
        self._parts = EstimatorParts(store, stop, self._patiently, *helpers, *figures, config.sbas, steering)

    async def run(self, reloader: Reloader | None = None) -> None:
        """Serve one term after another."""
        chores = [asyncio.create_task(chore) for chore in (self._keep_alive(), self._archiving.keep_files(self._ended))]
        if reloader:
            chores.append(
                asyncio.create_task(reloader.follow(self._store, self._name, self._prepare, self._stop.is_set))
            )
        for chore in chores:
            chore.add_done_callback(lambda _: self._stop.set())  # one that fails must not go unnoticed
        # Loading Numba within the first update, or a standby's, would use up the time for which its grid is watched
        chores.append(asyncio.create_task(asyncio.to_thread(compile_slant_and_vtec)))
        try:
            await self._patiently(self._store.trim_history)
            await join_network(self._store, self._stop, self._heartbeat())
            await self._patiently(partial(go_live_if_configured, self._config, self._store))
            while lease := await self._stand_by():
                try:
                    await self._serve_term(lease)
                except LeaseLostError:
                    _log.info("no longer active: another estimator, or a new replay, has taken over")
                    self._lease = None
        finally:
            self._stop.set()
            self._ended.set()
            with suppress(StoreError):
                await self._store.leases.release([self._lease] if self._lease else [])
            await asyncio.gather(*chores)
            await self._store.workers.leave(self._name)

    def _prepare(self, config: Config) -> Apply:
        markers = read_markers(config.estimator.stations)

        async def apply() -> None:
            self._parts.starter.markers, self._parts.steering.monitors = markers, config.pipeline.monitors
            self._station_list = station_list(config, self._station_list)
            await self._store.workers.beat(self._heartbeat())

        return apply

    async def _stand_by(self) -> Lease | None:
        acquire = partial(self._store.leases.acquire, [ESTIMATOR_LEASE], self._name, self._config.estimator.lease_s)
        announced = False
        while not self._stop.is_set():
            if leases := await self._patiently(acquire):
                self._lease = leases[0]
                return self._lease
            if not announced:
                _log.info("standing by: another estimator holds the lease")
                announced = True
            await pause(self._stop, _TICK_S)
        return None

    def _heartbeat(self) -> Heartbeat:
        gauges = {"active": float(bool(self._lease)), "archive_ok": float(self._archiving.is_sound)}
        counters = {**self._counters, "store_errors": float(self._patiently.errors)}
        return Heartbeat(self._name, "estimator", counters, self._gauges | gauges, stations=self._station_list)

    async def _keep_alive(self) -> None:
        lease_s = self._config.estimator.lease_s
        while not await pause(self._stop, min(lease_s / 4, 2)):
            if since_step_s() > _STUCK_S:
                continue
            with suppress(StoreError):  # the main loop reports it
                lease = self._lease
                if lease and not await self._store.leases.renew([lease], lease_s) and self._lease is lease:
                    self._lease = None
                await self._store.workers.beat(self._heartbeat())

    async def _serve_term(self, lease: Lease) -> None:
        term = await self._patiently(partial(self._resume, lease))
        await term.serve(lambda: self._lease is lease)

    async def _resume(self, lease: Lease) -> Term:
        parts, clock = self._parts, await self._store.clock.read()
        await parts.publisher.begin(lease, clock.run)
        engine = await parts.starter.restored(clock)
        if self._config.estimator.daily_files:
            await self._archiving.begin(Archive(self._config.store.data_dir, clock, self._config.sbas.prn))
        satellites = SatellitePublisher(self._store, lease, self._counters, await self._store.satellites.latest())
        return Term(parts, lease, engine, await numbering_for(self._store, engine), satellites)
