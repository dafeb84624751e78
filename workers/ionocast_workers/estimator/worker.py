"""The estimator worker: it stands by until it holds the lease, and then runs the engine and publishes."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from ionocast.config.loader import Config
from ionocast.errors import IonocastError
from ionocast.files.reading import read_biases
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.time import DAY_S, to_iso
from ionocast.monitoring.statistics import samples
from ionocast.products import Alert, Update
from ionocast.store import (
    ESTIMATOR_LEASE,
    REPLAY_LEASE,
    STREAM_START,
    WATCH_S,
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
    WatchReport,
    open_store,
    worker_name,
)
from ionocast_workers.estimator import priors
from ionocast_workers.estimator.archive import Archive, newest_update, products_folder
from ionocast_workers.estimator.archiving import Archiving
from ionocast_workers.estimator.closing import LONGEST_GAP_S
from ionocast_workers.estimator.engine import AfreshError, Engine
from ionocast_workers.estimator.numbering import Numbering
from ionocast_workers.membership import join_network, station_list
from ionocast_workers.pulse import since_step_s
from ionocast_workers.running import StoreRetry, pause

_READ_COUNT = 1000
_TICK_S = 0.5
_REPEAT_S = 5.0  # of a report of progress, in case Redis has lost it
_STUCK_S = 20.0  # an estimator that spends longer on one step lets its lease pass to a standby
_RESEND_S = 1.0  # after an outage of Redis, for ingest to send the rays that waited: the stations were not silent
_DISK_S = 5.0  # how long a cold start waits for what the daily files know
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
        self._archiving = Archiving(store)
        self._station_list = station_list(config)
        self._ended = asyncio.Event()
        self._read_s = -math.inf  # when the streams were last read to their ends, by the monotonic clock
        self._read_unix_s = self._watch_reported_s = 0.0
        # The grid in force with its alerts, and the checkpoint: what Redis needs back if it loses its last writes
        self._recent: list[Update | Alert] = []
        self._checkpoint: Checkpoint | None = None

    async def run(self) -> None:
        """Serve one term after another."""
        chores = [asyncio.create_task(chore) for chore in (self._keep_alive(), self._archiving.keep_files(self._ended))]
        for chore in chores:
            chore.add_done_callback(lambda _: self._stop.set())  # one that fails must not go unnoticed
        try:
            await self._patiently(self._store.trim_history)
            await join_network(self._store, self._stop, self._heartbeat())
            await self._patiently(self._go_live_if_configured)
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
        store = self._store
        engine, numbering = await self._patiently(partial(self._resume, lease))
        reported_s, repeat_at_s, interim_position = 0.0, 0.0, STREAM_START
        errors = self._patiently.errors
        while not self._stop.is_set():
            deliveries, interim = await self._patiently(partial(self._read, engine, interim_position))
            head = await self._patiently(store.journal.head)
            if errors != (errors := self._patiently.errors):
                await pause(self._stop, _RESEND_S)
                continue
            interim_position = interim[-1].position if interim else interim_position
            if self._lease is not lease or head.clock.run != engine.run:
                await self._patiently(partial(store.leases.release, [lease]))
                raise LeaseLostError
            if self._recent and (head.id or (0, 0)) < Entry(self._recent[-1].grid).id:
                await self._patiently(partial(self._write_back, lease))
            try:
                engine.take_interim(interim, head.clock)
                await self._work_through(lease, engine, numbering, deliveries, head.clock)
            except AfreshError as cause:
                _log.error("%s: starting afresh, with the biases as priors", cause, exc_info=cause.__cause__)
                due_gps_s = engine.due_gps_s
                engine = await self._patiently(partial(self._start_cold, head.clock, engine.position))
                engine.due_gps_s = due_gps_s if head.clock.marked else engine.due_gps_s
                numbering = await self._patiently(partial(self._numbering, engine))
            if time.monotonic() > self._watch_reported_s + _TICK_S / 2:
                await self._patiently(partial(self._report_watch, lease, engine, numbering, head.clock))
            closed_s = engine.closed_gps_s
            if closed_s and (closed_s != reported_s or time.monotonic() > repeat_at_s):
                await self._patiently(partial(store.report_progress, lease, Progress(engine.run, closed_s)))
                self._gauges["closed_gps_s"] = reported_s = closed_s
                repeat_at_s = time.monotonic() + _REPEAT_S

    async def _read(self, engine: Engine, interim_position: Position) -> tuple[list[Delivery], list[Delivery]]:
        asked_s, asked_unix_s, wait_s = time.monotonic(), time.time(), 0 if engine.has_work else _TICK_S
        both = await self._store.rays.with_interim_after(engine.position, interim_position, _READ_COUNT, wait_s)
        self._read_s = asked_s if max(map(len, both)) < _READ_COUNT else -math.inf
        self._read_unix_s = asked_unix_s
        return both

    def _watch_life_s(self, engine: Engine, numbering: Numbering, clock: Clock) -> float:
        """How long the grid in force counts as watched. That runs from the look at the rays, not from the report."""
        return self._read_s + WATCH_S - time.monotonic() if numbering.watched and engine.is_abreast(clock) else 0

    async def _report_watch(self, lease: Lease, engine: Engine, numbering: Numbering, clock: Clock) -> None:
        if (grid := numbering.watched) and self._read_s > -math.inf and engine.is_abreast(clock):
            report = WatchReport(grid.sequence, grid.revision, clock.at_gps_s(self._read_unix_s))
            await self._store.report_watch(lease, report, max(self._watch_life_s(engine, numbering, clock), 0.001))
            self._watch_reported_s = time.monotonic()

    async def _work_through(
        self, lease: Lease, engine: Engine, numbering: Numbering, deliveries: list[Delivery], clock: Clock
    ) -> None:
        unread, at_mark = iter(deliveries), True
        while at_mark and not self._stop.is_set():
            at_mark = await asyncio.to_thread(engine.take, unread, clock, self._counters)
            engine.look_at_clock(clock, time.monotonic(), caught_up=len(deliveries) < _READ_COUNT)
            if engine.has_work:
                is_last = not at_mark or engine.position == deliveries[-1].position
                await self._close_epochs(lease, engine, numbering, clock, is_last=is_last)
        if alerts := await self._watch(engine, clock):
            await self._publish(lease, engine, numbering, clock, alerts, await asyncio.to_thread(engine.checkpoint))

    async def _watch(self, engine: Engine, clock: Clock) -> list[Alert]:
        if self._read_s == -math.inf or not engine.is_abreast(clock):
            return []
        return await asyncio.to_thread(engine.watch, clock, self._read_unix_s)

    async def _resume(self, lease: Lease) -> tuple[Engine, Numbering]:
        store = self._store
        head = await store.journal.head()
        if self._checkpoint and self._checkpoint.run == head.clock.run:
            await self._write_back(lease)
        else:
            self._recent = []
        engine = await self._restore(head.clock)
        if self._config.estimator.daily_files:
            await self._archiving.begin(Archive(self._config.store.data_dir, head.clock))
        return engine, await self._numbering(engine)

    async def _numbering(self, engine: Engine) -> Numbering:
        in_force, own = await self._store.journal.latest(), engine.pipeline.grid
        in_step = bool(in_force and own and own.supersedes(in_force.grid) and in_force.grid.supersedes(own))
        return Numbering(in_force, await self._store.journal.last_grid(), in_step=in_step)

    async def _restore(self, clock: Clock) -> Engine:
        for previous in (False, True):
            try:
                checkpoint = await self._store.checkpoints.read(previous=previous)
                if checkpoint and checkpoint.run == clock.run:
                    engine = await asyncio.to_thread(Engine, self._config, clock.run, checkpoint.position, checkpoint)
                    _log.info("active, from the checkpoint of %s", to_iso(engine.pipeline.gps_s or 0))
                    return engine
            except IonocastError as error:
                which, then = ("earlier", "starting cold") if previous else ("newest", "trying the one before it")
                _log.error("the %s checkpoint is unusable (%s): %s. No published product is lost", which, error, then)
        return await self._start_cold(clock, STREAM_START)

    async def _start_cold(self, clock: Clock, position: Position) -> Engine:
        now_gps_s, earlier = clock.now_gps_s(), CodeBiases.empty()
        if last := await self._store.updates.latest():
            earlier = priors.aged(last.biases, now_gps_s - last.grid.gps_s)
        else:
            folder = products_folder(self._config.store.data_dir, clock)
            with suppress(TimeoutError):
                async with asyncio.timeout(_DISK_S):
                    earlier = await asyncio.to_thread(priors.from_daily_files, folder, now_gps_s)
                    last = await asyncio.to_thread(newest_update, folder)
        engine = Engine(self._config, clock.run, position)
        if last and last.storm and now_gps_s - last.grid.gps_s < LONGEST_GAP_S:
            engine.pipeline.assume_storm()
        biases = CodeBiases.concatenate([earlier, self._configured_biases])  # the later of two rows wins
        engine.pipeline.use_priors(biases)
        self._counters["cold_starts"] += 1
        _log.info("active, from a cold start", extra={"source": clock.source.value, "bias_priors": len(biases)})
        return engine

    async def _close_epochs(
        self, lease: Lease, engine: Engine, numbering: Numbering, clock: Clock, *, is_last: bool
    ) -> None:
        """`is_last`: no rays that have been read are still to be taken."""
        steps, started_s = engine.advance(), time.monotonic()
        while not self._stop.is_set() and (step := await asyncio.to_thread(next, steps, None)):
            product, checkpoint = step
            is_update = isinstance(product, Update)
            if alerts := await self._watch(engine, clock) if is_update else []:
                checkpoint = await asyncio.to_thread(engine.checkpoint)
            await self._publish(
                lease,
                engine,
                numbering,
                clock,
                [product, *alerts],
                checkpoint,
                started_s,
                watched=is_update and is_last,
            )
            if is_update and product.grid.gps_s % 3600 == 0:
                await self._patiently(partial(self._store.rays.forget_silent, product.grid.gps_s - DAY_S))
            started_s = time.monotonic()

    async def _publish(
        self,
        lease: Lease,
        engine: Engine,
        numbering: Numbering,
        clock: Clock,
        made: Sequence[Update | Alert],
        checkpoint: Checkpoint,
        started_s: float = 0.0,
        *,
        watched: bool = False,
    ) -> None:
        """Write a product and the alerts that follow it, in one step."""
        if not (products := [product for one in made if (product := numbering.follow_on(one))]):
            return
        # The stream is kept back to the checkpoint before this one, which is the fall-back if this one is damaged
        keep_from = self._checkpoint.position if self._checkpoint and self._recent else None
        life_s = partial(self._watch_life_s, engine, numbering, clock) if watched else float
        await self._patiently(lambda: self._write(lease, products, checkpoint, keep_from, life_s()))
        self._recent = products if isinstance(products[0], Update) else [*self._recent, *products]
        self._checkpoint = checkpoint
        self._gauges["checkpoint_bytes"] = len(checkpoint.pipeline)
        for product in products:
            self._report(product, time.monotonic() - started_s)
        await self._archiving.spool()

    async def _write(
        self,
        lease: Lease,
        products: list[Update | Alert],
        checkpoint: Checkpoint | None,
        keep_from: Position | None = None,
        watch_s: float = 0.0,
    ) -> bool:
        statistics = [sample for product in products for sample in await samples(self._store, product)]
        alerts = [product for product in products[1:] if isinstance(product, Alert)]
        return await self._store.publish(
            lease, products[0], checkpoint, statistics, trim_before=keep_from, followed_by=alerts, watch_s=watch_s
        )

    async def _write_back(self, lease: Lease) -> None:
        """After a fail-over, or a restart without persistence. What Redis still has is passed over."""
        for product in self._recent:
            if await self._write(lease, [product], self._checkpoint if product is self._recent[-1] else None):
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
