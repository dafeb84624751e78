"""The operator's routes, /metrics and `ionocast status`, on a real service."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from ionocast.simulation.constellation import nominal_orbits
from ionocast.store import Heartbeat, LinkHealth
from ionocast_service.dashboard import replies
from tests.support.needs import ROOT, run_ionocast
from tests.support.operators import CLOSER, HOSTILE, expected, publish, troubled_update
from tests.support.redis import wait_for
from tests.support.service import running_service
from tests.support.updates import START_GPS_S, make_alert, make_update

pytestmark = pytest.mark.slow

UPDATES = [troubled_update(sequence) for sequence in range(1, 16)]
ALERT = make_alert(UPDATES[-1].grid)
OPERATOR_KEY, USER_KEY = "operator-key-0123456789", "user-key-0123456789"
PATHS = "/", "/metrics", "/v1/status", "/v1/stations", "/v1/integrity", "/v1/events", "/v1/scene", "/v1/availability"


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("api"), operator_keys=[OPERATOR_KEY], api_keys=[USER_KEY]) as service:
        publish(service.redis, *UPDATES, ALERT)
        service.redis.run(lambda store: store.orbits.share("a", nominal_orbits(START_GPS_S, START_GPS_S + 7200)))
        service.redis.run(lambda store: store.workers.beat(Heartbeat("i1", "ingest", {"epochs": 7}), 600))
        yield service


@pytest.fixture
def service(started):
    links = [
        LinkHealth("BRAZ", "streaming", worker="i1", latency_s=1.5, counters={"bytes": 99}),
        LinkHealth("BOGT", "streaming", latency_s=0.5, reported_unix_s=0),
        LinkHealth("BCEP", "streaming"),
        LinkHealth("NEW1", "retrying", "the caster refused the login"),
        LinkHealth(HOSTILE, "retrying", "timed out"),
    ]
    started.redis.run(lambda store: store.stations.report(links))
    started.set_clock(ALERT.gps_s + 10)
    return started


def metrics(service):
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def status(*arguments, **options):
    result = run_ionocast("status", *arguments, check=False, **options)
    return result.returncode, result.stdout


@pytest.mark.parametrize("path", PATHS)
def test_only_operators_may_look(service, path):
    codes = [service.http.get(path, headers={"X-API-Key": key}).status_code for key in ("", USER_KEY, OPERATOR_KEY)]
    assert codes[0] == 401
    assert codes[1] in (401, 403)
    assert codes[2] == 200


@pytest.mark.parametrize(
    ("path", "model"),
    [("integrity", replies.IntegrityReply), ("scene", replies.SceneReply), ("availability", replies.AvailabilityReply)],
)
def test_replies_are_as_documented(service, path, model):
    reply = service.http.get(f"/v1/{path}").json()
    assert model.model_validate(reply).model_dump(mode="json") == reply


def test_integrity_by_window_and_station(service):
    for window, station, updates in (("1h", None, UPDATES[-12:]), ("24h", HOSTILE, UPDATES), ("7d", "MON1", UPDATES)):
        reply = service.http.get("/v1/integrity", params={"window": window, "station": station}).json()
        assert reply["unbounded_rays"] == expected(updates, station)["unbounded_rays"]
        assert len(reply["series"]) == (2 if window == "7d" else len(updates))
    assert service.http.get("/v1/integrity?station=BRAZ").json()["bounded_share"] is None
    assert service.http.get("/v1/integrity?station=NONE").json()["reason"] == "unknown_station"
    assert service.http.get("/v1/integrity?window=2h").status_code == 422


def test_stations_join_the_estimator_and_ingest(service):
    stations = {station["name"]: station for station in service.http.get("/v1/stations").json()["stations"]}
    seen = {name: (s["state"], s["reason"], s["latency_s"]) for name, s in stations.items()}
    assert "BCEP" not in seen  # it brings only ephemerides
    assert seen["BRAZ"] == ("ok", "", 1.5)
    assert seen["BOGT"] == ("ok", "no ingest worker reports on it", None)
    assert seen["NEW1"] == ("unknown", "the caster refused the login", None)
    assert seen[HOSTILE] == ("set_aside", CLOSER, None)


def test_events_are_newest_first(service):
    reply = service.http.get("/v1/events?limit=2").json()
    assert (reply["total"], [event["kind"] for event in reply["events"]]) == (16, ["alert", "station_set_aside"])
    assert service.http.get("/v1/events?kind=alert").json()["total"] == 1


def test_the_scene_has_its_alerts_and_a_past(service):
    now, past = (service.http.get(f"/v1/scene{query}").json() for query in ("", f"?at={START_GPS_S + 700}"))
    assert np.flatnonzero(now["points"]["raised"]).tolist() == ALERT.points.tolist()
    assert (past["sequence"], any(past["points"]["raised"])) == (2, False)
    assert (now["points"]["status"][0], now["points"]["give_m"][0]) == ("not_monitored", None)
    equator = now["magnetic_equator"]  # it runs over Jicamarca
    assert np.interp(-76.9, equator["lon_deg"], equator["lat_deg"]) == pytest.approx(-12, abs=1.5)


def test_availability_now_and_over_a_window(service):
    now, hour, day = (service.http.get(f"/v1/availability{q}").json() for q in ("", "?window=1h", "?window=24h"))
    assert (now["epochs"], hour["epochs"], day["epochs"]) == (1, 12, 5)
    assert set(now["cells"]["apv_1"]) == {0, 1} < set(hour["cells"]["apv_1"])
    assert now["orbit_clock_sigma_m"] == 0.684
    assert service.http.get("/v1/availability?at=1000").status_code == 404


def test_metrics_cover_workers_stations_and_the_example_rules(service):
    values = wait_for(lambda: (found := metrics(service))["ionocast_workers", "api"] and found)
    assert values["ionocast_ingest_epochs_total", "i1"] == 7
    assert values["ionocast_estimator_updates_total", "e1"] == 16
    assert values["ionocast_link_bytes_total", "BRAZ"] == 99
    assert values["ionocast_integrity_unbounded_rays", "monitors"] == expected(UPDATES[-12:])["unbounded_rays"]
    assert any(HOSTILE in key for key in values)
    (group,) = yaml.safe_load((ROOT / "deploy/prometheus-alerts.yml").read_text())["groups"]
    for rule in group["rules"]:
        selectors = re.findall(r'(ionocast_\w+)(?:\{\w+=~?"([\w|]+)"\})?', rule["expr"])
        assert selectors, rule
        for name, labels in selectors:
            for label in labels.split("|"):
                assert any(key[0] == name and label in ("", *key) for key in values), rule


def test_after_the_time_out_nothing_looks_healthy(service):
    service.set_clock(ALERT.grid.gps_s + 601)
    summary = service.http.get("/v1/status").json()
    assert [summary[key] for key in ("health", "monitored_points", "stations_up", "storm")] == ["critical", 0, 0, None]
    assert metrics(service)["ionocast_grid_monitored_points",] == 0
    assert [service.http.get(f"/v1/{path}").status_code for path in ("scene", "availability")] == [503, 503]


def test_status_asks_the_api(service):
    code, output = status("--url", service.url, "--key", OPERATOR_KEY, "--json")
    summary = json.loads(output)
    assert (code, summary["stations_up"], summary["stations"], summary["open_alerts"]) == (1, 4, 7, 1)
    assert [problem.split()[-5:-3] for problem in summary["problems"][:2]] == [["bound", "in"], ["level", "in"]]
    code, output = status("--url", service.url)
    assert code == 3
    assert output.startswith("UNKNOWN") and "key" in output


def test_status_exit_codes_follow_the_service(tmp_path):
    with running_service(tmp_path) as service:
        environment = service.redis.environment
        assert service.http.get("/v1/status").json()["problems"][0] == "No grid has been published yet."
        update = make_update()
        odd = replace(update.stations[0], name="\x1b[2J", state="starting", reason="new")
        publish(service.redis, replace(update, stations=[*update.stations, odd]))
        service.set_clock(update.grid.gps_s)
        code, output = status(env=environment)
        assert (code, output.splitlines()[0]) == (0, "OK: The service is healthy. (simulated data)")
        assert "5 of 5" in output and "168 of 182" in output and "?[2J" in output
        service.set_clock(update.grid.gps_s + 430)
        assert service.http.get("/v1/status").json()["problems"] == ["The next grid is overdue."]
        service.redis.stop()
        assert status(env=environment)[0] == 2
        assert metrics(service) == {("ionocast_store_up",): 0}
