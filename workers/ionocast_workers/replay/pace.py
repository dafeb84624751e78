"""A replay's hold on the service clock: it goes at the stated speed, and never faster than the estimator."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial

from ionocast.errors import IonocastError
from ionocast.store import REPLAY_LEASE, Clock, Lease, Source, Store, StoreError, worker_name
from ionocast.tec.rays import EPOCH_S
from ionocast_workers.estimator.closing import LONGEST_GAP_S
from ionocast_workers.running import StoreRetry, pause

_LEASE_S = 6.0
_START_TIMEOUT_S = 15.0  # a service that was started a moment ago is worth waiting for
_SILENCE_S = 5.0
_log = logging.getLogger(__name__)


class ReplayStoppedError(Exception):
    """The replay was told to stop while it was waiting."""


class Pace:
    """Made by `open_replay`. Call `begin` once, then `reach` before sending each step's data."""

    def __init__(self, store: Store, stop: asyncio.Event, source: Source, speed: float, marked: bool) -> None:
        self.store, self.patiently, self._stop = store, StoreRetry(store, stop), stop
        self.speed = speed or math.inf
        self._clock = Clock.fed(source, 0.0, speed or 1.0, marked=marked)
        self._ahead_s = EPOCH_S if speed else 0.0
        self._first_gps_s = self._closed_gps_s = -math.inf
        self._step_s = time.monotonic()

    async def begin(self, gps_s: float) -> None:
        """Go on from the last replay if this one follows it; otherwise start the service over."""
        store, own = self.store, self._clock
        clock, progress = await self.patiently(store.clock.read), await self.patiently(store.checkpoints.progress)
        follows = (
            progress is not None
            and (clock.source, clock.marked, clock.run) == (own.source, own.marked, progress.run)
            and 0 <= gps_s - progress.closed_gps_s < LONGEST_GAP_S
        )
        run = clock.run if follows else time.time_ns() // 1_000_000
        self._clock = Clock.fed(own.source, gps_s, own.speed, run=run, marked=own.marked).moved(gps_s, 0)
        if not follows and (await self.patiently(store.journal.head)).id:
            _log.warning("this replay does not follow on from the last one, whose history is dropped")
        await self.patiently(partial(store.clock.set if follows else store.start_over, self._clock))
        self._first_gps_s, self._step_s = gps_s, time.monotonic()

    async def reach(self, gps_s: float, *, hurry: bool = False) -> None:
        """Wait until a time is due at the replay's speed, and set the service clock to it."""
        interval_s = 0 if hurry else (gps_s - self._clock.gps_s) / self.speed
        # Time lost to a stall is not made up for, beyond a second of it
        self._step_s = max(self._step_s + interval_s, time.monotonic() - 1)
        if await pause(self._stop, self._step_s - time.monotonic()):
            raise ReplayStoppedError
        self._clock = self._clock.moved(gps_s, self._ahead_s)
        await self.patiently(partial(self.store.clock.set, self._clock))

    async def has_receivers(self) -> bool:
        """With any, the clock must stay close to the estimator, or the satellite corrections would come timed out."""
        beats = await self.patiently(partial(self.store.workers.alive, "api"))
        return any(beat.gauges.get("rovers") or beat.gauges.get("caster_clients") for beat in beats)

    async def unless_stopped(self, work: Awaitable[None]) -> None:
        """Wait for something that knows nothing of `stop`."""
        task, stopping = asyncio.ensure_future(work), asyncio.ensure_future(self._stop.wait())
        done, pending = await asyncio.wait([task, stopping], return_when=asyncio.FIRST_COMPLETED)
        for waiting in pending:
            waiting.cancel()
        if task not in done:
            raise ReplayStoppedError
        task.result()

    async def wait_for_estimator(self, gps_s: float, nudge: Callable[[], Awaitable[None]] | None = None) -> None:
        """Wait until it has closed the epochs up to a time. `nudge` is called every few seconds meanwhile."""
        gps_s, warned = gps_s // EPOCH_S * EPOCH_S, False
        if gps_s < self._first_gps_s or gps_s <= self._closed_gps_s:
            return
        while not await self.patiently(partial(self._has_closed, gps_s)):
            if (await self.patiently(self.store.clock.read)).run != self._clock.run:  # Redis has lost its data
                await self.patiently(partial(self.store.clock.set, self._clock.moved(self._clock.gps_s, 0)))
            if nudge:
                await self.patiently(nudge)
            if not warned and not await self.patiently(partial(self.store.workers.alive, "estimator")):
                _log.warning("waiting for an estimator: none is running on %s", self.store.description)
                warned = True

    async def _has_closed(self, gps_s: float) -> bool:
        deadline_s = time.monotonic() + _SILENCE_S
        async with self.store.notices() as notices:
            while time.monotonic() < deadline_s:
                if self._stop.is_set():
                    raise ReplayStoppedError
                progress = await self.store.checkpoints.progress()
                if progress and progress.run == self._clock.run and progress.closed_gps_s >= gps_s:
                    self._closed_gps_s = progress.closed_gps_s
                    return True
                await notices.wait(0.5)
        return False

    async def end(self) -> None:
        """Let the clock run on in real time from the last step."""
        if self._clock.run:
            await self.store.clock.set(self._clock.moved(self._clock.gps_s, 0))


@asynccontextmanager
async def open_replay(
    store: Store, stop: asyncio.Event, source: Source, speed: float, *, marked: bool
) -> AsyncIterator[Pace]:
    """Become the one replay of a running service. A speed of 0 is as fast as it can take. `stop` ends the block."""
    lease = await _take_lease(store, stop)
    pace, ended = Pace(store, stop, source, speed, marked), asyncio.Event()
    keeper = asyncio.create_task(_keep(store, lease, ended))
    try:
        with suppress(ReplayStoppedError):
            yield pace
    except StoreError:
        if not stop.is_set():
            raise
    finally:
        ended.set()
        await keeper
        with suppress(StoreError):
            await pace.end()
            await store.leases.release([lease])


async def _take_lease(store: Store, stop: asyncio.Event) -> Lease:
    deadline_s = time.monotonic() + _START_TIMEOUT_S
    while True:
        try:
            head = await store.journal.head()
            if head.id and head.clock.source == Source.LIVE:
                raise IonocastError(
                    f"{store.description} holds the products of a live network, which a replay would replace. "
                    "Give `serve` and `replay` another data folder (IONOCAST_DATA_DIR) or store.prefix"
                )
            if leases := await store.leases.acquire([REPLAY_LEASE], worker_name("replay"), _LEASE_S):
                return leases[0]
            problem = f"another replay is feeding {store.description}"
        except StoreError as error:
            problem = (
                f"no service answers on {store.description}: start `ionocast serve` with the same data folder "
                f"or IONOCAST_REDIS_URL ({str(error).rstrip('.')})"
            )
        if time.monotonic() > deadline_s or await pause(stop, 0.25):
            raise IonocastError(problem)


async def _keep(store: Store, lease: Lease, ended: asyncio.Event) -> None:
    while not await pause(ended, _LEASE_S / 4):
        with suppress(StoreError):
            await store.leases.renew([lease], _LEASE_S)
