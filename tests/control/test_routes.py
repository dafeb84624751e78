"""Restrictions through a real API process: who may make them, and what is refused."""

import httpx
import pytest

from tests.support.needs import run_ionocast
from tests.support.operators import HOSTILE
from tests.support.service import RunningService
from tests.support.updates import make_update

pytestmark = pytest.mark.slow
SATELLITE = {"kind": "satellite", "subject": "g5", "reason": "manoeuvre"}


def post(service, headers=None, **changes):
    return service.http.post("/v1/restrictions", json=SATELLITE | changes, headers=headers)


def events(service):
    return [(one["kind"], one["message"]) for one in service.http.get("/v1/events").json()["events"]]


def test_a_restriction_is_listed_logged_and_ends_by_hand_or_by_the_clock(service):
    service.publish(update := make_update())
    name = update.stations[0].name
    made = post(service).json()
    timed = post(service, kind="station", subject=name.lower(), reason=f" {HOSTILE}\n", duration_s=100).json()
    assert (made["subject"], made["until_gps_s"], timed["subject"], timed["reason"]) == ("G05", None, name, HOSTILE)
    assert service.http.get("/v1/restrictions").json()["restrictions"] == [made, timed]
    station = next(one for one in service.http.get("/v1/stations").json()["stations"] if one["name"] == name)
    assert (station["state"], station["reason"]) == ("set_aside", f"set aside by an operator: {HOSTILE}")

    assert service.http.delete(f"/v1/restrictions/{made['id']}", params={"reason": "done"}).status_code == 200
    assert service.http.delete(f"/v1/restrictions/{made['id']}").json()["reason"] == "unknown_restriction"
    service.set_clock(timed["until_gps_s"] + 1)
    assert service.http.get("/v1/status").json()["restrictions"] == []
    assert events(service) == [
        ("restriction_ended", f"{name} is back: its time is up"),
        ("restriction_ended", "G05 is taken back by an operator: done"),
        ("restriction_began", f"{name} is set aside by an operator: {HOSTILE}"),
        ("restriction_began", "G05 is set aside by an operator: manoeuvre"),
    ]


def test_a_slip_is_refused_with_its_cause_and_changes_nothing(service):
    service.publish(update := make_update())
    name = update.stations[0].name
    for changes, cause in [
        ({"kind": "station", "subject": name + "0"}, f"Did you mean {name}?"),
        ({"subject": "X99"}, "is not a satellite"),
        ({"subject": "G" * 101}, "100 characters"),
        ({"kind": "area", "subject": "-50,-10,-40"}, "four numbers"),
        ({"kind": "area", "subject": "nan,-10,-40,0"}, "west and east"),
        ({"kind": "area", "subject": "100,40,110,50"}, "outside the grid"),
        ({"kind": "planet"}, "body.kind"),
        ({"reason": " "}, "reason: give one"),
        ({"reason": "a\x1b[2J"}, "printable"),
        ({"reason": "a" * 201}, "200 printable"),
        ({"duration_s": 0}, "within a year after the service clock"),
        ({"duration_s": 1e9}, "within a year"),
        ({"until": "2001-01-01"}, "within a year"),
        ({"until": "2100-01-01", "duration_s": 60}, "not both"),
    ]:
        reply = post(service, **changes)
        assert reply.status_code == 422 and cause in reply.json()["detail"], (changes, reply.text)
    assert service.http.get("/v1/restrictions").json()["restrictions"] == []


def test_with_no_operator_key_only_this_machine_may_act_and_no_other_site(service):
    for headers, reason in [
        ({"Origin": "https://example.org"}, "other_site"),
        ({"Origin": "null"}, "other_site"),
        ({"Origin": "http://127.0.0.1:1"}, "other_site"),
        ({"Sec-Fetch-Site": "same-site", "Origin": service.url}, "other_site"),
        ({"Host": "rebound.example.org", "Origin": "http://rebound.example.org"}, "loopback_only"),
        ({"Host": "[::1"}, "loopback_only"),
        ({"X-Forwarded-For": "192.0.2.7"}, "loopback_only"),
        ({"X-Forwarded-For": "127.0.0.1"}, "loopback_only"),
    ]:
        for reply in (post(service, headers), service.http.delete("/v1/restrictions/1", headers=headers)):
            assert (reply.status_code, reply.json()["reason"]) == (403, reason), headers
    assert service.http.get("/v1/restrictions").json()["restrictions"] == []
    assert post(service, {"Origin": service.url}).status_code == 201


def test_with_an_operator_key_even_this_machine_needs_it(service, tmp_path):
    with RunningService(tmp_path, service.redis, operator_keys=["operator-key"], api_keys=["user-key-1"]) as keyed:
        assert httpx.post(f"{keyed.url}/v1/restrictions", json=SATELLITE, trust_env=False).status_code == 401
        assert post(keyed, {"X-API-Key": "user-key-1"}).status_code == 403
        assert post(keyed, {"Origin": "https://example.org"}).status_code == 403
        assert post(keyed, {"X-Forwarded-For": "192.0.2.7"}).status_code == 201
        asked = "take-back", "--satellite", "G05", "--url", keyed.url, "--key"
        assert "answers 403" in run_ionocast(*asked, "user-key-1", check=False).stderr
        assert run_ionocast(*asked, "operator-key").stdout == "satellite G05 is taken back\n"
        assert "is not set aside" in run_ionocast(*asked, "operator-key", check=False).stderr
