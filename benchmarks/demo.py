"""The demo's first run: time until it is ready, time between grids, and memory as it runs on.

    python -m benchmarks.demo [GRIDS]

Nothing compiled is cached, as after a fresh installation. Memory is then followed for GRIDS grids at full speed.
"""

import json
import os
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
from websockets.sync.client import connect

from tests.support.processes import running


def arrivals_s(demo):
    demo.wait_for_output("Ready")
    with connect(demo.url.replace("http", "ws") + "/v1/stream") as subscriber:
        yield from (time.monotonic() for text in subscriber if json.loads(text)["type"] == "grid")


def resident_mb(pid):
    return round(int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1e3)


def processor_s(pid):
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def by_process(demo, measure):
    processes = {demo.process.pid: "demo"} | demo.descendants()
    return {"redis" if "valkey" in text else text.split()[-1]: measure(pid) for pid, text in processes.items()}


def main(grids):
    with tempfile.TemporaryDirectory() as cache:
        environment, started_s = os.environ | {"NUMBA_CACHE_DIR": cache}, time.monotonic()
        with running("demo", "--port", 0, env=environment) as demo:
            demo.wait_for_output("Ready")
            demo.wait_for_status("/readyz")
            print(f"ready after {time.monotonic() - started_s:.1f} s; target 30 s", flush=True)
            print(f"processor seconds until then: {by_process(demo, processor_s)}", flush=True)
            longest_s = np.diff(list(islice(arrivals_s(demo), 8))).max()
            print(f"longest time between grids {longest_s:.1f} s; target 10 s", flush=True)
        with running("demo", "--port", 0, "--speed", 0, env=environment) as demo:
            for count, _ in enumerate(islice(arrivals_s(demo), grids), 1):
                if count % max(grids // 6, 1) == 0:
                    print(f"resident MB after {count} grids: {by_process(demo, resident_mb)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 576)
