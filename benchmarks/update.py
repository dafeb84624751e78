"""One update, from the close of its block to a WebSocket subscriber, for 50 to 500 simulated stations.

    python -m benchmarks.update [STATIONS...]

Real Redis, estimator and API processes get four constellations epoch by epoch. The time runs from sending the last
epoch of a block, which closes it, until the subscriber holds the grid. Broadcast ephemerides are shared, so each update
also makes the slant model and the satellite corrections. The peer is the bare Pipeline on the same rays and orbits.
"""

import json
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from websockets.sync.client import connect

from ionocast.pipeline import Pipeline
from ionocast.products import Update
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.simulation.constellation import nominal_orbits
from ionocast.simulation.errors import BROADCAST_ERRORS
from ionocast.store import Clock, Source
from tests.support.processes import running
from tests.support.redis import RedisServer, wait_for
from tests.support.simulated import simulated_epochs
from tests.support.updates import START_GPS_S

UPDATES, MEASURED = 7, 3  # the last few, when the biases have settled and nothing is left to compile
TARGET_S = 2.0
END_GPS_S = START_GPS_S + UPDATES * UPDATE_INTERVAL_S


def check_complete(update, gps_s):
    """An update that left out an outlet would be quicker than a real one."""
    assert update.grid.gps_s == gps_s
    assert update.slant is not None, "no slant model was made"
    assert update.satellites is not None and update.satellites.gps_s == gps_s, "no satellite corrections were made"
    assert update.satellites.table.usable.any(), "no satellite correction may be used"


def time_pipeline(epochs, orbits):
    """Seconds to take a block's last epoch and make its update, and to pack the checkpoint."""
    pipeline, updating_s, packing_s = Pipeline(), [], []
    pipeline.use_orbits(orbits)
    for gps_s, batches in epochs.items():
        started_s = time.perf_counter()
        for batch in batches:
            pipeline.add(batch)
        products = list(pipeline.advance(gps_s))
        if gps_s % UPDATE_INTERVAL_S == 0:
            updated_s = time.perf_counter()
            pipeline.checkpoint()
            updating_s.append(updated_s - started_s)
            packing_s.append(time.perf_counter() - updated_s)
    check_complete(next(one for one in products if isinstance(one, Update)), END_GPS_S)
    return statistics.median(updating_s[-MEASURED:]), statistics.median(packing_s[-MEASURED:])


def has_closed(server, gps_s):
    progress = server.run(lambda store: store.checkpoints.progress())
    return progress and progress.closed_gps_s >= gps_s


async def send(gps_s, batches, store):
    await store.clock.set(Clock.fed(Source.SIMULATED, gps_s))
    await store.rays.send(batches)


def time_service(epochs, orbits, folder):
    """Median and worst seconds to the subscriber; megabytes of the estimator's peak, the checkpoint and Redis."""
    with RedisServer(folder) as server:
        server.set_clock(START_GPS_S)
        server.run(lambda store: store.orbits.share("feed", orbits))
        environment = server.environment | {"IONOCAST_ESTIMATOR__LATENESS_S": "3"}
        with running("estimate", env=environment) as estimator, running("api", "--port", 0, env=environment) as api:
            api.wait_for_status("/healthz")
            latencies_s = []
            with connect(api.url.replace("http", "ws") + "/v1/stream", max_queue=None) as subscriber:
                for gps_s, batches in epochs.items():
                    started_s = time.perf_counter()
                    server.run(partial(send, gps_s, batches))
                    if gps_s % UPDATE_INTERVAL_S == 0:
                        while json.loads(subscriber.recv(300)).get("gps_s") != gps_s:
                            pass
                        latencies_s.append(time.perf_counter() - started_s)
                    wait_for(partial(has_closed, server, gps_s), 300)
                    if gps_s % UPDATE_INTERVAL_S == 0 and len(latencies_s) > UPDATES - MEASURED:
                        check_complete(server.run(lambda store: store.updates.latest()), gps_s)
            status = Path(f"/proc/{estimator.process.pid}/status").read_text()
            return (
                statistics.median(latencies_s[-MEASURED:]),
                max(latencies_s[-MEASURED:]),
                int(status.partition("VmHWM:")[2].split()[0]) / 1e3,
                server.command("STRLEN", "ionocast:v1:checkpoint") / 1e6,
                server.command("INFO")["used_memory"] / 1e6,
            )


def main(sizes):
    print("stations  rays/epoch  to subscriber s  worst s  Pipeline s  packing s  ratio  peak MB  state MB  Redis MB")
    orbits = nominal_orbits(START_GPS_S, END_GPS_S)
    for stations in sizes:
        epochs = simulated_epochs(START_GPS_S, END_GPS_S, stations=stations, errors=BROADCAST_ERRORS)
        rays = sum(len(batch.rays) for batch in epochs[max(epochs)])
        updating_s, packing_s = time_pipeline(epochs, orbits)
        with tempfile.TemporaryDirectory() as folder:
            median_s, worst_s, peak_mb, state_mb, redis_mb = time_service(epochs, orbits, folder)
        print(
            f"{stations:8} {rays:11} {median_s:16.2f} {worst_s:8.2f} {updating_s:11.2f} {packing_s:10.2f} "
            f"{median_s / updating_s:6.2f} {peak_mb:8.0f} {state_mb:9.1f} {redis_mb:9.0f}",
            flush=True,
        )
    print(f"target: under {TARGET_S:.0f} s to the subscriber with 500 stations")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [50, 125, 250, 500])
