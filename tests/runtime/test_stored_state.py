"""Every state-vN folder here was written by tools/make_stored_state.py, and must open in every later release."""

import base64
import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ionocast.packing import FORMAT_VERSION
from ionocast.store import Clock, Source
from tests.support.processes import running
from tests.support.redis import RedisServer

STATES = [Path(__file__).parent / f"state-v{version}" for version in range(1, FORMAT_VERSION + 1)]


@pytest.mark.parametrize("state", STATES, ids=lambda state: state.name)
def test_a_stored_state_is_served_and_carried_on(tmp_path, state):
    stored = json.loads((state / "grid.json").read_text())
    next_gps_s = stored["gps_s"] + 300
    with RedisServer(tmp_path) as server:
        for command in json.loads(gzip.decompress((state / "redis.json.gz").read_bytes())):
            name, *words = map(base64.b64decode, command)
            server.command(name.decode(), *words)
        shutil.unpack_archive(state / "data.tar.gz", server.settings.data_dir)
        (messages,) = server.settings.data_dir.glob("simulated/*/*/messages.ems")
        earlier_messages = messages.read_text()

        async def open_all(store):
            assert (await store.clock.read()).run == 1
            assert len(await store.updates.between(0, np.inf)) == stored["sequence"]
            assert len(await store.rays.newest()) == len(await store.stations.links()) == 6
            assert len(await store.orbits.load()) == 1
            await store.clock.set(Clock.fed(Source.SIMULATED, next_gps_s, run=1, marked=True))
            await store.rays.send([], next_gps_s)
            return (await store.journal.latest()).grid

        old = server.run(open_all)
        assert {name: np.asarray(getattr(old, name)).tolist() for name in stored} == stored
        with running("serve", "--config", state / "ionocast.toml", "--port", 0, env=server.environment) as service:
            service.wait_for_output("grid published")
            assert service.wait_for_status(f"/v1/grid?at={old.gps_s}").json()["sequence"] == old.sequence
            service.wait_for_status("/v1/integrity")
            new = server.run(lambda store: store.journal.latest()).grid
        assert "from the checkpoint" in service.output and "damaged" not in service.output
    assert (new.sequence, new.gps_s) == (old.sequence + 1, next_gps_s)
    both = old.usable & new.usable
    assert both.sum() >= old.usable.sum() / 2 and np.median(abs(new.delay_m - old.delay_m)[both]) < 0.5
    assert messages.read_text().startswith(earlier_messages) and len(messages.read_text()) > len(earlier_messages)
