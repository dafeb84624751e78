"""The ingest worker's loops."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import AsyncGenerator, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from urllib.parse import urlsplit

from ionocast.config.ingest import DEFAULT_PORTS, StationSettings
from ionocast.config.loader import Config
from ionocast.control.reloading import Apply, Reloader
from ionocast.errors import InputError, StoredDataError
from ionocast.packing import unpack
from ionocast.store import Clock, Heartbeat, Store, StoreError, open_store
from ionocast.tec.rays import StationRays
from ionocast_workers.ingest.client import keep_receiving, receive, tls_context
from ionocast_workers.ingest.ephemerides import CommonOrbits
from ionocast_workers.ingest.gate import CasterGate
from ionocast_workers.ingest.pushed import PushedStations
from ionocast_workers.ingest.sharing import ROLE, Share
from ionocast_workers.ingest.station import LONGEST_BATCH_S, Handover, StationStream
from ionocast_workers.membership import join_network, station_list
from ionocast_workers.running import StoreRetry, pause

_TICK_S = 0.1
_BATCH_S_PER_STREAM = 0.005  # a few times what one batch costs, so that a small network waits for nothing
_SEND_EVERY = 50  # stations, so that a threat at the first does not wait for the last
_UNSENT_EPOCHS = 40  # kept while Redis is away
_log = logging.getLogger(__name__)


async def run_ingest(config: Config, stop: asyncio.Event, reloader: Reloader | None = None) -> None:
    """Read this worker's share of the stations until `stop` is set."""
    _check_logins(config)
    async with open_store(config.store) as store:
        await IngestWorker(config, store, stop).run(reloader)


def _check_logins(config: Config) -> None:
    """What is missing is named at the start, not at a station's first connection."""
    for stream in (one for one in config.ingest.streams if not one.push):
        try:
            stream.password()
            if stream.ca_file:
                tls_context(stream.ca_file)
        except InputError as error:
            raise InputError(f"station {stream.name}: {error}") from None


class IngestWorker:
    """Connections and decoding go on through an outage of Redis; the rays wait for it."""

    def __init__(self, config: Config, store: Store, stop: asyncio.Event) -> None:
        self._settings, self._store, self._stop = config.ingest, store, stop
        self._configured = {stream.name: stream for stream in config.ingest.streams}
        self._share = Share(store, list(self._configured), config.ingest.lease_s)
        self._common = CommonOrbits(store, self._share.worker)
        self._patiently, self._clock = StoreRetry(store, stop), Clock()
        self._streams: dict[str, StationStream] = {}
        self._connections: dict[str, asyncio.Task[None]] = {}
        self._gates: dict[tuple[object, ...], CasterGate] = {}
        self._failed: set[str] = set()
        self._unsent: deque[StationRays] = deque(maxlen=_UNSENT_EPOCHS * len(self._configured))
        self._unsaved: dict[str, bytes] = {}
        self._working = asyncio.Lock()  # one pass over the streams at a time
        self._sharing = asyncio.Lock()
        self._pushed = PushedStations(store, config.ingest.silence_s)
        self._counters: Counter[str] = Counter()
        self._station_list = station_list(config)

    async def run(self, reloader: Reloader | None = None) -> None:
        """Until stopped; then send what is left and hand the stations on."""
        with suppress(StoreError):  # raised only once stopping
            await join_network(self._store, self._stop, self._heartbeat())
            await self._patiently(lambda: self._store.stations.keep_only(self._configured))
            loops = [self._work_on(), self._share_on(), self._pushed.follow(self._stop)]
            if reloader:
                loops.append(reloader.follow(self._store, self._share.worker, self._prepare, self._stop.is_set))
            await asyncio.gather(*loops)
            await self._hand_on(set(self._streams))
            await self._share.leave()

    def _prepare(self, config: Config) -> Apply:
        _check_logins(config)
        return partial(self._use_stations, config)

    async def _use_stations(self, config: Config) -> None:
        """A station whose settings are unchanged keeps its connection, and one that is changed keeps its arcs."""
        wanted = {stream.name: stream for stream in config.ingest.streams}
        async with self._sharing:
            self._drop(self._streams.keys() - wanted.keys())
            await self._hand_on({name for name, stream in self._streams.items() if stream.settings != wanted[name]})
            async with self._working:
                self._unsent = deque(self._unsent, _UNSENT_EPOCHS * len(wanted))
            self._configured, self._share.listed = wanted, list(wanted)
            self._station_list = station_list(config, self._station_list)
            await self._store.stations.keep_only(wanted)
        await self._share_once()

    async def _work_on(self) -> None:
        while not await pause(self._stop, _TICK_S):
            await self._work(self._streams)

    async def _work(self, names: Collection[str], *, last: bool = False) -> None:
        """Take these stations from bytes to rays in Redis."""
        async with self._working:
            with self._outage_counted():
                self._clock = await self._store.clock.read()  # it jumps when a replay begins
            streams, now_gps_s = (
                [self._streams[name] for name in names if name in self._streams],
                self._clock.now_gps_s(),
            )
            batch_s = min(_BATCH_S_PER_STREAM * len(self._streams), LONGEST_BATCH_S)
            for stream in streams:
                with self._fault_contained(stream):
                    stream.decode(now_gps_s, self._common.orbits, last=last, batch_s=batch_s)
            self._common.hear([orbits for stream in streams if (orbits := stream.decoder.take_orbits())], now_gps_s)
            with self._outage_counted():
                await self._common.exchange()  # after decoding, since a replay shares orbits just before its bytes
            for start in range(0, max(len(streams), 1), _SEND_EVERY):
                await self._track(streams[start : start + _SEND_EVERY], last)

    async def _track(self, streams: list[StationStream], last: bool) -> None:
        interim = []
        for stream in streams:
            with self._fault_contained(stream):
                if tracked := stream.track(self._common.orbits, last=last):
                    self._unsent.append(tracked.batch)
                    self._unsaved[stream.settings.name] = tracked.handover
                if batch := stream.interim(self._common.orbits):
                    interim.append(batch)
        await asyncio.sleep(0)  # leases and sockets must not wait for hundreds of stations
        with self._outage_counted():
            await self._send()
            if interim:
                await self._store.rays.send_interim(interim)

    async def _send(self) -> None:
        if batches := list(self._unsent):
            await self._store.rays.send(batches)
            self._unsent.clear()
            self._counters["rays"] += sum(len(batch.rays) for batch in batches)
        if states := {name: state for name, state in self._unsaved.items() if name in self._streams}:
            await self._store.stations.save_states(states)
        self._unsaved.clear()

    @contextmanager
    def _outage_counted(self) -> Iterator[None]:
        """The sharing loop logs it."""
        try:
            yield
        except StoreError:
            self._counters["store_errors"] += 1

    @contextmanager
    def _fault_contained(self, stream: StationStream) -> Iterator[None]:
        """Whatever one station sends must not stop the others."""
        try:
            yield
        except Exception:
            _log.exception("station %s: its stream could not be processed, and starts afresh", stream.settings.name)
            self._counters["station_errors"] += 1
            self._failed.add(stream.settings.name)

    async def _share_on(self) -> None:
        with suppress(StoreError):
            while not self._stop.is_set():
                await self._patiently(self._share_once)
                await pause(self._stop, min(self._settings.lease_s / 5, 2))

    def _heartbeat(self) -> Heartbeat:
        gauges = {"stations": float(len(self._streams))}
        return Heartbeat(self._share.worker, ROLE, dict(self._counters), gauges, stations=self._station_list)

    async def _share_once(self) -> None:
        async with self._sharing:
            await self._take_share()

    async def _take_share(self) -> None:
        worker = self._share.worker
        await self._store.workers.beat(self._heartbeat(), self._settings.lease_s)
        await self._share.balance(self._hand_on)
        held, failed, self._failed = self._share.stations, self._failed, set()
        self._drop((self._streams.keys() - held) | failed)
        new = sorted(held - self._streams.keys())
        states = await self._store.stations.states([name for name in new if name not in failed])
        for name in new:
            self._start(name, states.get(name))
        now_gps_s = self._clock.now_gps_s()
        await self._store.stations.report([stream.health(worker, now_gps_s) for stream in self._streams.values()])

    def _start(self, name: str, state: bytes | None) -> None:
        handover, source, settings = None, self._configured[name], self._settings
        with suppress(StoredDataError):  # its arcs then begin anew
            handover = unpack(Handover, state) if state else None
        self._streams[name] = stream = StationStream(source, settings.channels, handover, settings.leap_seconds)
        if source.push:
            self._connections[name] = asyncio.create_task(self._pushed.receive(stream))
            return

        def gga() -> bytes:
            return stream.gga(self._clock.now_gps_s())

        def connect() -> AsyncGenerator[bytes, None]:
            return receive(source.url or "", source, settings.silence_s, gga, mark_accepted=True)

        kept = keep_receiving(connect, settings, stream.take, stream.tell, self._gate(source))
        self._connections[name] = asyncio.create_task(kept)

    def _gate(self, source: StationSettings) -> CasterGate | None:
        parts = urlsplit(source.url or "")
        login = (
            parts.hostname,
            parts.port or DEFAULT_PORTS[parts.scheme],
            source.user,
            source.password_env,
            source.password_file,
        )
        return (
            None if parts.scheme == "tcp" else self._gates.setdefault(login, CasterGate(self._settings.longest_retry_s))
        )

    async def _hand_on(self, names: set[str]) -> None:
        """Leave all that these stations have sent, and their states, in Redis."""
        await self._work(names, last=True)
        self._drop(names)

    def _drop(self, names: set[str]) -> None:
        for name in names & self._streams.keys():
            del self._streams[name]
            self._connections.pop(name).cancel()
