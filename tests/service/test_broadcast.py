"""Subscriptions and their broadcast on a real Redis, with sockets that a test can fill."""

import asyncio
import json
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import pytest
from websockets.frames import Frame, Opcode

from ionocast.config.loader import Config
from ionocast.config.service import ServiceSettings
from ionocast.gnss.box import Bbox
from ionocast_service.service import Service
from ionocast_service.streaming import broadcast
from ionocast_service.streaming.broadcast import Fanout, text_frame
from ionocast_service.streaming.subscription import Subscription
from tests.support.redis import RedisServer
from tests.support.service import make_wide_grid
from tests.support.updates import make_alert, make_update

pytestmark = pytest.mark.slow
FIRST = make_update(1)


class Peer:
    """One subscriber's socket."""

    def __init__(self):
        self.texts, self.broadcast_count = [], 0
        self.has_room = asyncio.Event()
        self.has_room.set()

    async def send_text(self, text):
        await self.has_room.wait()
        self.texts.append(text)

    def write_frame(self, frame):
        if self.has_room.is_set():
            self.texts.append(frame[{126: 4, 127: 10}.get(frame[1], 2) :].decode())
            self.broadcast_count += 1
        return self.has_room.is_set()

    @property
    def summaries(self):
        return [(one["type"], one.get("sequence"), one.get("revision")) for one in map(json.loads, self.texts)]


class Stream:
    def __init__(self, redis, service):
        self.redis, self.service, self.broadcast = redis, service, Fanout(service)
        self.tasks = [asyncio.create_task(service.grids.follow())]

    async def subscribe(self, bbox=None, alone=False):
        subscription = Subscription(self.service, (peer := Peer()).send_text, bbox, None)
        running = subscription.run() if alone else subscription.run(self.broadcast, peer.write_frame)
        self.tasks.append(asyncio.create_task(running))
        await until(lambda: peer.texts)
        return peer

    def publish(self, *products):
        """The event loop stands still meanwhile, so the service finds them all at once."""
        with ThreadPoolExecutor() as pool:
            pool.submit(self.redis.publish, *products).result()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Runs a scenario on a service that has the first grid."""
    monkeypatch.setattr(broadcast, "_BATCH", 2)

    def run(scenario, heartbeat_s=25):
        async def with_stream(store):
            stream = Stream(redis, Service(Config(service=ServiceSettings(heartbeat_s=heartbeat_s)), store))
            try:
                await scenario(stream)
            finally:
                while pending := [task for task in stream.tasks if task.cancel()]:
                    await asyncio.wait(pending, timeout=0.1)

        redis.run(with_stream)

    with RedisServer(tmp_path) as redis:
        redis.set_clock(FIRST.grid.gps_s)
        redis.publish(FIRST)
        yield run


@pytest.mark.parametrize("size", [0, 125, 126, 65_535, 65_536])
def test_a_frame_is_what_websockets_would_make(size):
    assert text_frame(b"x" * size) == Frame(Opcode.TEXT, b"x" * size).serialize(mask=False)


def test_the_broadcast_sends_what_a_subscription_alone_would(play):
    def without_clock(peer):
        return [re.sub(r'"now_gps_s":[^,]+', "", text) for text in peer.texts]

    async def scenario(stream):
        boxes = [None, Bbox(-72, -30, -60, 0), Bbox(-71, -31, -59, 1), Bbox(170, -90, -80, 90), Bbox(0, 0, 1, 1)]
        pairs = [(await stream.subscribe(box), await stream.subscribe(box, alone=True)) for box in boxes]
        moved = make_update(grid=make_wide_grid(2))  # its points lie elsewhere
        stream.publish(make_alert(FIRST.grid), moved, make_alert(moved.grid, points=(20, 180, 181)))
        await until(lambda: all(len(peer.texts) == 4 for pair in pairs for peer in pair))
        for box, (served, alone) in zip(boxes, pairs, strict=True):
            assert without_clock(served) == without_clock(alone)
            assert served.broadcast_count == 3
            places = zip(moved.grid.lat_deg, moved.grid.lon_deg, strict=True)
            sent = [(point["lat_deg"], point["lon_deg"]) for point in json.loads(served.texts[-1])["igps"]]
            assert sent == [place for place in places if box is None or box.contains(*place)]

    play(scenario)


def test_a_full_socket_delays_nobody_misses_nothing_and_rejoins(play):
    async def scenario(stream):
        slow, quick = await stream.subscribe(), await stream.subscribe()
        slow.has_room.clear()
        stream.publish(make_alert(FIRST.grid), make_update(2))
        await until(lambda: len(quick.texts) == 3)
        assert len(slow.texts) == 1
        slow.has_room.set()
        await until(lambda: len(slow.texts) == 3)
        stream.publish(make_update(3))
        await until(lambda: len(slow.texts) == len(quick.texts) == 4)
        assert slow.summaries == quick.summaries == [("grid", 1, 0), ("alert", 1, 1), ("grid", 2, 0), ("grid", 3, 0)]
        assert slow.broadcast_count == 1

    play(scenario)


def test_a_missing_grid_is_announced_to_those_who_were_up_to_date(play):
    async def scenario(stream):
        peer = await stream.subscribe()
        stream.publish(make_update(3))
        await until(lambda: len(peer.texts) == 3)
        assert peer.summaries == [("grid", 1, 0), ("gap", None, None), ("grid", 3, 0)]

    play(scenario)


def test_heartbeats_reach_all_and_stop_saying_usable_at_a_time_out(play):
    def is_withdrawn(peer):
        return json.loads(peer.texts[-1]).get("usable") is False

    async def scenario(stream):
        peers = [await stream.subscribe() for _ in range(5)]
        await until(lambda: all(peer.broadcast_count >= 2 for peer in peers))
        await asyncio.to_thread(stream.redis.set_clock, FIRST.grid.valid_until_gps_s + 1)
        await until(lambda: all(map(is_withdrawn, peers)))
        for peer in peers:
            states = [(one["type"], one.get("usable")) for one in map(json.loads, peer.texts)]
            expected = [("grid", None), ("heartbeat", True), ("unavailable", None), ("heartbeat", False)]
            assert [state for state, _ in groupby(states)] == expected

    play(scenario, heartbeat_s=0.1)


def test_one_who_leaves_gets_no_more_and_the_others_go_on(play):
    async def scenario(stream):
        staying, leaving = await stream.subscribe(), await stream.subscribe()
        stream.tasks[-1].cancel()
        stream.publish(make_update(2))
        await until(lambda: len(staying.texts) == 2)
        assert len(leaving.texts) == 1

    play(scenario)
