"""Write the stored state that every later release must open: `python -m tools.make_stored_state FOLDER`.

Run it once for each format version, into tests/runtime/state-vN. The data is simulated.
"""

import base64
import gzip
import json
import shutil
import sys
import tempfile
from pathlib import Path

from ionocast.gnss.satellites import System
from ionocast.simulation.constellation import nominal_orbits
from ionocast.store import Clock, LinkHealth, Source
from tests.support.processes import running
from tests.support.redis import RedisServer
from tests.support.simulated import simulated_epochs
from tests.support.updates import START_GPS_S

CONFIGURATION = """\
[pipeline]
area = [-75, -30, -40, 5]

[pipeline.model]
degree = 3

[estimator]
lateness_s = 5

[store]
history_hours = 24
"""
STORED_S, LEFT_S = 1500, 300  # the rays of the last block wait in the stream, for the later release to use
UNTIL_GPS_S = START_GPS_S + STORED_S + LEFT_S


def fill(server, configuration):
    epochs = simulated_epochs(START_GPS_S, UNTIL_GPS_S, stations=6, systems=[System.GPS])

    async def send(store):
        await store.clock.set(Clock.fed(Source.SIMULATED, UNTIL_GPS_S, run=1, marked=True))
        await store.orbits.share("feed", nominal_orbits(UNTIL_GPS_S, UNTIL_GPS_S))
        await store.stations.report([LinkHealth(batch.station.name, "up") for batch in epochs[UNTIL_GPS_S]])
        for gps_s, batches in epochs.items():
            await store.rays.send(batches, gps_s if gps_s <= START_GPS_S + STORED_S else None)

    server.run(send)
    with running("estimate", "--config", configuration, env=server.environment) as estimator:
        estimator.wait_for(lambda: server.run(lambda store: store.checkpoints.progress()))


def commands(server):
    """What makes each key again. Unlike DUMP, it does not tie the state to one version of Redis."""
    for key in sorted(server.command("KEYS", "*")):
        if server.command("PTTL", key) != -1:
            continue  # it would not outlast an upgrade
        match server.command("TYPE", key):
            case b"string":
                yield b"SET", key, server.command("GET", key)
            case b"hash":
                yield from ((b"HSET", key, *item) for item in server.command("HGETALL", key).items())
            case b"set":
                yield b"SADD", key, *server.command("SMEMBERS", key)
            case b"zset":
                for member in server.command("ZRANGE", key, 0, -1):
                    yield b"ZADD", key, repr(server.command("ZSCORE", key, member)).encode(), member
            case b"stream":
                for entry_id, fields in server.command("XRANGE", key, "-", "+"):
                    yield b"XADD", key, entry_id, *(word for item in fields.items() for word in item)
            case kind:
                raise ValueError(f"{key} is a {kind}")


def main(folder):
    folder.mkdir(parents=True)
    (folder / "ionocast.toml").write_text(CONFIGURATION)
    with tempfile.TemporaryDirectory() as scratch, RedisServer(scratch) as server:
        fill(server, folder / "ionocast.toml")
        words = [[base64.b64encode(word).decode() for word in command] for command in commands(server)]
        (folder / "redis.json.gz").write_bytes(gzip.compress(json.dumps(words).encode(), mtime=0))
        shutil.make_archive(str(folder / "data"), "gztar", server.settings.data_dir)
        grid = server.run(lambda store: store.journal.latest()).grid
    assert grid.usable.any()
    facts = {name: getattr(grid, name).tolist() for name in ("lat_deg", "lon_deg", "delay_code", "givei")}
    facts |= {"sequence": grid.sequence, "gps_s": grid.gps_s}
    (folder / "grid.json").write_text(json.dumps(facts) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
