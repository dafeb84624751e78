import asyncio
import time
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from ionocast.errors import StoredDataError
from ionocast.gnss.time import from_utc
from ionocast.packing import pack
from ionocast.store import (
    ESTIMATOR_LEASE,
    Checkpoint,
    Clock,
    Heartbeat,
    LeaseLostError,
    LinkHealth,
    Progress,
    Sample,
    Source,
)
from tests.support.redis import RedisServer, redis_server, wait_for  # noqa: F401
from tests.support.updates import START_GPS_S, make_alert, make_rays, make_update


@pytest.fixture
def server(redis_server):  # noqa: F811
    return redis_server


def checkpoint(position):
    return Checkpoint(0, position, np.frombuffer(b"state", np.uint8))


def take(server, holder, ttl_s=60, names=(ESTIMATOR_LEASE,)):
    return server.run(lambda store: store.leases.acquire(names, holder, ttl_s))


def test_the_journal_gives_grids_and_alerts_by_sequence_and_by_time(server):
    first, second = make_update(9), make_update(10)
    alert, last_moment = make_alert(first.grid), second.grid.gps_s
    server.publish(first, alert, make_alert(alert.grid, last_moment), second)

    async def check(store):
        journal, start_s = store.journal, first.grid.gps_s
        assert (await journal.head()).id == (await journal.latest()).id == (10, 0)
        assert [entry.id for entry in await journal.after((9, 0))] == [(9, 1), (9, 2), (10, 0)]
        assert await journal.after((10**30, 0)) == []
        assert [entry.id for entry in await journal.between(start_s + 1, start_s + 299)] == [(9, 1)]
        offsets_s = -1, 0, 29.9, 30, 300, 900, 900.1
        in_force = [await journal.at(start_s + offset_s) for offset_s in offsets_s]
        assert [entry and entry.id for entry in in_force] == [None, (9, 0), (9, 0), (9, 1), (10, 0), (10, 0), None]
        assert pack(in_force[3].alert) == pack(alert)
        assert pack(await store.updates.latest()) == pack(second)
        assert pack((await store.updates.at(start_s + 299)).model) == pack(first.model)
        assert await store.updates.at(start_s + 901) is None
        assert len(await store.updates.between(-np.inf, np.inf)) == 2

    server.run(check)


def test_history_and_series_are_trimmed_to_their_retention(tmp_path):
    with RedisServer(tmp_path, history_hours=1) as server:
        updates = [make_update(sequence) for sequence in range(1, 31)]
        server.publish(*updates, samples=lambda update: [Sample("rms", update.grid.gps_s, b"same", 600)])
        assert server.run(lambda store: store.journal.first()).id == (18, 0)
        assert len(server.run(lambda store: store.journal.between(0, np.inf))) == 13
        assert len(server.run(lambda store: store.updates.between(0, np.inf))) == 13
        assert server.command("ZCARD", "ionocast:v1:journal-times") == 13
        kept = server.run(lambda store: store.series.between("rms", 0, np.inf))
        assert [(sample.gps_s - START_GPS_S, sample.data) for sample in kept] == [
            (300 * sequence, b"same") for sequence in (28, 29, 30)
        ]


def test_a_deposed_estimator_writes_nothing(server):
    (old,) = take(server, "old", 0.05)
    (new,) = wait_for(lambda: take(server, "new"))
    assert new.token > old.token
    before = server.command("DBSIZE")
    with pytest.raises(LeaseLostError):
        server.run(lambda store: store.publish(old, make_update(), checkpoint("1-0"), [Sample("s", 1, b"")]))
    with pytest.raises(LeaseLostError):
        server.run(lambda store: store.report_progress(old, Progress(0, 1.0)))
    assert server.command("DBSIZE") == before
    assert server.run(lambda store: store.leases.renew([old, new], 60)) == [new]
    server.run(lambda store: store.leases.release([old]))
    assert server.run(lambda store: store.leases.holders([ESTIMATOR_LEASE, "free"])) == {ESTIMATOR_LEASE: "new"}


def test_a_lease_that_ran_out_stays_with_its_holder_until_another_takes_it(server):
    (lease,) = take(server, "slow", 0.01)
    wait_for(lambda: not server.run(lambda store: store.leases.holders([lease.name])))
    assert server.run(lambda store: store.leases.renew([lease], 60)) == [lease]
    assert [taken.name for taken in take(server, "other", names=[lease.name, "station:A"])] == ["station:A"]


def test_a_repeated_write_changes_nothing(server):
    (lease,) = take(server, "one")

    async def check(store):
        assert await store.publish(lease, make_update(1), checkpoint("1-0"))
        assert await store.publish(lease, make_update(2), checkpoint("2-0"))
        assert not await store.publish(lease, make_update(2), checkpoint("3-0"))
        assert not await store.publish(lease, make_alert(make_update(1).grid), checkpoint("4-0"))
        assert [entry.id for entry in await store.journal.after((0, 0))] == [(1, 0), (2, 0)]
        assert (await store.checkpoints.read()).position == "2-0"
        assert (await store.checkpoints.read(previous=True)).position == "1-0"

    server.run(check)
    server.command("SETRANGE", "ionocast:v1:checkpoint", 30, "xx")
    with pytest.raises(StoredDataError, match="Checkpoint is damaged"):
        server.run(lambda store: store.checkpoints.read())


def test_rays_arrive_in_order_and_the_stream_is_bounded(tmp_path):
    async def check(store):
        await store.rays.send([make_rays("BRAZ", 30), make_rays("BOGT", 30), make_rays("BRAZ", 60)], 60)
        got = await store.rays.after("0-0", 10)
        assert [item.batch and item.batch.station.name for item in got] == ["BRAZ", "BOGT", "BRAZ", None]
        assert got[-1].mark_gps_s == 60
        assert (await store.rays.newest(["BRAZ", "none"]))["BRAZ"].until_gps_s == 60
        assert {station.name for station in await store.rays.stations()} == {"BRAZ", "BOGT"}
        await store.rays.send([make_rays("BRAZ", 90)] * 2000)
        assert 1000 <= len(await store.rays.after("0-0", 5000)) < 1200

    with RedisServer(tmp_path, stream_entries=1000) as server:
        server.run(check)


def test_readers_wake_when_a_grid_is_published(server):
    (lease,) = take(server, "one")

    async def check(store):
        async with store.notices() as notices:
            waiting = asyncio.create_task(store.journal.after((0, 0), wait_s=5))
            await notices.wait(5)  # the subscription's confirmation
            await store.publish(lease, make_update())
            assert await notices.wait(5) == "update"
            assert [entry.id for entry in await waiting] == [(1, 0)]

    server.run(check)


def test_starting_over_empties_the_history_and_deposes_the_estimator(server):
    server.publish(make_update(5), samples=[Sample("s", 1, b"x")])
    (lease,) = take(server, "one")

    async def check(store):
        await store.start_over(Clock.fed(Source.REPLAYED, 1000.0, run=7))
        head = await store.journal.head()
        assert (head.id, head.clock.run, head.clock.source) == (None, 7, "replayed")
        assert await store.journal.latest() is await store.updates.latest() is await store.series.last("s") is None
        assert (await store.journal.last_grid()).sequence == 5
        assert await store.leases.renew([lease], 60) == []

    server.run(check)
    server.publish(make_update(6, gps_s=1200))


def test_dead_workers_and_dropped_stations_are_forgotten(server):
    async def fill(store):
        await store.workers.beat(Heartbeat("a", "ingest", {"frames": 3}))
        await store.workers.beat(Heartbeat("b", "ingest"), ttl_s=0.01)
        await store.workers.beat(Heartbeat("c", "estimator"))
        await store.stations.report([LinkHealth("A", "up"), LinkHealth("B", "up")])
        await store.stations.save_states({"A": b"1", "B": b"2"})
        await store.stations.keep_only(["A"])
        assert await store.stations.states(["A", "B"]) == {"A": b"1"}
        return await store.stations.links()

    (link,) = server.run(fill).values()
    assert link.is_current and not replace(link, reported_unix_s=time.time() - 31).is_current
    wait_for(lambda: [beat.counters for beat in server.run(lambda s: s.workers.alive("ingest"))] == [{"frames": 3}])


def test_the_clock_follows_a_feed_and_then_runs_on_in_real_time(server):
    assert server.run(lambda store: store.clock.read()).now_gps_s() == pytest.approx(from_utc(datetime.now(UTC)), abs=9)
    clock = Clock(Source.REPLAYED, 1, gps_s=1000, unix_s=50, speed=60, until_gps_s=1030)
    assert [clock.at_gps_s(unix_s) for unix_s in (49, 50.25, 50.5, 60.5)] == [1000, 1015, 1030, 1040]
    assert (clock.rate(), Clock.fed(Source.SIMULATED, 0, 60).rate()) == (1, 60)
