"""The roles on a Redis that is full, has failed over, or is shared by mistake."""

import select
import socket
from contextlib import suppress
from dataclasses import replace

import pytest

from ionocast.gnss.time import DAY_S
from tests.support.casters import scripted
from tests.support.needs import program, run_ionocast
from tests.support.processes import running
from tests.support.redis import RedisServer, free_port, redis_server, wait_for  # noqa: F401
from tests.support.service import RunningService
from tests.support.updates import START_GPS_S, make_rays, make_update

pytestmark = pytest.mark.slow


def roles(server):
    return sorted(beat.role for beat in server.run(lambda store: store.workers.alive()))


def configuration(path, mounts, monitors=()):
    path.write_text(
        f"[[ingest.casters]]\nname = 'c'\nurl = 'ntrip://127.0.0.1:{free_port()}'\nmounts = {list(mounts)}\n"
        f"[pipeline]\nmonitors = {list(monitors)}\n"
    )
    return "--config", path


def test_the_roles_follow_an_address_that_moves_to_a_new_master(tmp_path):
    with RedisServer(tmp_path / "old") as old, RedisServer(tmp_path / "new") as new:
        target = [old.port]

        def forward(near):
            """As a virtual address does: an open connection stays where it was."""
            with socket.create_connection(("127.0.0.1", target[0])) as far, suppress(OSError):
                while data := (ready := select.select([near, far], [], [])[0][0]).recv(1 << 16):
                    (far if ready is near else near).sendall(data)

        with scripted(forward) as port:
            environment = old.environment | {"IONOCAST_REDIS_URL": f"redis://127.0.0.1:{port}"}
            with running("serve", "--port", 0, env=environment) as serve:
                wait_for(lambda: roles(old) == ["api", "estimator", "ingest"])
                target[0] = new.port
                old.command("REPLICAOF", "127.0.0.1", new.port)
                wait_for(lambda: roles(new) == ["api", "estimator", "ingest"])
                wait_for(lambda: new.run(lambda store: store.leases.holders(["estimator"])))
                old.stop()
                assert serve.wait_for_status("/v1/status").json()["workers"]["estimator"] == 1


def test_a_full_redis_7_still_gives_its_history_and_lets_it_be_shortened(tmp_path):
    with RedisServer(tmp_path, program=program("redis-server")) as redis, RunningService(tmp_path, redis) as service:
        service.publish(*map(make_update, range(1, 301)))
        used_bytes = redis.command("MEMORY", "USAGE", "ionocast:v1:updates", "SAMPLES", 0)
        redis.command("CONFIG", "SET", "maxmemory", redis.command("INFO", "memory")["used_memory"] - used_bytes // 3)
        with pytest.raises(Exception, match="maxmemory"):
            redis.command("SET", "a", "b")
        for _ in range(15):
            assert service.http.get(f"/v1/grid?at={START_GPS_S + 600}").json()["sequence"] == 2
            assert service.http.get("/v1/status").status_code == 200
        with running("estimate", env=redis.environment | {"IONOCAST_STORE__HISTORY_HOURS": "1"}) as estimator:
            estimator.wait_for_output("active, from")
        assert redis.run(lambda store: store.journal.first()).grid.sequence == 288


@pytest.mark.parametrize(
    ("role", "mounts", "monitors"),
    [("serve", "ABD", ""), ("ingest", "AB", "C"), ("estimate", "ABC", ""), ("estimate", "", "")],
)
def test_another_network_is_refused_on_the_same_keys(redis_server, tmp_path, role, mounts, monitors):  # noqa: F811
    own, environment = configuration(tmp_path / "own.toml", "ABC", "C"), redis_server.environment
    other = *configuration(tmp_path / "other.toml", mounts, monitors), *("--port", 0) * (role == "serve")
    with running("estimate", *own, env=environment) as first:
        first.wait_for_output("active, from")
        result = run_ionocast(role, *other, env=environment, check=False, timeout_s=120)
        assert result.returncode == 1 and "already serves other stations or monitors" in result.stderr
        assert "store.prefix" in result.stderr and roles(redis_server) == ["estimator"]
    with running(role, *other, env=environment):
        wait_for(lambda: roles(redis_server))


def test_stations_that_are_gone_leave_the_hashes(redis_server):  # noqa: F811
    batches = make_rays("BRAZ", START_GPS_S - 2 * DAY_S), make_rays("BOGT", START_GPS_S), make_rays("AREG", START_GPS_S)

    def kept():
        return [sorted(redis_server.command("HKEYS", f"ionocast:v1:{key}")) for key in ("newest-rays", "sites")]

    redis_server.run(lambda store: store.rays.send(batches[:1]))
    redis_server.command("DEL", "ionocast:v1:rays")
    redis_server.set_clock(START_GPS_S)
    redis_server.run(lambda store: store.rays.send(batches[1:], START_GPS_S))
    with running("estimate", env=redis_server.environment):
        wait_for(lambda: kept() == [[b"AREG", b"BOGT"]] * 2)
    redis_server.run(lambda store: store.stations.keep_only(["BOGT"]))
    assert kept() == [[b"BOGT"]] * 2


@pytest.mark.parametrize("redis_keeps_it", [True, False])
def test_a_cold_start_remembers_a_storm(redis_server, redis_keeps_it):  # noqa: F811
    redis_server.set_clock(START_GPS_S + 300)
    redis_server.publish(replace(make_update(1), storm=True))
    with running("estimate", env=redis_server.environment) as estimator:
        estimator.wait_for(lambda: list(redis_server.settings.data_dir.glob("simulated/*/*/.spool/*.bin")))
    if not redis_keeps_it:
        redis_server.command("FLUSHALL")
    redis_server.set_clock(START_GPS_S + 600)
    redis_server.run(lambda store: store.rays.send([make_rays("BRAZ", START_GPS_S + 600)], START_GPS_S + 600))
    with running("estimate", env=redis_server.environment) as estimator:
        estimator.wait_for_output("grid published")
    assert "cold start" in estimator.output and redis_server.run(lambda store: store.updates.latest()).storm
