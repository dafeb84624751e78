"""What users hold when a part of a running service fails. The limits in seconds are promises of the manual."""

import os
import signal

import pytest

from tests.support.live import LIVE_S, Users, front, live_network
from tests.support.redis import wait_for
from tests.support.runs import STATIONS

pytestmark = [pytest.mark.slow, pytest.mark.unforked]
PLACE = -15, -50
RAISED_M = 15


def test_a_frozen_estimator_is_withdrawn_everywhere_and_serve_replaces_it(tmp_path):
    with live_network(tmp_path, STATIONS, 60, [front(8, *PLACE)]) as network:
        serve = network.start("serve")
        network.warm_up()
        network.go()
        with Users(network, serve.url, *PLACE) as users:
            users.wait_until_served()
            assert max(users.bounds_m().values()) < RAISED_M
            frozen = serve.child("estimate$")
            os.kill(frozen, signal.SIGSTOP)
            frozen_s = network.now_s()
            assert users.wait_until_withdrawn() - frozen_s < 10
            assert users.http.get("/v1/grid.ems").json()["reason"] == "not_watched"
            assert users.http.get("/v1/status").json()["health"] == "critical"
            users.wait_until_served(RAISED_M)
            # The front came while nobody watched, and the old bound is not offered again for a moment
            since = [one for at_s, one in users.stream.messages if at_s > users.stream.first("unavailable")[0]]
            assert next(one for one in since if "igps" in one)["type"] == "alert"
        assert "hangs, and is killed" in serve.output and serve.child("estimate$") != frozen


def test_a_redis_that_refuses_writes_withdraws_and_a_standby_costs_seconds(tmp_path):
    with live_network(tmp_path, STATIONS, 90) as network:
        api, active, _ = (network.start(role) for role in ("api", "estimate", "ingest"))
        network.warm_up()
        standby = network.start("estimate")
        network.go()
        with Users(network, api.url, *PLACE) as users:
            users.wait_until_served()
            network.redis.command("CONFIG", "SET", "maxmemory", 1)
            full_s = network.now_s()
            assert users.wait_until_withdrawn() - full_s < 10
            network.redis.command("CONFIG", "SET", "maxmemory", 0)
            users.wait_until_served()

            standby.wait_for_output("standing by|active, from")
            (holder,) = network.redis.run(lambda store: store.leases.holders(["estimator"])).values()
            (active if f"-{active.process.pid}-" in holder else standby).stop(signal.SIGKILL)
            withdrawn_s = users.wait_until_withdrawn()
            assert users.wait_until_served() - withdrawn_s < 15
            assert users.http.get("/v1/grid").json()["gps_s"] == LIVE_S  # the same grid, not the next update's


def test_no_outlet_goes_back_with_a_redis_from_an_older_dump(tmp_path):
    with live_network(tmp_path, STATIONS, 60, [front(8, *PLACE)]) as network:
        api, estimator, _ = (network.start(role) for role in ("api", "estimate", "ingest"))
        network.warm_up()
        network.go()
        with Users(network, api.url, *PLACE) as users:
            redis = network.redis
            keys = [
                key for key in redis.command("KEYS", "ionocast:v1:*") if b"journal" in key or key.endswith(b"watch")
            ]
            dump = {key: redis.command("DUMP", key) for key in keys}
            users.wait_until_served(RAISED_M)
            estimator.process.send_signal(signal.SIGSTOP)
            # The old watch report counts again, so that its expiry is not what saves the users
            restore = "for i, key in ipairs(KEYS) do redis.call('RESTORE', key, 0, ARGV[i], 'REPLACE') end "
            restore += "redis.call('SET', 'ionocast:v1:watch-life', '', 'EX', 60)"
            redis.command("EVAL", restore, len(dump), *dump, *dump.values())
            assert redis.run(lambda store: store.journal.latest()).grid.revision == 0

            def all_are_raised_or_none():
                bounds_m = users.bounds_m()
                assert all(one is None or one >= RAISED_M for one in bounds_m.values()), bounds_m
                return bounds_m

            wait_for(lambda: not any(all_are_raised_or_none().values()))
            assert users.http.get("/v1/grid").json()["reason"] == "store_behind"
            estimator.process.send_signal(signal.SIGCONT)
            wait_for(lambda: all(all_are_raised_or_none().values()))

            lost = "local id = redis.call('ZPOPMAX', KEYS[2])[1] redis.call('XDEL', KEYS[1], id)"
            redis.command("EVAL", lost, 2, "ionocast:v1:journal", "ionocast:v1:journal-times")
            wait_for(lambda: all_are_raised_or_none() and estimator.output.count("it is written again") >= 2)
            wait_for(lambda: all(all_are_raised_or_none().values()))
            revisions = [one["revision"] for _, one in users.stream.messages if "igps" in one]
            assert revisions == sorted(revisions)
