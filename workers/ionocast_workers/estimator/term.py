"""One term as the active estimator: reading the rays, publishing, and saying that the grid is watched."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ionocast.config.service import SbasSettings
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import DAY_S
from ionocast.products import Alert, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.store import (
    STREAM_START,
    WATCH_S,
    Checkpoint,
    Clock,
    Delivery,
    Lease,
    LeaseLostError,
    Progress,
    Store,
    WatchReport,
)
from ionocast_workers.estimator.archiving import Archiving
from ionocast_workers.estimator.engine import AfreshError, Engine
from ionocast_workers.estimator.frame_publisher import FramePublisher
from ionocast_workers.estimator.numbering import Numbering
from ionocast_workers.estimator.publisher import Publisher
from ionocast_workers.estimator.satellite_publisher import SatellitePublisher
from ionocast_workers.estimator.starting import EngineStarter
from ionocast_workers.estimator.steering import SteeringReader
from ionocast_workers.running import StoreRetry, pause

_READ_COUNT = 1000
_TICK_S = 0.5
_REPEAT_S = 5.0  # of a report of progress, in case Redis has lost it
_RESEND_S = 1.0  # after an outage of Redis, for ingest to send the rays that waited: the stations were not silent
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class EstimatorParts:
    """What a worker keeps from term to term."""

    store: Store
    stop: asyncio.Event
    patiently: StoreRetry
    starter: EngineStarter
    publisher: Publisher
    archiving: Archiving
    counters: Counter[str]
    gauges: dict[str, float]
    sbas: SbasSettings
    steering: SteeringReader


async def numbering_for(store: Store, engine: Engine) -> Numbering:
    """It is in step only if the engine holds the very grid that is in force."""
    in_force, own = await store.journal.latest(), engine.pipeline.grid
    in_step = bool(in_force and own and own.supersedes(in_force.grid) and in_force.grid.supersedes(own))
    return Numbering(in_force, await store.journal.last_grid(), in_step=in_step)


class Term:
    """It lasts for as long as one lease is held on one run of the clock."""

    def __init__(
        self, parts: EstimatorParts, lease: Lease, engine: Engine, numbering: Numbering, satellites: SatellitePublisher
    ) -> None:
        self._parts, self._store, self._patiently = parts, parts.store, parts.patiently
        self._lease, self._engine, self._numbering = lease, engine, numbering
        self._satellites, self._orbit_version = satellites, 0
        self._frames, self._watched_until_s = FramePublisher(parts.store, lease, parts.sbas), -math.inf
        for product in (numbering.watched, satellites.newest):
            if product:
                self._frames.hold(product)
        self._clock, self._interim_position = Clock(), STREAM_START
        self._read_s = -math.inf  # when the streams were last read to their ends, by the monotonic clock
        self._read_unix_s = self._watch_reported_s = self._reported_gps_s = self._repeat_at_s = 0.0

    async def serve(self, is_held: Callable[[], bool]) -> None:
        """Until the worker is stopped. Raises LeaseLostError once another estimator or a new replay has taken over."""
        asked_s, ended, head = time.monotonic(), asyncio.Event(), await self._patiently(self._store.journal.head)
        # The last estimator's watch still counts, so that a quick hand-over withdraws nothing
        self._frames.clock, self._watched_until_s = head.clock, asked_s + head.watched_for_s
        framing = asyncio.create_task(self._frames.follow(lambda: time.monotonic() < self._watched_until_s, ended))
        try:
            await self._serve(is_held)
        finally:
            ended.set()
            await framing

    async def _serve(self, is_held: Callable[[], bool]) -> None:
        errors, publisher = self._patiently.errors, self._parts.publisher
        while not self._parts.stop.is_set():
            deliveries, interim = await self._patiently(self._read)
            head = await self._patiently(self._store.journal.head)
            await self._patiently(self._fetch_orbits)
            if errors != self._patiently.errors:
                errors = self._patiently.errors
                await pause(self._parts.stop, _RESEND_S)
                continue
            if not is_held() or head.clock.run != self._engine.run:
                await self._patiently(partial(self._store.leases.release, [self._lease]))
                raise LeaseLostError
            if publisher.is_ahead_of(head):
                await self._patiently(partial(publisher.write_back, self._lease))
            self._clock, self._interim_position = (
                head.clock,
                interim[-1].position if interim else self._interim_position,
            )
            self._frames.clock = head.clock
            try:
                await self._steer()
                self._engine.take_interim(interim, head.clock)
                await self._work_through(deliveries)
            except AfreshError as cause:
                _log.error("%s: starting afresh, with the biases as priors", cause, exc_info=cause.__cause__)
                await self._patiently(self._start_afresh)
            self._frames.closed_gps_s = self._engine.closed_gps_s
            await self._patiently(self._report_watch)
            await self._patiently(self._report_progress)
            await self._patiently(self._satellites.repeat)

    async def _read(self) -> tuple[list[Delivery], list[Delivery]]:
        asked_s, asked_unix_s, wait_s = time.monotonic(), time.time(), 0 if self._engine.has_work else _TICK_S
        positions = self._engine.position, self._interim_position
        both = await self._store.rays.with_interim_after(*positions, _READ_COUNT, wait_s)
        self._read_s, self._read_unix_s = asked_s if max(map(len, both)) < _READ_COUNT else -math.inf, asked_unix_s
        return both

    async def _fetch_orbits(self) -> None:
        """After the rays, since a replay shares its orbits just before them. Orbits that Redis loses are kept."""
        if (version := await self._store.orbits.version()) != self._orbit_version:
            if shares := await self._store.orbits.load():
                self._engine.pipeline.use_orbits(await asyncio.to_thread(Orbits.merge, shares))
            self._orbit_version = version

    async def _steer(self) -> None:
        """Before any rays are worked on, so that no product is made without the operators' word."""
        engine, started_s = self._engine, time.monotonic()
        engine.pipeline.use_markers(self._parts.starter.markers)
        steering = await self._patiently(partial(self._parts.steering.read, self._clock))
        if steering != engine.steering:
            products = await asyncio.to_thread(engine.steer, steering, self._clock)
            for corrections in (one for one in products if isinstance(one, SatelliteCorrections)):
                await self._publish_satellites(corrections)
            if alerts := [one for one in products if isinstance(one, Alert)]:
                await self._publish(alerts, await asyncio.to_thread(engine.checkpoint), started_s, is_watched=False)

    async def _start_afresh(self) -> None:
        engine = await self._parts.starter.cold(self._clock, self._engine.position)
        engine.due_gps_s = self._engine.due_gps_s if self._clock.marked else engine.due_gps_s
        self._engine, self._numbering = engine, await numbering_for(self._store, engine)
        self._orbit_version = 0

    async def _work_through(self, deliveries: list[Delivery]) -> None:
        engine, unread, at_mark = self._engine, iter(deliveries), True
        while at_mark and not self._parts.stop.is_set():
            at_mark = await asyncio.to_thread(engine.take, unread, self._clock, self._parts.counters)
            engine.look_at_clock(self._clock, time.monotonic(), caught_up=len(deliveries) < _READ_COUNT)
            if engine.has_work:
                await self._close_epochs(is_last=not at_mark or engine.position == deliveries[-1].position)
        started_s = time.monotonic()
        if self._is_up_to_date and (alert := await asyncio.to_thread(engine.watch_satellites, self._clock)):
            await self._publish_satellites(alert)
        if alerts := await self._watch():
            await self._publish(alerts, await asyncio.to_thread(engine.checkpoint), started_s, is_watched=False)

    async def _close_epochs(self, *, is_last: bool) -> None:
        """`is_last`: no rays that have been read are still to be taken."""
        steps, started_s = self._engine.products(), time.monotonic()
        while not self._parts.stop.is_set() and (step := await asyncio.to_thread(next, steps, None)):
            if isinstance(step, SatelliteCorrections):
                await self._publish_satellites(step)
                continue
            product, checkpoint = step
            is_update = isinstance(product, Update)
            if alerts := await self._watch() if is_update else []:
                checkpoint = await asyncio.to_thread(self._engine.checkpoint)
            await self._publish([product, *alerts], checkpoint, started_s, is_watched=is_update and is_last)
            if is_update and product.grid.gps_s % 3600 == 0:
                await self._patiently(partial(self._store.rays.forget_silent, product.grid.gps_s - DAY_S))
            started_s = time.monotonic()

    async def _publish(
        self, made: Sequence[Update | Alert], checkpoint: Checkpoint, started_s: float, *, is_watched: bool
    ) -> None:
        if products := [product for one in made if (product := self._numbering.follow_on(one))]:
            publish = partial(self._parts.publisher.publish, self._lease, products, checkpoint)
            await self._patiently(lambda: publish(self._watch_life_s() if is_watched else 0, started_s))
            for product in products:
                await self._frames.take(product if isinstance(product, Alert) else product.grid)
            await self._parts.archiving.spool()

    async def _publish_satellites(self, made: SatelliteCorrections) -> None:
        if corrections := self._satellites.follow_on(made):
            await self._patiently(partial(self._satellites.publish, corrections))
            await self._frames.take(corrections)
            self._watch_reported_s = 0.0

    @property
    def _is_up_to_date(self) -> bool:
        return self._read_s > -math.inf and self._engine.is_abreast(self._clock)

    async def _watch(self) -> list[Alert]:
        return (
            await asyncio.to_thread(self._engine.watch, self._clock, self._read_unix_s) if self._is_up_to_date else []
        )

    def _watch_life_s(self) -> float:
        """How long the grid in force counts as watched. That runs from the look at the rays, not from the report."""
        return self._read_s + WATCH_S - time.monotonic() if self._numbering.watched and self._is_up_to_date else 0

    async def _report_watch(self) -> None:
        is_due = time.monotonic() > self._watch_reported_s + _TICK_S / 2
        if is_due and (grid := self._numbering.watched) and self._is_up_to_date:
            satellites = self._satellites.newest.id if self._satellites.newest else (0.0, 0.0)
            report = WatchReport(grid.sequence, grid.revision, self._clock.at_gps_s(self._read_unix_s), satellites)
            # Even a report that is already too old is written, so that this waits for a Redis that refuses writes
            await self._store.report_watch(self._lease, report, max(self._watch_life_s(), 0.001))
            self._watched_until_s = time.monotonic() + self._watch_life_s()
            self._frames.hold_if_new(grid)
            self._watch_reported_s = time.monotonic()

    async def _report_progress(self) -> None:
        closed_gps_s = self._engine.closed_gps_s
        if closed_gps_s and (closed_gps_s != self._reported_gps_s or time.monotonic() > self._repeat_at_s):
            await self._store.report_progress(self._lease, Progress(self._engine.run, closed_gps_s))
            self._parts.gauges["closed_gps_s"] = self._reported_gps_s = closed_gps_s
            self._repeat_at_s = time.monotonic() + _REPEAT_S
