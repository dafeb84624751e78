import signal

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.support.redis import RedisServer, wait_for
from tests.support.service import RunningService, next_message, subscribe
from tests.support.updates import make_alert, make_update

pytestmark = pytest.mark.slow


def summary(message):
    return message["type"], message.get("sequence"), message.get("revision")


def test_a_subscriber_gets_the_grid_at_once_then_alerts_and_updates(service):
    first = make_update(1)
    service.publish(first)
    with subscribe(service) as subscriber:
        message = next_message(subscriber)
        assert message.items() >= service.http.get("/v1/grid").json().items()
        assert (message["type"], message["source"], message["expired"]) == ("grid", "simulated", False)
        assert 0 <= message["now_gps_s"] - first.grid.gps_s < 60

        service.publish(make_alert(first.grid, points=(60,), givei=13))
        alert = next_message(subscriber)
        assert summary(alert) == ("alert", 1, 1)
        assert alert["changed"] == [{"lat_deg": first.grid.lat_deg[60], "lon_deg": first.grid.lon_deg[60]}]
        assert alert["igps"][60]["give_m"] == 15.0

        service.publish(make_update(2))
        assert summary(next_message(subscriber)) == ("grid", 2, 0)
        heartbeat = next_message(subscriber, heartbeats=True)
        assert (*summary(heartbeat), heartbeat["usable"]) == ("heartbeat", 2, 0, True)


def test_a_subscriber_who_comes_early_is_told_so_and_then_served(service):
    with subscribe(service) as subscriber:
        assert next_message(subscriber)["reason"] == "no_grid_yet"
        assert next_message(subscriber, heartbeats=True)["usable"] is False
        service.publish(make_update(1), make_update(2), make_update(3))
        assert [next_message(subscriber)["sequence"] for _ in range(3)] == [1, 2, 3]


def test_a_box_cuts_grids_and_alerts(service):
    update = make_update(1)
    service.publish(update)
    with subscribe(service, "?bbox=-50,-20,-45,-15") as subscriber:
        places = [(point["lon_deg"], point["lat_deg"]) for point in next_message(subscriber)["igps"]]
        assert places == [(-50, -20), (-50, -15), (-45, -20), (-45, -15)]
        service.publish(make_alert(update.grid, points=(20,)))
        alert = next_message(subscriber)
        assert (alert["type"], alert["changed"], len(alert["igps"])) == ("alert", [], 4)


def test_after_resumes_with_every_grid_and_alert_and_marks_the_expired(service):
    updates = [make_update(sequence) for sequence in range(1, 101)]
    service.publish(*updates[:2], make_alert(updates[1].grid), *updates[2:], make_alert(updates[-1].grid))
    with subscribe(service, "?after=2") as subscriber:
        messages = [next_message(subscriber) for _ in range(100)]
    grids = [("grid", sequence, 0) for sequence in range(3, 101)]
    assert list(map(summary, messages)) == [("alert", 2, 1), *grids, ("alert", 100, 1)]
    assert [message["expired"] for message in messages] == [True] * 97 + [False] * 3


def test_after_the_newest_grid_nothing_is_repeated(service):
    service.publish(make_update(1))
    with subscribe(service, "?after=1") as subscriber:
        assert summary(next_message(subscriber, heartbeats=True)) == ("heartbeat", 1, 0)


@pytest.mark.parametrize(("after", "resumes_at"), [(3, 10), (500, 11)], ids=["trimmed", "numbering restarted"])
def test_a_gap_is_announced(service, after, resumes_at):
    service.publish(make_update(10), make_update(11))
    with subscribe(service, f"?after={after}") as subscriber:
        gap = next_message(subscriber)
        assert (gap["type"], gap["after"], gap["resumes_at"]) == ("gap", after, resumes_at)
        assert summary(next_message(subscriber)) == ("grid", resumes_at, 0)


def test_a_time_out_is_pushed_and_no_newcomer_gets_the_grid(service):
    update = make_update(1)
    service.publish(update)
    with subscribe(service) as subscriber:
        next_message(subscriber)
        service.redis.set_clock(update.grid.gps_s + 599.5)
        assert next_message(subscriber)["reason"] == "grid_expired"
    with subscribe(service) as newcomer:
        assert next_message(newcomer)["reason"] == "grid_expired"
        service.publish(make_update(2, update.grid.gps_s + 900))
        assert summary(next_message(newcomer)) == ("grid", 2, 0)


@pytest.mark.parametrize("query", ["?bbox=1,2,3", "?bbox=nan,0,1,1", "?after=-1", "?after=soon"])
def test_invalid_parameters_fail_the_handshake_with_their_cause(service, query):
    with pytest.raises(InvalidStatus) as refused:
        subscribe(service, query).close()
    assert refused.value.response.status_code == 422
    assert query[1:5].encode() in refused.value.response.body


def test_a_long_message_from_a_subscriber_ends_its_connection(service):
    with subscribe(service) as subscriber, pytest.raises(ConnectionClosed) as closed:
        subscriber.send("x" * 5000)
        while True:
            next_message(subscriber)
    assert closed.value.rcvd.code == 1009


def test_nothing_is_served_or_lost_through_outages_of_redis_and_of_the_api(tmp_path):
    with RedisServer(tmp_path, "--appendfsync", "always") as redis, RunningService(tmp_path, redis) as service:
        update = make_update(1)
        service.publish(update)
        with subscribe(service) as subscriber:
            next_message(subscriber)
            redis.stop()
            assert next_message(subscriber)["reason"] == "store_unreachable"
            for path in ("/v1/grid", "/v1/grid.ems", f"/v1/grid?at={update.grid.gps_s}", "/v1/maps.inx", "/readyz"):
                reply = service.http.get(path)
                assert (reply.status_code, reply.json()["reason"]) == (503, "store_unreachable")
            assert service.http.get("/healthz").status_code == 200
            redis.start()
            assert summary(next_message(subscriber)) == ("restored", 1, 0)

            redis.process.send_signal(signal.SIGSTOP)  # silent, with its sockets open
            try:
                wait_for(lambda: service.http.get("/v1/grid").status_code == 503)
            finally:
                redis.process.send_signal(signal.SIGCONT)
            assert [next_message(subscriber)["type"] for _ in range(2)] == ["unavailable", "restored"]

            assert service.stop() == 0
            with pytest.raises(ConnectionClosed) as closed:
                next_message(subscriber)
            assert closed.value.rcvd.code == 1012

        redis.publish(make_alert(update.grid), make_update(2))
        service.start()
        with subscribe(service, "?after=1") as subscriber:
            assert [summary(next_message(subscriber)) for _ in range(2)] == [("alert", 1, 1), ("grid", 2, 0)]
