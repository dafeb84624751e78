import contextlib
import itertools
import json
import signal
import socket

import httpx
import pytest
from pydantic import ValidationError
from websockets.exceptions import InvalidStatus

from ionocast.config.service import Limits, ServiceSettings
from ionocast_service.guards.access import Allowances, ApiKeys, Role
from ionocast_service.refusals import Refusal
from tests.support.needs import run_ionocast
from tests.support.redis import wait_for
from tests.support.service import next_message, read_to_end, running_service, subscribe
from tests.support.updates import make_update

pytestmark = pytest.mark.slow

USER_KEY, OPERATOR_KEY = "key-of-a-user", "key-of-an-operator"
RAY = {"lat_deg": -15, "lon_deg": -50, "azimuth_deg": 10, "elevation_deg": 60}
LIMITS = {
    "request_bytes": 4096,
    "head_bytes": 2048,
    "rays": 10,
    "history_span_s": 3600,
    "connections": 20,
    "streams_per_address": 2,
    "requests_per_s": 0.5,
    "patience_s": 2,
}
_addresses = (f"192.0.2.{host}" for host in itertools.count(1))


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    keys = {"api_keys": [USER_KEY], "operator_keys": [OPERATOR_KEY]}
    origins = ["https://maps.example.org"]
    with running_service(
        tmp_path_factory.mktemp("api"), caster_port=0, cors_origins=origins, limits=LIMITS, **keys
    ) as service:
        service.publish(*map(make_update, range(1, 401)))
        yield service
    assert USER_KEY not in service.log
    assert OPERATOR_KEY not in service.log


def get(service, path, **options):
    return httpx.get(service.url + path, timeout=60, trust_env=False, **options)


def connect(port):
    return socket.create_connection(("127.0.0.1", port), 60)


def refusal(reply):
    return reply.status_code, reply.json()["reason"]


def behind_proxy():
    """Headers of a new client, as a proxy on loopback would name it."""
    return {"X-Forwarded-For": next(_addresses), "X-API-Key": USER_KEY}


def test_it_listens_on_loopback_unless_told_otherwise(service):
    assert f'"http://127.0.0.1:{service.port}"' in service.log
    assert f'"ntrip://127.0.0.1:{service.caster_port}"' in service.log


def test_a_port_in_use_is_named(service):
    result = run_ionocast("api", "--port", service.port, env=service.redis.environment, check=False)
    assert result.returncode == 1
    assert f"port {service.port}: Address already in use" in result.stderr


@pytest.mark.parametrize(
    "way",
    [
        lambda key: {"headers": {"Authorization": f"Bearer {key}"}},
        lambda key: {"headers": {"X-API-Key": key}},
        lambda key: {"auth": ("anyone", key)},
        lambda key: {"params": {"key": key}},
    ],
    ids=["bearer", "header", "basic", "query"],
)
def test_each_way_to_give_a_key(guarded, way):
    assert get(guarded, "/v1/grid", **way(USER_KEY)).status_code == 200
    assert refusal(get(guarded, "/v1/grid", **way(USER_KEY[:-1]))) == (401, "key_needed")


def test_every_route_but_the_probes_and_the_docs_needs_a_key(guarded):
    for path, operations in get(guarded, "/openapi.json").json()["paths"].items():
        for method in operations:
            reply = httpx.request(method, guarded.url + path, trust_env=False, timeout=60)
            assert reply.status_code == (200 if path in ("/healthz", "/readyz") else 401), path
    assert get(guarded, "/docs").status_code == 200
    assert get(guarded, "/").headers["WWW-Authenticate"].startswith("Basic")
    assert get(guarded, "/v1/grid", headers={"Authorization": b"Basic \xff!"}).status_code == 401


@pytest.mark.parametrize("path", ["/", "/v1/integrity", "/v1/stations", "/v1/events", "/metrics"])
def test_the_operators_pages_need_the_operators_key(guarded, path):
    assert refusal(get(guarded, path, auth=("", USER_KEY))) == (403, "operator_only")
    assert get(guarded, path, auth=("", OPERATOR_KEY)).status_code == 200


def test_operator_keys_alone_leave_corrections_open():
    keys = ApiKeys(ServiceSettings(operator_keys=[OPERATOR_KEY]))
    assert (keys.role(), keys.role("a guess"), keys.role(OPERATOR_KEY)) == (Role.USER, Role.USER, Role.OPERATOR)


@pytest.mark.parametrize(
    "settings", [{"api_keys": ["sh0rt"]}, {"api_keys": ["sh0rt-or-not"], "operator_keys": ["sh0rt-or-not"]}]
)
def test_unfit_keys_are_refused_without_being_shown(settings):
    with pytest.raises(ValidationError, match="key") as refused:
        ServiceSettings(**settings)
    assert "sh0rt" not in str(refused.value)


def test_the_websocket_needs_a_key_and_an_allowed_origin(guarded):
    for query, origin, status in (("", None, 401), (f"?key={USER_KEY}", "https://other.example.org", 403)):
        with pytest.raises(InvalidStatus) as refused:
            subscribe(guarded, query, origin=origin).close()
        assert refused.value.response.status_code == status
    for origin in (None, guarded.url, "https://maps.example.org"):
        with subscribe(guarded, f"?key={USER_KEY}", origin=origin) as subscriber:
            assert next_message(subscriber)["type"] == "grid"


def test_the_caster_takes_a_key_as_its_password(guarded):
    for password, status in ((USER_KEY, 200), ("not-the-key", 401)):
        url, headers = f"http://127.0.0.1:{guarded.caster_port}/VTEC", {"Ntrip-Version": "Ntrip/2.0"}
        with httpx.stream("GET", url, headers=headers, auth=("me", password), trust_env=False, timeout=60) as reply:
            assert reply.status_code == status


def test_cors_admits_the_listed_origin_and_needs_no_key_for_a_preflight(guarded):
    asks = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,content-type"}
    for origin, allowed in (("https://maps.example.org", True), ("https://other.example.org", False)):
        reply = httpx.options(f"{guarded.url}/v1/correction", headers=asks | {"Origin": origin}, trust_env=False)
        assert (reply.headers.get("Access-Control-Allow-Origin") == origin) is allowed
    refused = get(guarded, "/v1/grid", headers={"Origin": "https://maps.example.org"})
    assert refused.headers["Access-Control-Allow-Origin"] == "https://maps.example.org"
    assert "Ionocast-Gps-S" in refused.headers["Access-Control-Expose-Headers"]


def test_limit_on_rays(guarded):
    assert guarded.http.post("/v1/correction", json={"rays": [RAY] * 10}).status_code == 200
    assert refusal(guarded.http.post("/v1/correction", json={"rays": [RAY] * 11})) == (413, "too_many_rays")


def test_the_default_limits_take_a_full_batch_however_it_is_laid_out(service):
    service.publish(make_update(1))
    ray = {name: value + 0.123456789012345 for name, value in (RAY | {"frequency_mhz": 1176}).items()}
    body = json.dumps({"rays": [ray] * Limits().rays}, indent=4)
    reply = service.http.post("/v1/correction", content=body, headers={"Content-Type": "application/json"})
    assert len(reply.json()["corrections"]) == Limits().rays


def test_limit_on_request_size_whether_declared_or_chunked(guarded):
    body = json.dumps({"rays": [RAY]}).encode()
    headers = {"Content-Type": "application/json"}
    assert guarded.http.post("/v1/correction", content=body.ljust(4096), headers=headers).status_code == 200
    for content in (body.ljust(4097), iter([body, b" " * 4096])):
        assert refusal(guarded.http.post("/v1/correction", content=content, headers=headers)) == (
            413,
            "request_too_large",
        )


def test_limit_on_line_length(guarded):
    for _ in range(3):  # the count starts again with each request of a connection
        assert guarded.http.get("/v1/grid", params={"padding": "x" * 1500}).status_code == 200
    assert refusal(get(guarded, "/v1/grid", params={"padding": "x" * 2048})) == (431, "head_too_long")
    assert refusal(get(guarded, "/v1/grid", headers={"Cookie": "x" * 50_000})) == (431, "head_too_long")


@pytest.mark.parametrize("path", ["/v1/maps.inx?", "/v1/series?lat_deg=-15&lon_deg=-50&"])
def test_limit_on_history_span(guarded, path):
    start_s = make_update(300).grid.gps_s
    assert guarded.http.get(f"{path}from={start_s}&to={start_s + 3600}").status_code == 200
    assert refusal(guarded.http.get(f"{path}from={start_s}&to={start_s + 3601}")) == (413, "span_too_long")


def test_limit_on_request_rate_is_by_address_and_spares_the_probes(guarded):
    eager = behind_proxy()
    replies = [guarded.http.get("/v1/grid", headers=eager) for _ in range(12)]
    assert [reply.status_code for reply in replies[:5]] == [200] * 5
    refused = next(reply for reply in replies if reply.status_code != 200)
    assert refusal(refused) == (429, "too_many_requests")
    assert 1 <= int(refused.headers["Retry-After"]) <= 2
    assert guarded.http.get("/readyz", headers=eager).status_code == 200
    assert guarded.http.get("/v1/grid", headers=behind_proxy()).status_code == 200


def test_an_address_earns_its_requests_back(monkeypatch):
    allowances = Allowances(Limits(requests_per_s=2))
    for now_s, granted in ((1000, 20), (1003, 6), (2000, 20)):
        monkeypatch.setattr("ionocast_service.guards.access.monotonic", lambda now_s=now_s: now_s)
        for _ in range(granted):
            allowances.spend("192.0.2.1")
        with pytest.raises(Refusal):
            allowances.spend("192.0.2.1")


def test_limit_on_streams_from_one_address(guarded):
    headers = behind_proxy()
    with (
        subscribe(guarded, additional_headers=headers),
        subscribe(guarded, additional_headers=headers),
        pytest.raises(InvalidStatus) as refused,
    ):
        subscribe(guarded, additional_headers=headers).close()
    assert b"too_many_streams" in refused.value.response.body
    with subscribe(guarded, additional_headers=headers) as subscriber:
        assert next_message(subscriber)["type"] == "grid"


def test_limit_on_connections(guarded):
    with contextlib.ExitStack() as held, pytest.raises(InvalidStatus) as refused:
        for _ in range(21):
            held.enter_context(subscribe(guarded, f"?key={USER_KEY}"))
    assert b"too_many_connections" in refused.value.response.body
    wait_for(lambda: get(guarded, "/healthz").status_code == 200)


def test_a_request_that_never_ends_is_given_up(guarded):
    post = f"POST /v1/correction?key={USER_KEY} HTTP/1.1\r\nHost: x\r\nContent-Length: 100\r\n\r\n{{".encode()
    with connect(guarded.port) as silent, connect(guarded.port) as in_head, connect(guarded.port) as in_body:
        in_head.sendall(b"GET /healthz HTTP/1.1\r\nHost:")
        in_body.sendall(post)
        assert read_to_end(silent) == read_to_end(in_head) == b""
        assert read_to_end(in_body).startswith(b"HTTP/1.1 408")


def test_a_subscriber_that_stops_reading_is_dropped_and_delays_nobody(guarded):
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    narrow.connect(("127.0.0.1", guarded.port))
    with narrow, subscribe(guarded, f"?key={USER_KEY}&after=0") as reader:
        upgrade = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
        upgrade += "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
        narrow.sendall(f"GET /v1/stream?key={USER_KEY}&after=0 HTTP/1.1\r\nHost: x\r\n{upgrade}\r\n".encode())
        assert narrow.recv(12) == b"HTTP/1.1 101"
        assert [next_message(reader)["sequence"] for _ in range(400)] == list(range(1, 401))
        wait_for(lambda: "stopped reading" in guarded.log)
        with contextlib.suppress(ConnectionResetError):
            assert read_to_end(narrow).count(b'"type":"grid"') < 400


def test_sigterm_lets_a_request_in_progress_finish(tmp_path):
    def refuses_connections():
        with contextlib.suppress(ConnectionError), connect(service.port):
            return False
        return True

    body = json.dumps({"rays": [RAY]}).encode()
    head = f"POST /v1/correction HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: {len(body)}"
    with running_service(tmp_path, drain_s=60) as service, connect(service.port) as connection:
        service.publish(make_update(1))
        connection.sendall(f"{head}\r\nExpect: 100-continue\r\n\r\n".encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 100")
        service.process.send_signal(signal.SIGTERM)
        wait_for(refuses_connections)
        connection.sendall(body)
        assert b'"status":"ok"' in read_to_end(connection)
        assert service.process.wait(60) == 0
        assert service.redis.run(lambda store: store.workers.alive("api")) == []
