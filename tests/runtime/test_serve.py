"""`serve` and `replay` as a user runs them: from one folder, with the embedded Redis."""

import json
import os
import signal
import socket
from dataclasses import replace

import numpy as np
import pytest
from websockets.sync.client import connect

from ionocast.config.runtime import StoreSettings
from tests.support.needs import run_ionocast, shared_data
from tests.support.processes import is_alive, running
from tests.support.redis import RedisServer, free_port, run_with_store, wait_for
from tests.support.updates import make_update

pytestmark = pytest.mark.slow

ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("IONOCAST_")}
QUICK = ENVIRONMENT | {"IONOCAST_PIPELINE__MODEL__DEGREE": "4", "IONOCAST_ESTIMATOR__LEASE_S": "1"}


@pytest.fixture
def inputs():
    network = shared_data("networks/southamerica-2020-303")
    return network / "obs", "--orbits", network / "orbits"


def in_store(folder, call):
    return run_with_store(StoreSettings(data_dir=folder / "ionocast-data"), call)


def journal(folder):
    return in_store(folder, lambda store: store.journal.after((0, 0), 100_000))


def assert_same(shown, grid):
    assert (shown["sequence"], shown["gps_s"], shown["iodi"]) == (grid.sequence, grid.gps_s, grid.iodi)
    for name in ("lat_deg", "lon_deg", "givei", "delay_m"):
        np.testing.assert_array_equal(np.array([point[name] for point in shown["igps"]], float), getattr(grid, name))


@pytest.mark.parametrize(
    ("span", "updates"), [(("--until", "2020-10-29T02:00:00"), 24), pytest.param((), 287, marks=pytest.mark.long)]
)
def test_a_replay_gives_the_grids_of_process_over_rest_and_websocket(tmp_path, inputs, span, updates):
    inputs = *inputs[:2], inputs[2] / "COD21294.EPH.Z", *span  # satellite corrections would double its time
    with (
        running("process", *inputs, "--out", tmp_path / "out") as offline,
        running("serve", "--port", 0, cwd=tmp_path, env=ENVIRONMENT) as service,
    ):
        assert service.wait_for_status("/v1/grid", 503).headers["Retry-After"]
        with connect(service.url.replace("http", "ws") + "/v1/stream?after=0", max_queue=None) as subscriber:
            run_ionocast("replay", *inputs, "--speed", 0, cwd=tmp_path, env=ENVIRONMENT, timeout_s=1800)
            entries = journal(tmp_path)
            pushed = (message for text in subscriber if "igps" in (message := json.loads(text)))
            for entry in entries:
                assert_same(next(pushed), entry.grid)
        in_force = {entry.gps_s: entry.grid for entry in entries}
        for gps_s, grid in in_force.items():
            assert_same(service.get(f"/v1/grid?at={gps_s}").json(), grid)
        assert sum(entry.alert is None for entry in entries) >= updates

        last = service.get("/v1/grid")
        assert_same(last.json(), entries[-1].grid)
        assert (last.json()["source"], float(last.headers["Ionocast-Clock-Rate"])) == ("replayed", 1)
        clock = in_store(tmp_path, lambda store: store.clock.read())
        in_store(tmp_path, lambda store: store.clock.set(replace(clock, unix_s=clock.unix_s - 601)))  # time passes
        assert service.wait_for_status("/v1/grid", 503).json()["reason"] == "grid_expired"
        assert_same(service.get(f"/v1/grid?at={entries[-1].gps_s}").json(), entries[-1].grid)
        assert offline.process.wait(1800) == 0
    daily = "".join(path.read_text() for path in sorted(tmp_path.glob("ionocast-data/replayed/*/*/messages.ems")))
    assert daily.splitlines() == (tmp_path / "out" / "messages.ems").read_text().splitlines()


def test_serve_restarts_what_is_killed_during_a_replay_and_a_second_replay_starts_over(tmp_path, inputs):
    stations = sorted(inputs[0].iterdir())[3:]
    replay = "replay", *stations, *inputs[1:], "--until", "2020-10-29T01:00:00"
    with running("serve", "--port", 0, cwd=tmp_path, env=QUICK) as service:
        service.wait_for_output("cold start")
        run_ionocast(*replay, "--speed", 0, cwd=tmp_path, env=QUICK)
        calm = journal(tmp_path)
        with running(*replay, "--speed", 1000, cwd=tmp_path, env=QUICK) as feed:
            for pattern, grids in (("ionocast_cli estimate", 2), ("valkey-server", 5), ("ionocast_cli api", 8)):
                service.wait_for_output(rf'"sequence": {calm[-1].id[0] + grids},')
                os.kill(service.child(pattern), signal.SIGKILL)
            assert feed.process.wait(300) == 0, feed.output
        rough = journal(tmp_path)
        assert_same(service.wait_for_status("/v1/grid").json(), rough[-1].grid)
    assert "whose history is dropped" in feed.output and service.output.count("cold start") == 3
    assert [(e.id[0] - calm[-1].id[0], e.id[1], e.gps_s) for e in rough] == [(*e.id, e.gps_s) for e in calm]
    assert all(np.array_equal(a.grid.delay_m, b.grid.delay_m, equal_nan=True) for a, b in zip(calm, rough, strict=True))
    assert len(list(tmp_path.glob("ionocast-data/replayed/*/2020-10-29/messages.ems"))) == 2


def test_replay_offers_ntrip_mounts_that_the_service_takes(tmp_path, inputs):
    stations = sorted(inputs[0].iterdir())[3:]
    replay = "replay", *stations, *inputs[1:], "--until", "2020-10-29T01:00:00", "--speed", 0
    environment = QUICK | {"IONOCAST_ESTIMATOR__LATENESS_S": "2"}
    # Nothing is running yet, not even a Redis
    with running(*replay, "--caster-port", 0, cwd=tmp_path, env=environment) as feed:
        (tmp_path / "mounts.toml").write_text(feed.wait_for_output(r"(?s)\[\[ingest.*# Waiting")[0])
        with running("serve", "--config", "mounts.toml", "--port", 0, cwd=tmp_path, env=environment):
            assert feed.process.wait(300) == 0, feed.output
            over_ntrip = in_store(tmp_path, lambda store: store.journal.latest()).grid
    with running("serve", "--port", 0, cwd=tmp_path, env=environment):
        run_ionocast(*replay, cwd=tmp_path, env=environment)
        direct = in_store(tmp_path, lambda store: store.journal.at(over_ntrip.gps_s)).grid
    assert direct.usable.any() and np.mean(direct.usable == over_ntrip.usable) > 0.95
    assert np.nanmean(abs(direct.delay_m - over_ntrip.delay_m)) < 0.1


def test_replay_leaves_a_live_network_alone(tmp_path, inputs):
    with RedisServer(tmp_path) as server:
        server.publish(make_update())
        result = run_ionocast("replay", *inputs, check=False, env=server.environment)
        assert result.returncode == 1 and "holds the products of a live network" in result.stderr
        assert server.run(lambda store: store.journal.latest()).id == (1, 0)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process_behind(tmp_path, number):
    with running("serve", "--port", 0, cwd=tmp_path, env=ENVIRONMENT, start_new_session=True) as service:
        service.wait_for_status("/healthz")
        service.wait_for_output("cold start")
        children = service.descendants()
        assert len(children) == 4
        os.killpg(service.process.pid, number)  # as a terminal does
        if number == signal.SIGKILL:
            wait_for(lambda: not any(map(is_alive, children)))
        else:
            assert service.process.wait(90) == 0
            assert not any(map(is_alive, children)) and '"error"' not in service.output


@pytest.mark.parametrize("command", ["serve", "demo"])
def test_a_port_in_use_is_a_clear_error(tmp_path, command):
    with socket.create_server(("127.0.0.1", port := free_port())):
        result = run_ionocast(command, "--port", port, check=False, cwd=tmp_path, env=ENVIRONMENT)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"cannot listen on 127.0.0.1 port {port}: Address already in use" in result.stderr


def test_a_role_that_cannot_start_stops_the_service(tmp_path):
    (tmp_path / "ionocast.toml").write_text("[estimator]\nbiases = ['absent.bia']\n")
    result = run_ionocast("serve", "-c", "ionocast.toml", "--port", 0, check=False, cwd=tmp_path, env=ENVIRONMENT)
    assert result.returncode == 1 and "absent.bia" in result.stderr and "could not start" in result.stderr


def test_rehearsing_is_one_step_and_leaves_nothing_behind(tmp_path, inputs):
    (tmp_path / "real.toml").write_text("[pipeline.model]\ndegree = 4\n[service]\napi_keys = ['a-real-key']\n")
    options = "--config", "real.toml", "--monitor", "boav", "--speed", 0, "--port", 0, "--until", "2020-10-29T00:20:00"
    environment = ENVIRONMENT | {"TMPDIR": str(tmp_path), "IONOCAST_REDIS_URL": f"unix://{tmp_path}/absent.sock"}
    with running("rehearse", *inputs, *options, cwd=tmp_path, env=environment) as rehearsal:
        rehearsal.wait_for_output("Ready: open(?s:.*)The files end at 2020-10-29T00:20:00")
        stations = rehearsal.get("/v1/stations").json()
        assert (stations["source"], [one["name"] for one in stations["stations"] if one["monitor"]]) == (
            "replayed",
            ["BOAV"],
        )
        assert all(one["link"] for one in stations["stations"]) and rehearsal.get("/v1/model").json()["degree"] == 4
        assert rehearsal.stop(signal.SIGHUP) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["real.toml"]
