"""The estimator as a real process, fed by a test that plays the part of ingest."""

import signal
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import redis

from ionocast.config.pipeline import ModelSettings, PipelineSettings
from ionocast.formats.bias_files import bias_sinex_text
from ionocast.gnss.time import from_utc, to_iso
from ionocast.packing import pack
from ionocast.pipeline import Pipeline
from ionocast.store import Clock, Source
from ionocast_workers.estimator.priors import aged
from tests.support.processes import running
from tests.support.redis import RedisServer, wait_for
from tests.support.restarts import FRONT_S, under_a_front
from tests.support.runs import between
from tests.support.simulated import simulated_epochs
from tests.support.updates import START_GPS_S, make_rays, make_update

pytestmark = pytest.mark.slow

SETTINGS = {
    "IONOCAST_PIPELINE__MODEL__DEGREE": "4",
    "IONOCAST_ESTIMATOR__LEASE_S": "1",
    "IONOCAST_ESTIMATOR__LATENESS_S": "0.2",
    "IONOCAST_ESTIMATOR__DEADLINE_S": "1",
}


@pytest.fixture(scope="module")
def epochs():
    return simulated_epochs(START_GPS_S, START_GPS_S + 3600, stations=6)


@pytest.fixture(scope="module")
def expected(epochs):
    pipeline = Pipeline(PipelineSettings(model=ModelSettings(degree=4)))
    grids = []
    for gps_s, batches in epochs.items():
        for batch in batches:
            pipeline.add(batch)
        grids += [product.grid for product in pipeline.advance(gps_s)]
    assert grids[-1].usable.any()
    return grids


class Network:
    """Sends marked epochs, as a replay does, to estimators that it starts."""

    def __init__(self, server, epochs, stack):
        self.server, self._epochs, self._stack, self._sent_s = server, epochs, stack, 0

    def estimator(self, **environment):
        estimator = self._stack.enter_context(running("estimate", env=self.server.environment | SETTINGS | environment))
        estimator.wait_for_output("active, from|standing by")
        return estimator

    def send(self, minutes, *, marked=True, extra=lambda gps_s: []):
        until_s = START_GPS_S + 60 * minutes

        async def send(store):
            await store.clock.set(Clock.fed(Source.SIMULATED, until_s, marked=marked))
            for gps_s, batches in self._epochs.items():
                if self._sent_s < gps_s <= until_s:
                    await store.rays.send([*extra(gps_s), *batches], gps_s if marked else None)

        self.server.run(send)
        self._sent_s = until_s

    def grids(self):
        return [entry.grid for entry in self.server.run(lambda store: store.journal.after((0, 0), 1000))]

    def wait_for_grid(self, minutes):
        def has_closed():
            progress = self.server.run(lambda store: store.checkpoints.progress())
            return progress and progress.closed_gps_s >= START_GPS_S + 60 * minutes

        wait_for(has_closed, 120)


@pytest.fixture
def network(tmp_path, epochs):
    with RedisServer(tmp_path) as server, ExitStack() as stack:
        server.run(lambda store: store.clock.set(Clock.fed(Source.SIMULATED, START_GPS_S, marked=True)))
        yield Network(server, epochs, stack)


def packed(grids):
    return [pack(grid) for grid in grids]


def test_kill_in_mid_update_and_a_redis_restart_lose_and_repeat_nothing(network, expected):
    first, standby = network.estimator(IONOCAST_ESTIMATOR__LEASE_S="3"), network.estimator()
    network.send(15)
    network.wait_for_grid(15)
    with redis.Redis.from_url(network.server.url, protocol=2) as client:

        def holds_an_update_back():
            """Writes are paused. Small ones are let through, until one with a checkpoint waits."""
            if any(int(other["argv-mem"]) > 10_000 for other in client.client_list()):
                return True
            client.client_unpause()
            client.client_pause(60_000, all=False)
            return False

        network.send(45)
        wait_for(holds_an_update_back)
        first.stop(signal.SIGKILL)
        client.client_unpause()
    network.wait_for_grid(45)
    network.send(50)
    network.server.restart()
    network.send(60)
    network.wait_for_grid(60)
    assert packed(network.grids()) == packed(expected)
    assert "from the checkpoint" in standby.output and "cold start" not in standby.output


def test_a_frozen_estimator_is_fenced_off_when_it_wakes(network, expected):
    frozen, standby = network.estimator(), network.estimator()
    network.send(20)
    network.wait_for_grid(20)
    frozen.process.send_signal(signal.SIGSTOP)
    try:
        standby.wait_for_output("from the checkpoint")
        network.send(60)
    finally:
        frozen.process.send_signal(signal.SIGCONT)
    frozen.wait_for_output("no longer active")
    network.wait_for_grid(60)
    assert packed(network.grids()) == packed(expected)
    assert standby.stop() == 0
    frozen.wait_for_output("from the checkpoint")


def test_redis_losing_everything_causes_no_cold_start(network, expected):
    estimator = network.estimator()
    network.send(30)
    network.wait_for_grid(30)
    clock = network.server.command("GET", "ionocast:v1:clock")
    all_but_the_feeds_clock = "redis.call('FLUSHALL') redis.call('SET', KEYS[1], ARGV[1])"
    network.server.command("EVAL", all_but_the_feeds_clock, 1, "ionocast:v1:clock", clock)
    estimator.wait_for_output("from the checkpoint")
    network.send(60)
    network.wait_for_grid(60)
    assert packed(network.grids()) == packed(grid for grid in expected if grid.gps_s >= START_GPS_S + 1800)


@pytest.mark.parametrize("keys", [["checkpoint"], ["checkpoint", "previous-checkpoint"]])
def test_a_damaged_checkpoint_is_named_and_loses_no_product(network, expected, keys):
    first = network.estimator()
    network.send(30)
    network.wait_for_grid(30)
    first.stop()
    before = network.grids()
    for key in keys:
        network.server.command("SETRANGE", f"ionocast:v1:{key}", 500, "damage")
    second = network.estimator()
    network.send(60)
    network.wait_for_grid(60)
    assert "the newest checkpoint is unusable (stored Checkpoint is damaged" in second.output
    after = network.grids()
    if len(keys) == 1:
        assert packed(after) == packed(expected)
    else:
        assert packed(after[: len(before)]) == packed(before)
        assert {(grid.sequence, grid.gps_s) for grid in after} == {(grid.sequence, grid.gps_s) for grid in expected}
        assert '"bias_priors": 0' not in second.output and "cold start" in second.output


def test_a_full_redis_and_a_full_disk_are_named_and_lose_nothing(network, expected):
    estimator = network.estimator()
    network.send(15)
    network.wait_for_grid(15)
    (spool,) = wait_for(lambda: list(network.server.settings.data_dir.glob("simulated/*/*/.spool")))
    blocked = spool / f".draft-{START_GPS_S + 1200:011.0f}-000000.bin.{estimator.process.pid}-1"  # after the frames
    blocked.symlink_to("/dev/full")
    network.send(30)
    estimator.wait_for_output("cannot write the daily files in .*: No space left on device")
    network.wait_for_grid(30)
    blocked.unlink(missing_ok=True)
    estimator.process.send_signal(signal.SIGSTOP)
    network.send(60)
    network.server.command("CONFIG", "SET", "maxmemory", 1)
    estimator.process.send_signal(signal.SIGCONT)
    estimator.wait_for_output("failed, trying again until it works: .*maxmemory")
    network.server.command("CONFIG", "SET", "maxmemory", 0)
    network.wait_for_grid(60)
    assert estimator.stop() == 0
    assert packed(network.grids()) == packed(expected)
    assert len(list(spool.glob("*.bin"))) == len(expected)
    assert {path.name for path in spool.parent.glob("[a-z]*")} >= {
        "messages.ems",
        "maps.inx",
        "biases.bia",
        "vtec.rtcm3",
    }


def test_wrong_clocks_neither_advance_nor_stall_the_network(network, expected):
    def wrong_clocks(gps_s):
        return [make_rays("FAST", gps_s + 86400, (-10, -50)), make_rays("SLOW", gps_s - 7200, (-12, -55))]

    estimator = network.estimator(IONOCAST_ESTIMATOR__DEADLINE_S="240")
    network.send(10, marked=False)
    network.wait_for_grid(10)
    network.send(60, marked=False, extra=wrong_clocks)
    network.wait_for_grid(60)
    assert packed(network.grids()) == packed(expected)
    reasons = {s.name: s.reason for s in network.server.run(lambda store: store.updates.latest()).stations}
    assert "ahead of the service clock" in reasons["FAST"] and "late" in reasons["SLOW"]
    assert estimator.output.count("rays are left out") == 2


def test_with_all_stations_silent_points_become_not_monitored_and_readyz_fails(network):
    network.estimator()
    with running("api", "--port", 0, env=network.server.environment) as api:
        network.send(60, marked=False)
        network.wait_for_grid(60)
        api.wait_for_status("/readyz", 200)
        network.send(65.1, marked=False)
        network.wait_for_grid(65)
        assert not network.grids()[-1].usable.any()
        api.wait_for_status("/readyz", 503)
        assert {point["status"] for point in api.wait_for_status("/v1/grid").json()["igps"]} == {"not_monitored"}


def test_live_data_after_a_long_outage_starts_afresh_without_days_of_empty_grids(tmp_path):
    now_s = from_utc(datetime.now(UTC)) // 300 * 300
    old, new = (simulated_epochs(end_s - 240, end_s, stations=6) for end_s in (now_s - 86400, now_s))
    with RedisServer(tmp_path) as server, running("estimate", env=server.environment | SETTINGS) as estimator:
        estimator.wait_for_output("cold start")
        server.run(lambda store: store.clock.set(Clock.fed(Source.SIMULATED, now_s - 86400)))
        server.run(lambda store: store.rays.send([batch for batches in old.values() for batch in batches]))
        estimator.wait_for(lambda: (e := server.run(lambda s: s.journal.latest())) and e.gps_s == now_s - 86400)
        last = server.run(lambda store: store.journal.latest()).grid

        async def go_live(store):
            await store.clock.set(Clock())
            await store.rays.send([batch for batches in new.values() for batch in batches])

        server.run(go_live)
        entries = estimator.wait_for(lambda: server.run(lambda store: store.journal.after((last.sequence, 99))))
        assert (entries[0].id, entries[0].gps_s) == ((last.sequence + 1, 0), now_s)
        assert "no data for over 6 hours" in estimator.output


def test_rays_that_break_the_pipeline_cost_a_cold_start_and_not_the_service(network):
    def no_such_satellite(gps_s):
        sound = make_rays("BRAZ", gps_s)
        return [replace(sound, rays=replace(sound.rays, sat=sound.rays.sat + 9000))] * (gps_s == START_GPS_S + 900)

    estimator = network.estimator()
    network.send(30, extra=no_such_satellite)
    network.wait_for_grid(30)
    updates = [grid for grid in network.grids() if not grid.revision]
    assert [grid.sequence for grid in updates] == [1, 2, 3, 4, 5] and updates[-1].usable.any()
    assert "the pipeline failed" in estimator.output
    estimator.may_show_traceback = True


def test_a_cold_start_takes_priors_from_a_file_and_from_the_daily_files(tmp_path):
    biases, now_s = make_update().biases, from_utc(datetime.now(UTC))
    with RedisServer(tmp_path) as server:
        (day := server.settings.data_dir / "products" / to_iso(now_s - 86400)[:10]).mkdir(parents=True)
        (day / "biases.bia").write_text(bias_sinex_text(biases, now_s - 86400, now_s))
        (tmp_path / "given.bia").write_text(bias_sinex_text(biases[:5], now_s - 86400, now_s))
        (tmp_path / "ionocast.toml").write_text("[estimator]\nbiases = ['given.bia']")
        with running("estimate", "--config", tmp_path / "ionocast.toml", env=server.environment) as estimator:
            assert int(estimator.wait_for_output(r'"bias_priors": (\d+)')[1]) == len(biases) + 5
    assert [len(aged(biases, days * 86400)) for days in (-1, 1, 31)] == [0, len(biases), 0]
    assert (aged(biases, 86400).sigma_ns > aged(biases, 0).sigma_ns).all()


def test_a_front_over_fresh_arcs_keeps_the_bound_raised(tmp_path):
    batches, _ = under_a_front(150, 0)
    steps = [
        (gps_s, [between(one, gps_s - 300, gps_s) for one in batches])
        for gps_s in START_GPS_S + 300.0 * np.arange(1, 19)
    ]
    with RedisServer(tmp_path) as server, ExitStack() as stack:
        server.run(lambda store: store.clock.set(Clock.fed(Source.SIMULATED, START_GPS_S, marked=True)))
        network = Network(server, dict(steps), stack)
        api = stack.enter_context(running("api", "--port", 0, env=server.environment))
        network.estimator()
        network.send(90)
        network.wait_for_grid(90)
        overhead = "/v1/correction?lat_deg=-15&lon_deg=-51&azimuth_deg=0&elevation_deg=90&at="
        before = api.wait_for_status(f"{overhead}{FRONT_S - 30}").json()
        for gps_s in range(int(FRONT_S), int(START_GPS_S) + 5400, 150):
            ray = api.wait_for_status(f"{overhead}{gps_s}").json()
            true_m = before["slant_delay_m"] + 150 * 0.1624
            assert ray["status"] == "do_not_use" or abs(ray["slant_delay_m"] - true_m) < ray["uive_m"]
        assert not [event for event in api.get("/v1/events").json()["events"] if "bias" in event["kind"]]


def test_a_station_that_is_35_s_late_serves_the_grid(network, epochs, expected):
    network.estimator()
    for gps_s in [gps_s for gps_s in epochs if gps_s <= START_GPS_S + 900]:
        network.server.set_clock(gps_s + 5)
        late = epochs.get(gps_s - 30, [])[:1]
        network.server.run(lambda store, batches=[*epochs[gps_s][1:], *late]: store.rays.send(batches))
        network.wait_for_grid((gps_s - START_GPS_S) / 60)
    update = network.server.run(lambda store: store.updates.latest())
    (station,) = [one for one in update.stations if one.name == late[0].station.name]
    assert station.satellites > 10 and station.last_gps_s == update.grid.gps_s - 30
    assert update.grid.usable.sum() > 0.95 * expected[2].usable.sum()
