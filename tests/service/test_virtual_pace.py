"""When the virtual stations' epochs are sent, by a clock that moves only as the loop sleeps or sends."""

import asyncio
from types import SimpleNamespace

import pytest

from ionocast_service.streaming import virtual_mounts


class EnoughError(Exception):
    pass


def test_an_epoch_that_runs_into_the_next_second_does_not_skip_it(monkeypatch):
    clock, sent_gps_s = SimpleNamespace(gps_s=100.5), []

    async def sleep(seconds):
        clock.gps_s += seconds

    async def send(rovers, gps_s):
        sent_gps_s.append(gps_s)
        clock.gps_s += 1.1 if gps_s == 102 else 0.1
        if len(sent_gps_s) == 5:
            raise EnoughError

    grids = SimpleNamespace(now_gps_s=lambda: clock.gps_s, clock_rate=1)
    mounts = SimpleNamespace(
        _service=SimpleNamespace(grids=grids, counters=SimpleNamespace()),
        _caster=SimpleNamespace(clients=lambda name: ["a rover"]),
        _send=send,
    )
    monkeypatch.setattr(virtual_mounts, "asyncio", SimpleNamespace(sleep=sleep))
    with pytest.raises(EnoughError):
        asyncio.run(virtual_mounts.VirtualMounts.follow(mounts))
    assert sent_gps_s == [101, 102, 103, 104, 105]
