"""The estimator worker: it stands by until it holds the lease, and then runs the engine and publishes."""

import asyncio
import logging
import time
from collections import Counter
from contextlib import suppress
from functools import partial

from ionocast.config.loader import Config
from ionocast.errors import IonocastError
from ionocast.files.reading import read_biases
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.time import to_iso
from ionocast.monitoring.statistics import samples
from ionocast.products import Alert, Update
from ionocast.store import (
    ESTIMATOR_LEASE,
    REPLAY_LEASE,
    STREAM_START,
    Checkpoint,
    Clock,
    Delivery,
    Entry,
    Heartbeat,
    Lease,
    LeaseLostError,
    Position,
    Progress,
    Source,
    Store,
    StoreError,
    open_store,
    worker_name,
)
from ionocast_workers.estimator import priors
from ionocast_workers.estimator.archive import Archive, products_folder
from ionocast_workers.estimator.engine import AfreshError, Engine
from ionocast_workers.estimator.numbering import Numbering
from ionocast_workers.running import StoreRetry, pause

_READ_COUNT = 1000
_TICK_S = 0.5
_REPEAT_S = 5.0  # of a report of progress, in case Redis has lost it
_COUNTERS = "updates", "alerts", "rays", "late_batches", "future_batches", "damaged_batches", "cold_starts"
_log = logging.getLogger(__name__)


async def run_estimator(config: Config, stop: asyncio.Event) -> None:
    """Run until `stop` is set."""
    configured = read_biases(*config.estimator.biases) if config.estimator.biases else CodeBiases.empty()
    async with open_store(config.store) as store:
        with suppress(StoreError):  # only raised when Redis is away and the worker has been told to stop
            await EstimatorWorker(config, store, stop, configured).run()


class EstimatorWorker:
    """Any number may run; one is active."""

    def __init__(self, config: Config, store: Store, stop: asyncio.Event, configured_biases: CodeBiases) -> None:
        self._config, self._store, self._stop, self._configured_biases = config, store, stop, configured_biases
        self._patiently = StoreRetry(store, stop)
        self._name = worker_name("estimator")
        self._counters = Counter(dict.fromkeys(_COUNTERS, 0))
        self._gauges: dict[str, float] = {}
        self._lease: Lease | None = None
        self._archive: Archive | None = None
        # The grid in force with its alerts, and the checkpoint: what Redis needs back if it loses its last writes
        self._recent: list[Update | Alert] = []
        self._checkpoint: Checkpoint | None = None

    async def run(self) -> None:
        """Serve one term after another."""
        chores = [asyncio.create_task(chore) for chore in (self._keep_alive(), self._keep_files())]
        for chore in chores:
            chore.add_done_callback(lambda _: self._stop.set())  # one that fails must not go unnoticed
        try:
            await self._patiently(self._go_live_if_configured)
            while lease := await self._stand_by():
                try:
                    await self._serve_term(lease)
                except LeaseLostError:
                    _log.info("no longer active: another estimator, or a new replay, has taken over")
                    self._lease = None
        finally:
            self._stop.set()
            with suppress(StoreError):
                await self._store.leases.release([self._lease] if self._lease else [])
            await asyncio.gather(*chores)
            await self._store.workers.leave(self._name)

    async def _go_live_if_configured(self) -> None:
        """A replay leaves its clock behind, which must not hold for a service that now has real stations."""
        store = self._store
        if not self._config.ingest.streams or (await store.clock.read()).source == Source.LIVE:
            return
        if not await store.leases.holders([REPLAY_LEASE]):
            _log.info("stations are configured and no replay is running: dropping the last replay's history")
            await store.start_over(Clock())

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

    async def _keep_alive(self) -> None:
        lease_s = self._config.estimator.lease_s
        while not await pause(self._stop, min(lease_s / 4, 2)):
            lease, archive = self._lease, self._archive
            gauges = {"active": float(bool(lease)), "archive_ok": float(not archive or archive.is_sound)}
            counters = {**self._counters, "store_errors": float(self._patiently.errors)}
            with suppress(StoreError):  # the main loop reports it
                if lease and not await self._store.leases.renew([lease], lease_s) and self._lease is lease:
                    self._lease = None
                await self._store.workers.beat(Heartbeat(self._name, "estimator", counters, self._gauges | gauges))

    async def _keep_files(self) -> None:
        stopping = False
        while not stopping:
            stopping = await pause(self._stop, 1)
            if self._archive:
                await asyncio.to_thread(self._archive.refresh, at_once=stopping)

    async def _serve_term(self, lease: Lease) -> None:
        store = self._store
        engine, numbering = await self._patiently(partial(self._resume, lease))
        reported_s, repeat_at_s = 0.0, 0.0
        while not self._stop.is_set():
            wait_s = 0 if engine.has_work else _TICK_S
            deliveries = await self._patiently(partial(store.rays.after, engine.position, _READ_COUNT, wait_s))
            head = await self._patiently(store.journal.head)
            if self._lease is not lease or head.clock.run != engine.run:
                await self._patiently(partial(store.leases.release, [lease]))
                raise LeaseLostError
            if self._recent and (head.id or (0, 0)) < Entry(self._recent[-1].grid).id:
                await self._patiently(partial(self._write_back, lease))
            try:
                await self._work_through(lease, engine, numbering, deliveries, head.clock)
            except AfreshError as cause:
                _log.error("%s: starting afresh, with the biases as priors", cause, exc_info=cause.__cause__)
                due_gps_s = engine.due_gps_s
                engine = await self._patiently(partial(self._start_cold, head.clock, engine.position))
                engine.due_gps_s = due_gps_s if head.clock.marked else engine.due_gps_s
            closed_s = engine.closed_gps_s
            if closed_s and (closed_s != reported_s or time.monotonic() > repeat_at_s):
                await self._patiently(partial(store.report_progress, lease, Progress(engine.run, closed_s)))
                self._gauges["closed_gps_s"] = reported_s = closed_s
                repeat_at_s = time.monotonic() + _REPEAT_S

    async def _work_through(
        self, lease: Lease, engine: Engine, numbering: Numbering, deliveries: list[Delivery], clock: Clock
    ) -> None:
        unread, at_mark = iter(deliveries), True
        while at_mark and not self._stop.is_set():
            at_mark = await asyncio.to_thread(engine.take, unread, clock, self._counters)
            engine.look_at_clock(clock, time.monotonic(), caught_up=len(deliveries) < _READ_COUNT)
            if engine.has_work:
                await self._close_epochs(lease, engine, numbering)

    async def _resume(self, lease: Lease) -> tuple[Engine, Numbering]:
        store = self._store
        head = await store.journal.head()
        if self._checkpoint and self._checkpoint.run == head.clock.run:
            await self._write_back(lease)
        else:
            self._recent = []
        engine, in_step = await self._restore(head.clock)
        if self._config.estimator.daily_files:
            if self._archive:
                await asyncio.to_thread(self._archive.refresh, at_once=True)
            archive = Archive(self._config.store.data_dir, head.clock)
            await archive.catch_up(store)
            self._archive = archive
        return engine, Numbering(await store.journal.latest(), await store.journal.last_grid(), in_step=in_step)

    async def _restore(self, clock: Clock) -> tuple[Engine, bool]:
        """The engine, and whether it comes from the checkpoint of the grid in force."""
        for previous in (False, True):
            try:
                checkpoint = await self._store.checkpoints.read(previous=previous)
                if checkpoint and checkpoint.run == clock.run:
                    engine = await asyncio.to_thread(Engine, self._config, clock.run, checkpoint.position, checkpoint)
                    _log.info("active, from the checkpoint of %s", to_iso(engine.pipeline.gps_s or 0))
                    return engine, not previous
            except IonocastError as error:
                which, then = ("earlier", "starting cold") if previous else ("newest", "trying the one before it")
                _log.error("the %s checkpoint is unusable (%s): %s. No published product is lost", which, error, then)
        return await self._start_cold(clock, STREAM_START), False

    async def _start_cold(self, clock: Clock, position: Position) -> Engine:
        if last := await self._store.updates.latest():
            earlier = priors.aged(last.biases, clock.now_gps_s() - last.grid.gps_s)
        else:
            earlier = priors.from_daily_files(products_folder(self._config.store.data_dir, clock), clock.now_gps_s())
        engine = Engine(self._config, clock.run, position)
        biases = CodeBiases.concatenate([earlier, self._configured_biases])  # the later of two rows wins
        engine.pipeline.use_priors(biases)
        self._counters["cold_starts"] += 1
        _log.info("active, from a cold start", extra={"source": clock.source.value, "bias_priors": len(biases)})
        return engine

    async def _close_epochs(self, lease: Lease, engine: Engine, numbering: Numbering) -> None:
        steps, started_s = engine.advance(), time.monotonic()
        while not self._stop.is_set() and (step := await asyncio.to_thread(next, steps, None)):
            if product := numbering.follow_on(step[0]):
                await self._publish(lease, product, step[1])
                self._report(product, time.monotonic() - started_s)
                if self._archive:
                    await self._patiently(partial(self._archive.catch_up, self._store))
            started_s = time.monotonic()

    async def _publish(self, lease: Lease, product: Update | Alert, checkpoint: Checkpoint) -> None:
        # The stream is kept back to the checkpoint before this one, which is the fall-back if this one is damaged
        keep_from = self._checkpoint.position if self._checkpoint and self._recent else None
        await self._patiently(partial(self._write, lease, product, checkpoint, keep_from))
        self._recent = [product] if isinstance(product, Update) else [*self._recent, product]
        self._checkpoint = checkpoint
        self._gauges["checkpoint_bytes"] = len(checkpoint.pipeline)

    async def _write(
        self, lease: Lease, product: Update | Alert, checkpoint: Checkpoint | None, keep_from: Position | None = None
    ) -> bool:
        statistics = await samples(self._store, product)
        return await self._store.publish(lease, product, checkpoint, statistics, trim_before=keep_from)

    async def _write_back(self, lease: Lease) -> None:
        """After a fail-over, or a restart without persistence. What Redis still has is passed over."""
        for product in self._recent:
            if await self._write(lease, product, self._checkpoint if product is self._recent[-1] else None):
                _log.warning("Redis had lost grid %d; it is written again", product.grid.sequence)

    def _report(self, product: Update | Alert, duration_s: float) -> None:
        grid = product.grid
        fields = {"sequence": grid.sequence, "gps_time": to_iso(grid.gps_s), "usable_points": int(grid.usable.sum())}
        if isinstance(product, Alert):
            self._counters["alerts"] += 1
            _log.warning("alert: %s", product.reason, extra=fields | {"points": len(product.points)})
            return
        self._counters["updates"] += 1
        self._gauges["update_duration_s"] = duration_s
        _log.info("grid published", extra=fields | {"duration_s": round(duration_s, 3)})
        for event in product.events:
            _log.info("%s", event.message, extra={"event": event.kind, "subject": event.subject})
