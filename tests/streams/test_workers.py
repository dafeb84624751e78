"""Real ingest processes between a caster and Redis. The test moves the clock, one epoch at a time."""

import base64
import signal
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.formats.rtcm.ephemerides import write_ephemerides
from ionocast.gnss.satellites import System
from ionocast.gnss.time import from_calendar
from ionocast.simulation.errors import NO_ERRORS
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere
from ionocast.simulation.network import reference_stations
from tests.support.casters import hold_open, read_head, scripted
from tests.support.needs import run_ionocast
from tests.support.processes import running
from tests.support.redis import redis_server, wait_for  # noqa: F401
from tests.support.rtcm import stream_of

pytestmark = pytest.mark.slow

START_GPS_S = from_calendar(datetime(2024, 3, 12, 15))
PASSWORD = "hunter2-hunter2"


class Network:
    """Four simulated stations behind one caster. Only the first sends ephemerides."""

    def __init__(self, redis, folder, stack):
        stations = reference_stations(4)
        self.generator = Generator(stations, DemoIonosphere(), systems=(System.GPS, System.GLONASS), errors=NO_ERRORS)
        self.encoders = {station.name: StationEncoder(station) for station in stations}
        self.names, self.gps_s = list(self.encoders), START_GPS_S
        self.redis, self._folder, self._stack, self._listeners = redis, folder, stack, defaultdict(list)
        self.greetings = {name: encoder.description for name, encoder in self.encoders.items()}
        ephemerides = b"".join(write_ephemerides(self.generator.orbits(START_GPS_S, START_GPS_S + 3600)))
        self.greetings[self.names[0]] = lambda: self.encoders[self.names[0]].description() + ephemerides
        self.port = stack.enter_context(scripted(self._converse))
        self.environment = redis.environment | {"CASTER_PASSWORD": PASSWORD}
        redis.set_clock(self.gps_s)

    def _converse(self, peer):
        head = read_head(peer)
        mount = head.split()[1][1:].decode()
        if mount not in self.greetings or base64.b64encode(f"agency:{PASSWORD}".encode()) not in head:
            peer.sendall(b"HTTP/1.0 401 " + head.replace(b"\r\n", b" ") + PASSWORD.encode() + b"\r\n\r\n")
            return
        peer.sendall(b"ICY 200 OK\r\n" + self.greetings[mount]())
        self._listeners[mount].append(peer)
        try:
            hold_open(peer)
        finally:
            self._listeners[mount].remove(peer)

    def configure(self, mounts, more=""):
        (self._folder / "ionocast.toml").write_text(
            f"[ingest]\nlease_s = 5\nsilence_s = 600\n[[ingest.casters]]\nname = 'c'\nuser = 'agency'\n"
            f"password_env = 'CASTER_PASSWORD'\nurl = 'ntrip://127.0.0.1:{self.port}'\nmounts = {mounts}\n{more}\n"
            "[estimator]\nlateness_s = 1\n[pipeline.model]\ndegree = 4\n"
        )

    def start(self, role, *options):
        config = self._folder / "ionocast.toml"
        return self._stack.enter_context(running(role, "--config", config, *options, env=self.environment))

    def holders(self):
        held = self.redis.run(lambda store: store.leases.holders([f"station:{name}" for name in self.names]))
        return {name.removeprefix("station:"): holder for name, holder in held.items()}

    def links(self):
        return self.redis.run(lambda store: store.stations.links())

    def settle(self, *shares):
        """Wait until the workers hold so many stations each, and each station has its holder as its one listener."""

        def settled():
            holders, links = self.holders(), self.links()
            return sorted(Counter(holders.values()).values()) == list(shares) and all(
                name in links
                and links[name].worker == holder
                and len(self._listeners[name]) == 1
                and links[name].state != "connecting"
                for name, holder in holders.items()
            )

        wait_for(settled, 240, lambda: f"shares of {shares}: {self.holders()}, {self.links()}")
        wait_for(lambda: self.redis.run(lambda store: store.orbits.version()), 240, "ephemerides")

    def send(self, step_s=30, *, clock=True, lost_lock=False):
        self.gps_s += step_s
        if clock:
            self.redis.set_clock(self.gps_s)
        self.generator.interval_s = step_s
        for recording in self.generator.recordings(self.gps_s, self.gps_s + 1):
            name, observed = recording.station.name, recording.observations
            data = self.encoders[name].encode(replace(observed, lost_lock=observed.lost_lock | lost_lock))
            for peer in tuple(self._listeners[name]):
                with suppress(OSError):
                    peer.sendall(data)

    def newest(self):
        """Each station's batch of the epoch last sent."""

        def whole():
            batches = self.redis.run(lambda store: store.rays.newest())
            return [batch.until_gps_s for batch in batches.values()].count(self.gps_s) == len(self.names) and batches

        batches = wait_for(whole, 240, lambda: f"rays: {self.links()}")
        return {name: replace(one, rays=one.rays[one.rays.gps_s == self.gps_s]) for name, one in batches.items()}

    def arcs(self, epochs=1):
        """Send epochs, and give the arc of each station's satellites that are well above the horizon."""
        for _ in range(epochs):
            self.send()
        high = {name: batch.rays[batch.rays.elevation_deg > 25] for name, batch in self.newest().items()}
        return {(name, sat): arc for name, rays in high.items() for sat, arc in zip(rays.sat, rays.arc, strict=True)}


@pytest.fixture
def network(redis_server, tmp_path):  # noqa: F811
    with ExitStack() as stack:
        yield Network(redis_server, tmp_path, stack)


def continuing(before, after):
    """The share of arcs that went on."""
    both = before.keys() & after.keys()
    assert len(both) > 20
    return np.mean([before[key] == after[key] for key in both])


def test_two_workers_share_the_stations_and_no_fault_costs_a_grid_or_an_arc(network):
    network.configure(network.names)
    estimator = network.start("estimate")
    estimator.wait_for_output("cold start")
    network.redis.set_clock(network.gps_s)  # an estimator that has stations begins by going to the wall clock
    first = network.start("ingest")
    network.settle(4)
    alone = network.arcs(4)
    assert {sat // 100 for _, sat in alone} == {System.GPS, System.GLONASS}

    network.start("ingest")
    network.settle(2, 2)  # so two stations now depend on the other worker's ephemerides
    shared = network.arcs(3)
    assert continuing(alone, shared) == 1

    holders = network.holders()
    network.redis.stop(signal.SIGKILL)
    network.send(clock=False)
    first.wait_for_output("failed, trying again")
    network.redis.start()
    network.newest()  # the rays waited
    restarted = network.arcs()
    assert continuing(shared, restarted) == 1 and network.holders() == holders

    first.stop(signal.SIGKILL)
    network.send()  # the epoch of a grid, which two stations miss
    network.settle(4)
    assert continuing(restarted, network.arcs()) == 1
    for _ in range(9):
        network.arcs()

    def grids():
        return [e.grid for e in network.redis.run(lambda store: store.journal.after((0, 0))) if not e.alert]

    estimator.wait_for(lambda: grids() and grids()[-1].gps_s == network.gps_s)
    assert [(grid.sequence, grid.gps_s - START_GPS_S) for grid in grids()] == [(1, 300), (2, 600)]
    assert estimator.output.count("cold start") == 1


def test_sigterm_hands_over_at_once_and_a_loss_of_lock_in_the_gap_is_seen(network):
    network.configure(network.names)
    first = network.start("ingest")
    network.settle(4)
    before = network.arcs(6)
    network.send(10)  # between thinned epochs, so it is only collected
    wait_for(lambda: {link.last_gps_s for link in network.links().values()} == {network.gps_s})
    assert first.stop() == 0
    assert not network.holders() and not network.redis.run(lambda store: store.workers.alive())
    sent = [delivery.batch for delivery in network.redis.run(lambda store: store.rays.after("0-0", 1000))]
    assert {batch.station.name for batch in sent if batch.until_gps_s == network.gps_s} == set(network.names)

    network.send(10, lost_lock=True)
    network.send(10)
    network.start("ingest")
    network.settle(4)
    assert continuing(before, network.arcs(2)) == 0


def test_orbits_return_to_a_redis_that_lost_everything(network):
    network.configure(network.names)
    network.start("ingest")
    network.settle(4)
    before = network.arcs(3)
    network.redis.command("FLUSHALL")
    network.redis.set_clock(network.gps_s)
    network.settle(4)
    assert continuing(before, network.arcs()) == 1


def test_health_names_each_cause_a_position_overrides_and_no_password_gets_out(network):
    moved, *others = network.names
    position_m = (network.encoders[moved].station.position_m + 5).tolist()
    network.greetings |= {"PAST": lambda: stream_of("trimble.rtcm"), "DATELESS": lambda: stream_of("javad.rtcm")}
    network.greetings["NMEA"] = lambda: b"$GPGGA,,,,,,0,,,,,,,,*66\r\n"
    own = f"[[ingest.stations]]\nname = '{moved}'\ncaster = 'c'\nposition_m = {position_m}"
    network.configure([*others, "PAST", "DATELESS", "NMEA", "LOCKED"], own)
    worker, api = network.start("ingest"), network.start("api", "--port", 0)
    network.settle(4)
    network.arcs(3)
    batches = network.newest()
    assert batches[moved].station.position_m.tolist() == position_m
    broadcast_m = network.encoders[others[0]].station.position_m
    np.testing.assert_allclose(batches[others[0]].station.position_m, broadcast_m, rtol=0, atol=1e-4)

    expected = {
        moved: ("streaming", ""),
        "PAST": ("silent", "its observations are dated 2017-12-29T20:13:44, 2265 days behind the service's clock"),
        "DATELESS": ("silent", "its observations are tagged, with no date, 5 hours ahead of the service's clock"),
        "NMEA": ("silent", "bytes come, but no RTCM 3 frames"),
        "LOCKED": ("refused", "the login was refused (status 401)"),
    }

    def states():
        return {name: (link.state, link.reason) for name, link in network.links().items() if name in expected}

    wait_for(lambda: states() == expected, what=states)
    shown = api.wait_for_status("/v1/stations").text
    assert "2265 days behind" in shown and "login was refused" in shown and "login was refused" in worker.output
    stored = "".join(path.read_text("latin-1") for path in network.redis.folder.rglob("*.aof"))
    assert "login was refused" in stored
    for text in (shown, api.get("/metrics").text, stored, worker.output, api.output):
        assert PASSWORD not in text and base64.b64encode(f"agency:{PASSWORD}".encode()).decode() not in text

    network.redis.set_clock(network.gps_s + 600)
    wait_for(lambda: states()[moved] == ("silent", "no observations since 2024-03-12T15:01:30"), what=states)


def test_a_missing_password_is_named_at_the_start(network, tmp_path):
    network.configure(["ONE"])
    result = run_ionocast("ingest", "--config", tmp_path / "ionocast.toml", env=network.redis.environment, check=False)
    assert result.returncode == 1 and "station ONE: the environment variable" in result.stderr
