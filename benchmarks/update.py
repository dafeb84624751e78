"""One update, from the close of its block to a WebSocket subscriber, for 50 to 500 simulated stations.

    python -m benchmarks.update [STATIONS...]

Real Redis, estimator and API processes get four constellations epoch by epoch. The time runs from sending the last
epoch of a block, which closes it, until the subscriber holds the grid. The peer is the bare Pipeline on the same rays.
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
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.store import Clock, Source
from tests.support.processes import running
from tests.support.redis import RedisServer, wait_for
from tests.support.simulated import simulated_epochs
from tests.support.updates import START_GPS_S

UPDATES, MEASURED = 7, 3  # the last few, when the biases have settled and nothing is left to compile
TARGET_S = 5.0


def time_pipeline(epochs):
    """Seconds to take a block's last epoch and make its update, and to pack the checkpoint."""
    pipeline, updating_s, packing_s = Pipeline(), [], []
    for gps_s, batches in epochs.items():
        started_s = time.perf_counter()
        for batch in batches:
            pipeline.add(batch)
        list(pipeline.advance(gps_s))
        if gps_s % UPDATE_INTERVAL_S == 0:
            updated_s = time.perf_counter()
            pipeline.checkpoint()
            updating_s.append(updated_s - started_s)
            packing_s.append(time.perf_counter() - updated_s)
    return statistics.median(updating_s[-MEASURED:]), statistics.median(packing_s[-MEASURED:])


def has_closed(server, gps_s):
    progress = server.run(lambda store: store.checkpoints.progress())
    return progress and progress.closed_gps_s >= gps_s


async def send(gps_s, batches, store):
    await store.clock.set(Clock.fed(Source.SIMULATED, gps_s))
    await store.rays.send(batches)


def time_service(epochs, folder):
    """Median and worst seconds to the subscriber; megabytes of the estimator's peak, the checkpoint and Redis."""
    with RedisServer(folder) as server:
        server.set_clock(START_GPS_S)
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
    for stations in sizes:
        epochs = simulated_epochs(START_GPS_S, START_GPS_S + UPDATES * UPDATE_INTERVAL_S, stations=stations)
        rays = sum(len(batch.rays) for batch in epochs[max(epochs)])
        updating_s, packing_s = time_pipeline(epochs)
        with tempfile.TemporaryDirectory() as folder:
            median_s, worst_s, peak_mb, state_mb, redis_mb = time_service(epochs, folder)
        print(
            f"{stations:8} {rays:11} {median_s:16.2f} {worst_s:8.2f} {updating_s:11.2f} {packing_s:10.2f} "
            f"{median_s / updating_s:6.2f} {peak_mb:8.0f} {state_mb:9.1f} {redis_mb:9.0f}",
            flush=True,
        )
    print(f"target: under {TARGET_S:.0f} s to the subscriber with 500 stations")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [50, 125, 250, 500])
