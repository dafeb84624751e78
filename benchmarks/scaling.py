"""What a second process on the same Redis adds: an API process under wrk, and an ingest worker. Linux only.

    python -m benchmarks.scaling [api] [ingest]

The load and Redis run on the same cores, so with two cores the rate cannot double. What carries over to more cores is
the CPU time of a request, or of all the streams: it stays the same if the processes do not get in each other's way.
"""

import argparse
import math
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.api import correction_paths, guarded_api, prepare_wrk, redis_with_grid, run_wrk
from benchmarks.ingest import STREAMS, ingest_figures
from tests.support.service import cpu_time_s

ROUNDS, ROUND_S = 5, 3
INGEST_S = 60  # two epochs


def load_api(servers, redis, folder):
    """Requests a second, and the CPU microseconds that one takes in the API and in Redis. One wrk for each server."""
    urls, pids = zip(*servers, strict=True)

    def spent_s():
        return sum(map(cpu_time_s, set(pids))), cpu_time_s(redis.process.pid)

    before_s = spent_s()
    with ThreadPoolExecutor() as pool:
        requests, rates = zip(*pool.map(lambda url: run_wrk(url, folder, ROUND_S), urls), strict=True)
    return sum(rates), *(1e6 * (now - then) / sum(requests) for now, then in zip(spent_s(), before_s, strict=True))


def compare_apis():
    with (
        tempfile.TemporaryDirectory() as name,
        redis_with_grid(name) as redis,
        guarded_api(redis) as first,
        guarded_api(redis) as second,
    ):
        prepare_wrk(folder := Path(name), correction_paths(50_000))
        turns = (first, first), (first, second)  # the same load, all on one process or shared
        rounds = [[load_api(servers, redis, folder) for servers in turns] for _ in range(ROUNDS)]
    medians = [list(map(statistics.median, zip(*turn, strict=True))) for turn in zip(*rounds, strict=True)]
    print("GET /v1/correction\nprocesses  requests a second  ratio  CPU us a request  in Redis")
    for processes, (rate, api_us, redis_us) in enumerate(medians, 1):
        print(f"{processes:9} {rate:18.0f} {rate / medians[0][0]:6.2f} {api_us:17.0f} {redis_us:9.1f}", flush=True)


def compare_ingests(streams):
    print(f"{streams} streams\nworkers  each, % of a core  each, peak MB  median lag s  last rays s  station epochs")
    for workers in (1, 2):
        figures = ingest_figures(streams, workers, INGEST_S)
        loads = " + ".join(f"{100 * load:.0f}" for load in figures.loads)
        peaks = " + ".join(f"{peak_mb:.0f}" for peak_mb in figures.peaks_mb)
        delays_s, came = figures.delays_s or [math.inf], f"{len(figures.delays_s)} of {figures.due}"
        lags = f"{statistics.median(delays_s):13.1f} {max(delays_s):12.1f}"
        print(f"{workers:7} {loads:>18} {peaks:>14} {lags} {came:>15}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("roles", nargs="*", default=["api", "ingest"], help="api, ingest or both")
    parser.add_argument("--streams", type=int, default=STREAMS)
    options = parser.parse_args()
    comparisons = {"api": compare_apis, "ingest": lambda: compare_ingests(options.streams)}
    for role in options.roles:
        comparisons[role]()


if __name__ == "__main__":
    main()
