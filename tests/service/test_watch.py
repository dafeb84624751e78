"""What the API and the client refuse, or say, when a bound is not what it seems."""

import socket
import time
from dataclasses import replace

import httpx
import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast_client import Client, NoGridError
from tests.support.processes import running
from tests.support.redis import RedisServer, free_port, wait_for
from tests.support.service import RunningService, next_message, running_service, subscribe
from tests.support.updates import make_alert, make_grid, make_update

pytestmark = pytest.mark.slow
RAY = "lat_deg=-15&lon_deg=-50&azimuth_deg=0&elevation_deg=90"
BATCH = {"rays": [{"lat_deg": -15, "lon_deg": -50, "azimuth_deg": 0, "elevation_deg": 90}]}


def is_refused(client):
    try:
        return not client.grid
    except NoGridError as error:
        return error.reason


@pytest.mark.parametrize(
    ("path", "meant"),
    [
        *((f"/v1/correction?{RAY}&{name}=1", "frequency_mhz") for name in ("frequency_hz", "freq_mhz", "frequencyMHz")),
        *((f"/v1/correction?{RAY}&{name}=1", "at") for name in ("gps_s", "time", "AT", "%41t")),
        (f"/v1/fill/correction?{RAY}&frequency=1", "frequency_mhz"),
        ("/v1/correction?latitude=1&lon_deg=1&azimuth_deg=0&elevation_deg=9", "lat_deg"),
        ("/v1/grid?box=1,2,3,4", "bbox"),
        ("/v1/grid.bin?bbox[]=1,2,3,4", "bbox"),
        ("/v1/maps.inx?start=0", "from"),
        ("/v1/series?lat_deg=-15&lon_deg=-50&form=0", "from"),
        ("/v1/differential?lat_deg=-15&lon_deg=-50&height_km=1", "height_m"),
        ("/v1/integrity?stations=A", "station"),
    ],
)
def test_a_near_miss_of_a_parameter_is_refused(shared_service, path, meant):
    reply = shared_service.http.get(path)
    assert (reply.status_code, reply.json()["reason"]) == (422, "invalid_parameter")
    assert reply.json()["detail"].endswith(f"Did you mean {meant}?")


def test_every_route_refuses_near_misses_and_takes_unrelated_names(service):
    service.publish(make_update(1))
    routes = service.http.get("/openapi.json").json()["paths"]
    named = [(path, one["name"]) for path in routes for one in routes[path].get("get", {}).get("parameters", ())]
    assert len(named) > 40
    for path, name in named:
        assert f"query.{name.upper()}: there is no such" in service.http.get(path, params={name.upper(): 1}).text
    for extra in (
        "_=123",
        "t=1",
        "v=2",
        "nocache=1",
        "token=x",
        "utm_source=a",
        "format=json",
        "key=k",
        "",
        "=",
        "%ff",
    ):
        for path in (f"/v1/correction?{RAY}&", "/v1/grid?", "/v1/maps.inx?"):
            assert service.http.get(path + extra).status_code == 200, extra
    assert "in the body" in service.http.post("/v1/correction?frequency_mhz=1176.45", json=BATCH).json()["detail"]
    with pytest.raises(Exception, match="422"):
        subscribe(service, "?afer=1")


def test_a_client_refuses_once_the_service_said_to_ask_again(service):
    service.publish(make_update(1))
    reply = service.http.get(f"/v1/correction?{RAY}")
    assert float(reply.headers["Ionocast-Ask-Again-S"]) == reply.json()["ask_again_s"] == 4
    with Client(service.url) as once, Client(service.url) as polling:
        polling.poll(interval_s=30)
        polling.wait(60)
        asked_s = time.monotonic()
        once.refresh()
        assert wait_for(lambda: is_refused(polling) or is_refused(once)) == "no_contact"
        assert 4 <= time.monotonic() - asked_s < 10 and not is_refused(polling)


@pytest.mark.parametrize("way", ["poll", "subscribe"])
def test_a_client_does_not_go_back_with_a_new_api_on_an_older_store(tmp_path, way):
    update = make_update(1)
    with running_service(tmp_path, heartbeat_s=0.3) as service, Client(service.url) as client:
        service.publish(update, make_alert(update.grid, points=range(182)))
        getattr(client, way)()
        assert client.wait(60).revision == 1
        service.stop()
        service.redis.command("FLUSHALL")
        service.start()
        service.publish(update)
        deadline_s = time.monotonic() + 8
        while time.monotonic() < deadline_s:
            assert is_refused(client) or client.grid.revision == 1
            time.sleep(0.05)
        assert is_refused(client)
        service.publish(make_update(2))
        wait_for(lambda: not is_refused(client) and client.grid.sequence == 2)


def test_a_resumed_stream_marks_what_is_superseded(service):
    update = make_update(1)
    first = make_alert(update.grid)
    service.publish(update, first, make_alert(first.grid, givei=14))
    with subscribe(service, "?after=1") as stream:
        assert [next_message(stream)["superseded"] for _ in range(2)] == [True, False]


def test_a_grid_with_no_bound_says_so_at_every_outlet(service):
    service.publish(make_update(grid=replace(make_grid(1), bounded=False)))
    for path in ("/v1/grid", "/v1/grid.geojson", f"/v1/correction?{RAY}", "/readyz"):
        assert service.http.get(path).json()["bounded"] is False
    for path in ("/v1/grid.bin", "/v1/grid.ems", "/v1/model", "/v1/vtec.rtcm3", "/nowhere"):
        assert service.http.get(path).headers["Ionocast-Bounded"] == "false"
    assert "NO ERROR BOUND" in service.http.get("/v1/maps.inx").text
    assert "no error bound" in " ".join(service.http.get("/v1/status").json()["problems"])
    with subscribe(service) as stream:
        assert [next_message(stream, heartbeats=True)["bounded"] for _ in range(2)] == [False, False]
    for way in ("poll", "subscribe"):
        with Client(service.url) as client:
            getattr(client, way)()
            client.wait(60)
            rays = client.correct(-15, -50, 0, 90)
            assert rays.unbounded[0] and np.isnan(rays.sigma_uire_m[0]) and rays.slant_delay_m[0] > 0


def test_serve_warns_of_covariance_bounds(tmp_path):
    with RedisServer(tmp_path) as redis:
        environment = redis.environment | {"IONOCAST_PIPELINE__MODEL__BOUNDS": "covariance"}
        with running("serve", "--port", 0, env=environment) as serve:
            assert serve.wait_for_status("/healthz").headers["Ionocast-Bounded"] == "false"
            assert "GIVE is no error bound" in serve.output


def test_the_client_gives_each_system_a_clock(service):
    service.publish(make_update(1))
    ray = -15, -50, np.arange(7) * 100.0, np.linspace(20, 80, 7)
    with Client(service.url) as client:
        client.refresh()
        one = client.protection_levels(*ray, satellites=[f"G0{k}" for k in range(1, 8)]).vpl_m[0]
        two = client.protection_levels(*ray, satellites=["G01", "G02", "G03", "G04", "E01", "E02", "E03"]).vpl_m[0]
        assert client.protection_levels(*ray).vpl_m[0] == pytest.approx(one) and two > 1.3 * one
        with pytest.raises(InputError, match="each of the 7 rays"):
            client.protection_levels(*ray, satellites=["G01"])


def test_a_body_is_awaited_only_where_one_is_read_and_only_so_many_at_once(tmp_path):
    def post(path, sent_bytes=0):
        connection = socket.create_connection(("127.0.0.1", service.port), 20)
        connection.sendall(
            f"POST {path} HTTP/1.1\r\nHost: a\r\nContent-Length: 2000\r\n\r\n".encode() + b" " * sent_bytes
        )
        return connection

    with running_service(tmp_path, limits={"request_bytes": 2000}) as service:
        for path, status in (("/healthz", b"405"), ("/docs", b"405"), ("/static/docs/a", b"405"), ("/no", b"404")):
            with post(path) as connection:
                assert connection.recv(12)[9:] == status
        unfinished = [post("/v1/correction", 1999) for _ in range(32)]
        wait_for(lambda: service.http.post("/v1/correction", json=BATCH).json()["reason"] == "too_many_bodies")
        for connection in unfinished:
            connection.close()
        wait_for(lambda: service.http.post("/v1/correction", json=BATCH).json()["reason"] == "no_grid_yet")


def test_an_ipv4_proxy_before_an_ipv6_socket_exempts_nobody(tmp_path):
    """This address is loopback, and shows IPv4 peers as "::" does."""
    if not socket.has_dualstack_ipv6():
        pytest.skip("this machine has no IPv6")
    settings = {"host": "::ffff:127.0.0.1", "port": free_port(), "limits": {"requests_per_s": 0.5}}
    with RedisServer(tmp_path) as redis, RunningService(tmp_path, redis, **settings) as service:
        with httpx.Client(headers={"X-Forwarded-For": "192.0.2.1"}, trust_env=False) as proxied:
            assert [proxied.get(f"{service.url}/v1/grid").status_code for _ in range(8)][-1] == 429
        assert [service.http.get("/v1/grid").status_code for _ in range(8)][-1] == 503
