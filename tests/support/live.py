"""A real service whose simulated stations stream at 1 Hz by the wall clock, and a user at each of its outlets."""

import asyncio
import json
import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import httpx
import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from ionocast.formats.ntrip.caster import Mount
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.simulation.disturbances import StormFront
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere
from ionocast.store import REPLAY_LEASE, Clock, Source
from ionocast_client import Client, NoGridError
from ionocast_service.streaming.caster import Caster
from tests.support.processes import running
from tests.support.redis import RedisServer, free_port, wait_for
from tests.support.runs import START_S, SYSTEMS

LIVE_S = START_S + 900  # the time of the last grid of the warm-up. From then on the stations send every second


def front(second, lat_deg, lon_deg, rise_tecu=60, onset_s=1.0):
    """A wall of TEC that appears over a place, so many seconds into the live part, and stays."""
    shape = {"speed_m_s": 0, "heading_deg": 270, "length_km": 1200, "rise_tecu": rise_tecu}
    return StormFront(LIVE_S + second - 1, lat_deg, lon_deg - 3, onset_s=onset_s, **shape)


class LiveNetwork:
    """A caster in a thread. `start` the roles, `warm_up`, then `go`."""

    def __init__(self, folder, stack, stations, seconds, disturbances=(), systems=SYSTEMS, first_second=1, faults=()):
        self.redis, self._stack, self.config = stack.enter_context(RedisServer(folder)), stack, folder / "ionocast.toml"
        self.generator = Generator(stations, DemoIonosphere(disturbances=disturbances), systems=systems, faults=faults)
        self.muted, self._zero_s = set(), np.inf
        encoders = {station.name: StationEncoder(station) for station in stations}
        warm_s = LIVE_S + (first_second - 1) // 30 * 30
        self.warm_up_epochs = self._encoded(encoders, START_S + 1, warm_s + 1)
        self.generator.interval_s = 1.0
        self.seconds = self._encoded(encoders, warm_s + 1, LIVE_S + seconds + 1)

        self._caster, self._loop = Caster(Mount(name, name, "MSM7") for name in encoders), asyncio.new_event_loop()
        thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(self._loop.call_soon_threadsafe, self._loop.stop)
        listening = self._caster.listening("127.0.0.1", 0)
        port, self.caster_port = self._call(listening.__aenter__()), free_port()
        stack.callback(lambda: self._call(listening.__aexit__(None, None, None)))
        self.url, self._sent_gps_s = f"ntrip://127.0.0.1:{port}", START_S
        self.redis.set_clock(START_S)
        # As a replay does, or an estimator that has stations would go to the wall clock
        self.redis.run(lambda store: store.leases.acquire([REPLAY_LEASE], "test", 3600))
        self.config.write_text(
            f"[[ingest.casters]]\nname = 'c'\nurl = '{self.url}'\nmounts = {list(encoders)}\n"
            f"[ingest]\nsilence_s = 600\n[service]\ncaster_port = {self.caster_port}\n"
        )

    def _encoded(self, encoders, start_s, end_s):
        """By time, each station's bytes."""
        epochs = {}
        for recording in self.generator.stream(start_s, end_s, 60 * self.generator.interval_s):
            name, observed = recording.station.name, recording.observations
            for gps_s in np.unique(observed.gps_s).tolist():
                epochs.setdefault(gps_s, {})[name] = encoders[name].encode(observed[observed.gps_s == gps_s])
        return dict(sorted(epochs.items()))

    def recorded(self, after_s, until_s):
        """The same for any other time, every 30 s."""
        self.generator.interval_s = 30.0
        return self._encoded(
            {one.name: StationEncoder(one) for one in self.generator.stations}, after_s + 1, until_s + 1
        )

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(300)

    def start(self, role, *arguments, **variables):
        """`serve`, or one role."""
        port = ("--port", 0) * (role in ("serve", "api"))
        return self._stack.enter_context(
            running(role, "--config", self.config, *port, *arguments, env=self.redis.environment | variables)
        )

    def warm_up(self, until_s=np.inf, names=None):
        """Send the next 30 s epochs as fast as the service takes them. `names` are those that it reads, if not all."""
        names = names or list(self._caster.mounts)
        wait_for(lambda: all(map(self._caster.listeners, names)), 120)
        self.redis.run(lambda store: store.orbits.share("test", self.generator.orbits(START_S, LIVE_S + 3600)))
        for gps_s in (one for one in self.warm_up_epochs if self._sent_gps_s < one <= until_s):
            self.redis.set_clock(gps_s)
            self._call(self._send(self.warm_up_epochs[gps_s]))
            wait_for(partial(self._hold_until_reached, gps_s, len(names)), 120)
            self._sent_gps_s = gps_s

    def _hold_until_reached(self, gps_s, stations):
        # A clock that ran on through a slow update would be set back by `go`, after its frames had been sent
        self.redis.set_clock(gps_s)
        return self._has_reached(gps_s, stations)

    def _has_reached(self, gps_s, stations):
        if gps_s % 300 == 0:
            progress = self.redis.run(lambda store: store.checkpoints.progress())
            return progress and progress.closed_gps_s >= gps_s
        newest = self.redis.run(lambda store: store.rays.newest()).values()
        return sum(batch.until_gps_s >= gps_s for batch in newest) == stations

    def keep_greeting(self, name, until):
        """Send a station's description again and again, as a receiver does, until a condition holds."""
        (station,) = (one for one in self.generator.stations if one.name == name)
        wait_for(lambda: self._call(self._send({name: StationEncoder(station).description()})) or until())

    def go(self):
        """Send each second at its time, in the background."""
        first_s = min(self.seconds)
        self._zero_s, clock = time.monotonic() - (first_s - 1 - LIVE_S), Clock.fed(Source.SIMULATED, first_s - 1)
        self.redis.run(lambda store: store.clock.set(clock))
        self._stack.callback(asyncio.run_coroutine_threadsafe(self._stream(), self._loop).cancel)

    def now_s(self):
        """Seconds into the live part."""
        return time.monotonic() - self._zero_s

    def wait_until(self, second):
        time.sleep(max(second - self.now_s(), 0))

    async def _stream(self):
        for gps_s, pieces in self.seconds.items():
            await asyncio.sleep(gps_s - LIVE_S - self.now_s())
            await self._send(pieces)

    async def _send(self, pieces):
        for name, data in pieces.items():
            if name not in self.muted:
                self._caster.send(name, data)


@contextmanager
def live_network(folder, *arguments, **options):
    with ExitStack() as stack:
        yield LiveNetwork(folder, stack, *arguments, **options)


class Subscriber:
    """Keeps every message of /v1/stream with the second at which it came."""

    def __init__(self, url, now_s, query=""):
        self.messages, self._now_s = [], now_s
        self._socket = connect(url.replace("http", "ws") + "/v1/stream" + query, max_size=None, proxy=None).__enter__()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with suppress(ConnectionClosed):
            for text in self._socket:
                self.messages.append((self._now_s(), json.loads(text)))

    def close(self):
        self._socket.close()

    def first(self, kind, after_s=-np.inf):
        """The second and the message; None if there is none yet."""
        return next(((at_s, one) for at_s, one in self.messages[:] if one["type"] == kind and at_s > after_s), None)


class Users:
    """One at each outlet, all looking straight up at one place."""

    def __init__(self, network, url, lat_deg, lon_deg):
        self._network, self._stack = network, ExitStack()
        self._ray = {"lat_deg": lat_deg, "lon_deg": lon_deg, "azimuth_deg": 0, "elevation_deg": 90}
        self.http = self._stack.enter_context(httpx.Client(base_url=url, timeout=30, trust_env=False))
        self.stream = Subscriber(url, network.now_s)
        self._stack.callback(self.stream.close)
        self._clients = {way: self._stack.enter_context(Client(url)) for way in ("poll", "subscribe")}
        for way, client in self._clients.items():
            getattr(client, way)()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def bounds_m(self):
        """The UIVE that each outlet gives now; None where it gives none."""
        grids = [one for _, one in self.stream.messages[:] if one["type"] != "heartbeat"]
        place = self._ray["lat_deg"], self._ray["lon_deg"]
        points = grids[-1].get("igps", ()) if grids else ()
        own_time = {"at": LIVE_S + self._network.now_s() - 0.5}
        return {
            "rest": self.http.get("/v1/correction", params=self._ray).json().get("uive_m"),
            "rest at its own time": self.http.get("/v1/correction", params=self._ray | own_time).json().get("uive_m"),
            "websocket": next((one["give_m"] for one in points if (one["lat_deg"], one["lon_deg"]) == place), None),
        } | {way: self._client_m(client) for way, client in self._clients.items()}

    def _client_m(self, client):
        with suppress(NoGridError):
            rays = client.correct(*self._ray.values())
            return float(rays.uive_m[0]) if rays.ok[0] else None

    def is_ready(self):
        return self.http.get("/readyz").status_code == 200

    def caster_sends(self):
        with socket.create_connection(("127.0.0.1", self._network.caster_port), 10) as connection:
            connection.sendall(b"GET /VTEC HTTP/1.0\r\nUser-Agent: NTRIP test\r\n\r\n")
            connection.settimeout(1)
            with suppress(TimeoutError):
                while data := connection.recv(4096):
                    if b"\xd3" in data:
                        return True
        return False

    def wait_until_served(self, least_m=0):
        """The second by which every outlet gives a bound, and none a smaller one than this."""
        wait_for(lambda: all((one or -1) >= least_m for one in self.bounds_m().values()), 60, self.bounds_m)
        served_s = self._network.now_s()
        assert self.is_ready()
        wait_for(self.caster_sends)
        return served_s

    def wait_until_withdrawn(self):
        """The second by which none does."""
        wait_for(lambda: not (any(self.bounds_m().values()) or self.is_ready()), 90, self.bounds_m)
        withdrawn_s = self._network.now_s()
        assert not self.caster_sends()
        return withdrawn_s
