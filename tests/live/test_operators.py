"""A whole service is steered, reloaded, pushed to and started warm. The stations' epochs go out step by step."""

import signal
import socket
import time
from contextlib import suppress

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosedError
from websockets.sync.client import connect

from ionocast.formats.rtcm.encoder import time_message
from ionocast.gnss.satellites import satellite_name
from ionocast.simulation.output import write_navigation
from tests.support.live import LIVE_S, Subscriber, live_network
from tests.support.needs import program, run_ionocast
from tests.support.processes import running
from tests.support.redis import wait_for
from tests.support.runs import START_S, STATIONS, Run, between, generator, tracked
from tests.support.satellites import REFERENCES, highest_gps_satellite

pytestmark = [pytest.mark.slow, pytest.mark.unforked]
TIME_TO_ALERT_S = 6


def stepped_network(folder, stations, until_s):
    return live_network(folder, stations, until_s - LIVE_S + 1, first_second=int(until_s - LIVE_S + 1))


def test_each_action_reaches_users_in_time_outlasts_restarts_and_is_taken_back(tmp_path):
    sat = satellite_name(highest_gps_satellite(LIVE_S))
    with stepped_network(tmp_path, REFERENCES, LIVE_S + 600) as network:
        serve = network.start("serve", IONOCAST_ESTIMATOR__LEASE_S="2")
        network.warm_up(LIVE_S)
        subscriber = Subscriber(serve.url, time.monotonic)

        def ask(path):
            reply = serve.get(path)
            return reply.json() if reply is not None else {}

        def states():
            over_mana, over_rio = (
                ask(f"/v1/{outlet}?lat_deg={lat}&lon_deg={lon}&azimuth_deg=0&elevation_deg=90").get("status")
                for outlet, lat, lon in (("correction", -3, -60), ("slant", -23, -43))
            )
            satellites = {row["satellite"]: row["status"] for row in ask("/v1/satellites").get("satellites", ())}
            return [over_mana, over_rio, satellites.get(sat)]

        wait_for(lambda: states() == ["ok"] * 3, what=states)
        actions = ("--station", "MANA"), ("--area", "-44,-24,-42,-22", "--url", serve.url), ("--satellite", sat)
        restricted = ["not_monitored", "do_not_use", "do_not_use"]
        for number, action in enumerate(actions):
            run_ionocast("set-aside", *action, "--reason", "works", env=network.redis.environment)
            done_s = time.monotonic()
            wait_for(lambda at=number: states()[at] == restricted[at], what=states)
            assert time.monotonic() - done_s < TIME_TO_ALERT_S
        assert [one["reason"] for _, one in subscriber.messages if one["type"] == "alert"][-2:] == [
            "no rays are used from MANA",
            "area -44,-24,-42,-22 is set aside by an operator: works",
        ]

        network.redis.command("DEL", "ionocast:v1:restrictions", "ionocast:v1:restriction-version")
        serve.wait_for_output("Redis had lost 3 of the operators' restrictions")
        assert serve.stop() == 0
        network.redis.restart()
        serve = network.start("serve")
        network.warm_up(LIVE_S + 300)
        wait_for(lambda: ask("/v1/grid").get("gps_s") == LIVE_S + 300 and None not in states(), what=states)
        assert states()[1:] == restricted[1:]
        assert {one["name"]: one["state"] for one in ask("/v1/stations")["stations"]}["MANA"] == "set_aside"

        for action in actions:
            run_ionocast("take-back", *action[:2], env=network.redis.environment)
        network.warm_up(LIVE_S + 600)
        wait_for(lambda: states() == ["ok"] * 3, what=states)
        kinds = [one["kind"] for one in ask("/v1/events")["events"]]
        assert kinds.count("restriction_began") == kinds.count("restriction_ended") == 3


def test_a_reload_adds_a_station_that_pushes_removes_another_and_changes_the_keys_with_no_grid_missed(tmp_path):
    names = [station.name for station in STATIONS[:6]]
    removed, *kept, added = names
    with stepped_network(tmp_path, STATIONS[:6], LIVE_S + 300) as network:

        def configure(mounts, key, more=""):
            network.config.write_text(
                f"[[ingest.casters]]\nname = 'c'\nurl = '{network.url}'\nmounts = {mounts}\n{more}\n"
                f"[ingest]\nsilence_s = 600\n[pipeline]\nmonitors = ['NOBODY']\n"
                f"[service]\ncaster_port = {network.caster_port}\napi_keys = ['{key}']\noperator_keys = ['operator']\n"
            )

        def stations():
            return {one["name"]: one for one in serve.get("/v1/stations?key=operator").json()["stations"]}

        configure([removed, *kept], "first-key")
        serve, environment = network.start("serve"), network.redis.environment
        network.warm_up(START_S + 600, [removed, *kept])
        assert "pipeline.monitors names NOBODY, which is no station" in serve.output
        serve.wait_for_status("/v1/grid?key=first-key")
        roles, stream = serve.descendants(), serve.url.replace("http", "ws") + "/v1/stream?key="
        subscriber = Subscriber(serve.url, time.monotonic, "?key=operator")

        # Only the API reads this password, and yet no role may change
        configure(kept, "second-key", f"[[ingest.stations]]\nname = '{added}'\npush = true\npassword_file = 'secret'")
        refused = run_ionocast("reload", check=False, env=environment)
        assert refused.returncode == 1 and f"nothing was reloaded: station {added}: password file" in refused.stderr
        good = network.config.read_text()
        for text, cause in (("[ingest", "it is not valid TOML"), ("", "the configuration lists no station")):
            network.config.write_text(text)
            serve.process.send_signal(signal.SIGHUP)
            serve.wait_for_output(f"SIGHUP: nothing was reloaded: .*{cause}")
        assert list(stations()) == [removed, *kept] and serve.get("/v1/grid?key=first-key").status_code == 200

        network.config.write_text(good + "drain_s = 3\n")
        (tmp_path / "secret").write_text("river\n")
        with (
            connect(stream + "first-key", proxy=None, max_queue=None) as revoked,
            socket.create_connection(("127.0.0.1", network.caster_port), 30) as rover,
        ):
            rover.sendall(b"GET /VTEC HTTP/1.0\r\nAuthorization: Basic OmZpcnN0LWtleQ==\r\n\r\n")
            assert rover.recv(12) == b"ICY 200 OK\r\n"
            serve.process.send_signal(signal.SIGHUP)
            serve.wait_for_output(
                "Reloaded the stations and keys in 3 processes(?s:.*)only at a restart: service.drain_s"
            )
            with pytest.raises(ConnectionClosedError, match="key_needed"):
                for _ in range(20):
                    revoked.recv(30)
            with suppress(ConnectionResetError):
                assert any(rover.recv(65536) == b"" for _ in range(10))
        assert [serve.get(f"/v1/grid?key={key}").status_code for key in ("first-key", "second-key")] == [401, 200]
        assert list(stations()) == [*kept, added]
        wait_for(lambda: stations()[added]["reason"] == "it is not pushing to the caster")

        push = "-in", f"{network.url}/{added}", "-out", f"ntrips://:river@127.0.0.1:{network.caster_port}/{added}"
        with running(*push, program=[program("str2str")]):
            network.keep_greeting(added, lambda: stations()[added]["link"] != "connecting")
            network.warm_up(LIVE_S + 300, [*kept, added])
            wait_for(lambda: subscriber.messages[-1][1].get("sequence") == 4)
            assert {name: one["state"] in ("ok", "starting") for name, one in stations().items()} == dict.fromkeys(
                [*kept, added], True
            )
        grids = [one for _, one in subscriber.messages if one["type"] == "grid"]
        assert [one["gps_s"] for one in grids] == [START_S + 600, LIVE_S, LIVE_S + 300]
        assert all(any(point["status"] == "ok" for point in one["igps"]) for one in grids)
        assert not subscriber.first("unavailable") and serve.descendants() == roles


def test_a_warm_start_gives_the_first_live_grid_the_accuracy_of_a_service_that_has_run_for_hours(tmp_path):
    """The files end half an hour before the streams begin."""
    stations, files_s, first_s = STATIONS[:9:2], (START_S - 3 * 3600, START_S - 1800), START_S + 300
    source = generator(stations)
    with live_network(tmp_path, stations, 1) as network:
        (recorded := tmp_path / "recorded").mkdir()
        epochs = network.recorded(*files_s).values()
        for name in (station.name for station in stations):
            (recorded / f"{name}.rtcm3").write_bytes(time_message(files_s[0]) + b"".join(one[name] for one in epochs))
        write_navigation(tmp_path, source, files_s[0], first_s)
        warm = "--warm", recorded, "--orbits", tmp_path / "orbits"
        serve = network.start("serve", *warm)
        serve.wait_for_output("Starting warm, from observations up to 2024-03-20T14:30:00")
        assert serve.wait_for_status("/v1/grid", 503).json()["reason"] == "no_grid_yet"  # the files' grids are old
        network.warm_up(first_s)
        grid = network.redis.run(lambda store: store.journal.at(first_s)).grid
        assert network.redis.run(lambda store: store.journal.first()).gps_s == first_s
        network.start("estimate", *warm).wait_for_output("The warm start is not needed")

    unbroken = Run.of(tracked(source, 3 + 1 / 12, files_s[0])).updates[-1].grid
    cold = Run.of([between(one, 0, first_s) for one in tracked(source, 1 / 12)]).updates[-1].grid
    inside = (abs(grid.lat_deg + 15) <= 5) & (abs(grid.lon_deg + 50) <= 5)
    miss_m, cold_miss_m = (np.sqrt(np.mean((one.delay_m - unbroken.delay_m)[inside] ** 2)) for one in (grid, cold))
    sigma_m, cold_sigma_m, unbroken_sigma_m = (np.median(one.slant_sigma_m[inside]) for one in (grid, cold, unbroken))
    assert miss_m < 0.25 and miss_m < cold_miss_m / 2
    assert sigma_m < 1.3 * unbroken_sigma_m and sigma_m < 0.7 * cold_sigma_m
