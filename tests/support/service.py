"""A real `ionocast api` process on a real Redis server."""

import contextlib
import json
import os
import re
import signal
import time
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import pytest
from websockets.sync.client import connect

from ionocast.products import Alert
from ionocast.store import Clock
from tests.support.forking import IONOCAST, start
from tests.support.redis import RedisServer, wait_for
from tests.support.updates import make_grid


class RunningService:
    """Keywords are those of the [service] section. `http` carries the first operator key, if there is one."""

    def __init__(self, folder, redis, **settings):
        self.redis, self._settings = redis, {"port": 0} | settings
        self._folder = Path(folder)
        self._starts = 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return self._log_path.read_text()

    def start(self):
        """Start the process; after a `stop`, on the same ports."""
        self._starts += 1
        self._log_path = self._folder / f"api-{id(self)}-{self._starts}.log"
        with self._log_path.open("w") as log:
            variables = dict(_variables("IONOCAST_SERVICE", self._settings))
            self.process = start([*IONOCAST, "api"], log, log, self.redis.environment | variables)
        self.port = self._settings["port"] = self._logged_port("http")
        if "caster_port" in self._settings:
            self.caster_port = self._settings["caster_port"] = self._logged_port("ntrip")
        self.url, self.ws_url = f"http://127.0.0.1:{self.port}", f"ws://127.0.0.1:{self.port}/v1/stream"
        keys = [*self._settings.get("operator_keys", ()), *self._settings.get("api_keys", ())]
        headers = {"X-API-Key": keys[0]} if keys else {}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)
        self.http.get("/readyz")

    def _logged_port(self, scheme):
        def logged():
            assert self.process.poll() is None, self.log
            return re.search(rf'"{scheme}://[^"]+:(\d+)"', self.log)

        return int(wait_for(logged, 120, lambda: self.log)[1])

    def stop(self, number=signal.SIGTERM):
        """The exit code. Fails if the server logged a traceback."""
        self.http.close()
        self.process.send_signal(number)
        try:
            code = self.process.wait(60)
        finally:
            self.process.kill()
        assert "Traceback" not in self.log, self.log.replace("\\n", "\n")
        return code

    def set_clock(self, gps_s, source="simulated", speed=1.0):
        """Returns once the API goes by the new clock."""
        self.redis.set_clock(gps_s, source, speed)
        clock = self.redis.run(lambda store: store.clock.read())

        def adopted():
            earliest_s, headers, latest_s = clock.now_gps_s(), self.http.get("/healthz").headers, clock.now_gps_s()
            shown_s = float(headers.get("Ionocast-Gps-S", "nan"))
            return earliest_s - 0.001 <= shown_s <= latest_s + 0.001 and headers["Ionocast-Source"] == source

        wait_for(adopted, what="the API to read the clock")

    def publish(self, *products, samples=(), source="simulated"):
        """Write Updates and Alerts, and set the clock to the time of the last. Returns once the API serves it."""
        last = products[-1]
        gps_s = last.gps_s if isinstance(last, Alert) else last.grid.gps_s
        self.redis.set_clock(gps_s - 20, source)
        self.redis.publish(*products, samples=samples)
        self.set_clock(gps_s, source)  # the API reads the clock and the newest entry together


def _variables(prefix, settings):
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _variables(f"{prefix}__{name.upper()}", value)
        else:
            yield f"{prefix}__{name.upper()}", value if isinstance(value, str) else json.dumps(value)


@contextlib.contextmanager
def running_service(folder, **settings):
    with RedisServer(folder) as redis, RunningService(folder, redis, **settings) as service:
        yield service


def subscribe(service, query="", **options):
    return connect(service.ws_url + query, open_timeout=60, max_size=None, proxy=None, **options)


def next_message(subscriber, heartbeats=False):
    deadline = time.monotonic() + 60
    while (message := json.loads(subscriber.recv(deadline - time.monotonic())))["type"] == "heartbeat":
        if heartbeats:
            break
    return message


def read_to_end(connection):
    connection.settimeout(60)
    return b"".join(iter(lambda: connection.recv(65536), b""))


def cpu_time_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def make_wide_grid(sequence=1):
    """A grid of a continent's size: 361 points, from 55 S to 35 N and 115 W to 25 W."""
    lon_deg, lat_deg = np.mgrid[-115:-20:5, -55:40:5].reshape(2, -1).astype(np.int16)
    chance = np.random.default_rng(sequence)
    values = {"delay_code": chance.integers(8, 120, 361, np.int16), "givei": chance.integers(3, 14, 361, np.uint8)}
    return replace(make_grid(sequence), band=(lon_deg + 180) // 40, lat_deg=lat_deg, lon_deg=lon_deg, **values)


@pytest.fixture(scope="session")
def shared_service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("service"), caster_port=0, heartbeat_s=0.3) as service:
        yield service


@pytest.fixture
def service(shared_service):
    """The shared server, with an empty history."""
    shared_service.redis.command("FLUSHALL")
    shared_service.redis.run(lambda store: store.clock.set(Clock()))

    def is_empty():
        """Only a clock on another time line makes the API forget the highest revision that it has seen."""
        reply = shared_service.http.get("/readyz")
        return reply.json().get("reason") == "no_grid_yet" and reply.headers["Ionocast-Source"] == "live"

    wait_for(is_empty)
    return shared_service
