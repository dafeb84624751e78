"""The ingest worker's loop."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ionocast.config.loader import Config
from ionocast.errors import StoredDataError
from ionocast.gnss.satellites import satellite_id
from ionocast.packing import pack, unpack
from ionocast.store import Clock, Heartbeat, Store, StoreError, open_store
from ionocast.tec.rays import StationRays
from ionocast_workers.ingest.client import keep_receiving, receive
from ionocast_workers.ingest.ephemerides import CommonOrbits
from ionocast_workers.ingest.sharing import ROLE, Share
from ionocast_workers.ingest.station import Handover, StationFeed
from ionocast_workers.running import Patience, pause

_TICK_S = 0.1
_UNSENT_EPOCHS = 40  # kept while Redis is away
_SAVE_EVERY_S = 10.0
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


async def run_ingest(config: Config, stop: asyncio.Event) -> None:
    """Read this worker's share of the stations until `stop` is set."""
    for stream in config.ingest.streams:
        stream.password()  # a missing one is named at the start
    async with open_store(config.store) as store:
        await IngestWorker(config, store, stop).run()


class IngestWorker:
    """Connections and decoding go on through an outage of Redis; the rays wait for it."""

    def __init__(self, config: Config, store: Store, stop: asyncio.Event) -> None:
        self._settings, self._store, self._stop = config.ingest, store, stop
        self._streams = {stream.name: stream for stream in config.ingest.streams}
        self._channels = {satellite_id(name): channel for name, channel in config.ingest.glonass_channels.items()}
        self._share = Share(store, list(self._streams), config.ingest.lease_s)
        self._common = CommonOrbits(store, self._share.worker)
        self._patiently, self._clock = Patience(store, stop), Clock()
        self._feeds: dict[str, StationFeed] = {}
        self._connections: dict[str, asyncio.Task[None]] = {}
        self._unsent: deque[StationRays] = deque(maxlen=_UNSENT_EPOCHS * len(self._streams))
        self._unsaved: set[str] = set()
        self._saved_s = 0.0
        self._counters: Counter[str] = Counter()

    async def run(self) -> None:
        """Until stopped; then send what is left and hand the stations on."""
        with suppress(StoreError):  # raised only once stopping
            await self._patiently(lambda: self._store.stations.keep_only(self._streams))
            try:
                await asyncio.gather(self._decode_on(), self._share_on())
            finally:
                for connection in self._connections.values():
                    connection.cancel()
            await self._send()
            await self._save()
            await self._share.leave()

    async def _decode_on(self) -> None:
        while not await pause(self._stop, _TICK_S):
            try:
                # The clock jumps when a replay begins, and its orbits come just before its first bytes.
                async with asyncio.timeout(2):
                    self._clock = await self._store.clock.read()
                    await self._common.exchange()
                    await self._send()
            except (StoreError, TimeoutError):
                self._counters["store_errors"] += 1
            await self._decode()
            with suppress(StoreError):
                await self._send()

    async def _decode(self) -> None:
        feeds, now_gps_s = list(self._feeds.values()), self._clock.now_gps_s()
        for feed in feeds:
            self._guarded(feed, lambda one: one.decode(now_gps_s, self._common.orbits))
        self._common.hear([orbits for feed in feeds if (orbits := feed.decoder.take_orbits())], now_gps_s)
        for feed in feeds:
            if batch := self._guarded(feed, lambda one: one.track(self._common.orbits)):
                self._unsent.append(batch)
                self._unsaved.add(feed.settings.name)
                await asyncio.sleep(0)  # leases and sockets must not wait for hundreds of stations

    def _guarded(self, feed: StationFeed, step: Callable[[StationFeed], _Result]) -> _Result | None:
        """Whatever one station sends must not stop the others."""
        try:
            return step(feed)
        except Exception:
            name = feed.settings.name
            _log.exception("station %s: its stream could not be processed, and starts afresh", name)
            self._counters["station_errors"] += 1
            if self._feeds.get(name) is feed:
                self._drop(name)
            return None

    async def _send(self) -> None:
        if batches := list(self._unsent):
            await self._store.rays.send(batches)
            self._unsent.clear()
            self._counters["rays"] += sum(len(batch.rays) for batch in batches)

    async def _share_on(self) -> None:
        while True:
            await self._patiently(self._share_once)
            if await pause(self._stop, min(self._settings.lease_s / 5, 2)):
                return

    async def _share_once(self) -> None:
        worker, gauges = self._share.worker, {"stations": float(len(self._feeds))}
        await self._store.workers.beat(Heartbeat(worker, ROLE, dict(self._counters), gauges), self._settings.lease_s)
        if time.monotonic() - self._saved_s > _SAVE_EVERY_S:
            await self._save()
        await self._share.balance()
        held = self._share.stations
        for name in self._feeds.keys() - held:
            self._drop(name)
        new = sorted(held - self._feeds.keys())
        states = await self._store.stations.states(new)
        for name in new:
            self._start(name, states.get(name))
        now_gps_s = self._clock.now_gps_s()
        await self._store.stations.report([feed.health(worker, now_gps_s) for feed in self._feeds.values()])

    async def _save(self) -> None:
        names, self._unsaved, self._saved_s = self._unsaved & self._feeds.keys(), set(), time.monotonic()
        await self._store.stations.save_states({name: pack(self._feeds[name].handover()) for name in names})

    def _start(self, name: str, state: bytes | None) -> None:
        handover, stream, settings = None, self._streams[name], self._settings
        with suppress(StoredDataError):  # its arcs then begin anew
            handover = unpack(Handover, state) if state else None
        self._feeds[name] = feed = StationFeed(stream, self._channels, handover)
        self._connections[name] = asyncio.create_task(
            keep_receiving(
                lambda: receive(
                    stream.url or "", stream, settings.silence_s, lambda: feed.gga(self._clock.now_gps_s())
                ),
                settings,
                feed.take,
                feed.tell,
            )
        )

    def _drop(self, name: str) -> None:
        del self._feeds[name]
        self._connections.pop(name).cancel()
