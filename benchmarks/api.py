"""Requests a second under wrk, against a bare FastAPI route that returns the same bytes from the same uvicorn.

Keys and the rate limit are switched on, and no two corrections in a row are for the same ray. The API is measured as
it is, and without its express lane, so that FastAPI routes each request. The three servers take turns. The rate is
also given per second of the server's CPU time, which other work on the machine disturbs less.
"""

import argparse
import contextlib
import random
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

from tests.support.forking import IONOCAST
from tests.support.processes import running
from tests.support.redis import RedisServer, free_port, wait_for
from tests.support.service import cpu_time_s, make_wide_grid
from tests.support.updates import make_update

KEY = "benchmark-key"
GUARDS = {
    "IONOCAST_SERVICE__API_KEYS": KEY,
    "IONOCAST_SERVICE__LIMITS__REQUESTS_PER_S": "1e6",
    "IONOCAST_SERVICE__LIMITS__EXEMPT_ADDRESSES": "[]",
}
WITHOUT_LANE = """
import runpy
from unittest import mock

with mock.patch("ionocast_service.app.ExpressLane", lambda app, *_: app):
    runpy.run_module("ionocast_cli", run_name="__main__")
"""
BARE_APP = """
from pathlib import Path
from fastapi import FastAPI, Response

app = FastAPI()
GRID, CORRECTION = Path("grid").read_bytes(), Path("correction").read_bytes()

@app.get("/v1/grid")
async def grid():
    return Response(GRID, media_type="application/json")

@app.get("/v1/correction")
async def correction():
    return Response(CORRECTION, media_type="application/json")
"""
WRK_SCRIPT = """
local requests, index = {}, 0
function init()
    for path in io.lines("paths") do requests[#requests + 1] = wrk.format(nil, path) end
end
function request()
    index = index % #requests + 1
    return requests[index]
end
"""


def correction_paths(count):
    draw = random.Random(0).uniform
    return [
        f"/v1/correction?lat_deg={draw(-30, 5):.5f}&lon_deg={draw(-70, -45):.5f}"
        f"&azimuth_deg={draw(0, 360):.2f}&elevation_deg={draw(10, 90):.2f}"
        for _ in range(count)
    ]


def prepare_wrk(folder, paths):
    (folder / "wrk.lua").write_text(WRK_SCRIPT)
    (folder / "paths").write_text("\n".join(paths))


def run_wrk(url, folder, duration_s, connections=32):
    """How many requests were answered, and how many a second."""
    command = ["wrk", "-t1", f"-c{connections}", f"-d{duration_s}s", "-s", "wrk.lua", "-H", f"X-API-Key: {KEY}", url]
    report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in report, report
    return int(re.search(r"(\d+) requests in", report)[1]), float(re.search(r"Requests/sec:\s+(\S+)", report)[1])


def load(url, pid, folder, duration_s):
    """Requests a second of wall time, and of the server's CPU time."""
    start_s = cpu_time_s(pid)
    requests, requests_per_s = run_wrk(url, folder, duration_s)
    return requests_per_s, requests / (cpu_time_s(pid) - start_s)


def body_of(url):
    """None until the server answers with 200."""
    with contextlib.suppress(httpx.HTTPError):
        return httpx.get(url, headers={"X-API-Key": KEY}, timeout=60, trust_env=False).raise_for_status().content


@contextlib.contextmanager
def redis_with_grid(folder):
    with RedisServer(folder) as redis:
        update = make_update(grid=make_wide_grid())
        redis.set_clock(update.grid.gps_s)
        redis.publish(update)
        yield redis


@contextlib.contextmanager
def guarded_api(redis, program=IONOCAST):
    """Its URL and process ID, once it gives corrections."""
    with running("api", "--port", 0, program=program, env=redis.environment | GUARDS) as api:
        api.wait_for(lambda: body_of(api.url + correction_paths(1)[0]))
        yield api.url, api.process.pid


@contextlib.contextmanager
def bare_api(folder):
    (folder / "bare.py").write_text(BARE_APP)
    options = "bare:app", f"--port={(port := free_port())}", "--log-level=warning", "--no-access-log"
    with running(*options, program=[sys.executable, "-m", "uvicorn"], cwd=folder) as bare:
        wait_for(lambda: body_of(f"http://127.0.0.1:{port}/v1/grid"))
        yield f"http://127.0.0.1:{port}", bare.process.pid


def report(rounds, target):
    """Each round has the rates of the API, of the API without its lane, and of the peer."""
    for kind, unit in enumerate(("a second", "a CPU second")):
        ours, plain, peer = (statistics.median(rates[kind] for rates in server) for server in zip(*rounds, strict=True))
        print(f"  {ours:.0f} {unit}; bare FastAPI {peer:.0f}; ratio {ours / peer:.2f}; target {target}")
        print(f"    without the express lane {plain:.0f}; ratio {plain / peer:.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    cases = {"grid": (["/v1/grid"], 0.7), "correction": (correction_paths(50_000), 0.4)}
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(redis_with_grid(folder))
        programs = IONOCAST, [sys.executable, "-c", WITHOUT_LANE]
        servers = [stack.enter_context(guarded_api(redis, program)) for program in programs]
        for case, (paths, _) in cases.items():
            (folder / case).write_bytes(body_of(servers[0][0] + paths[0]))
        servers.append(stack.enter_context(bare_api(folder)))
        for case, (paths, target) in cases.items():
            prepare_wrk(folder, paths)
            print(f"GET /v1/{case}, {(folder / case).stat().st_size} bytes")
            report([[load(*one, folder, options.seconds) for one in servers] for _ in range(options.rounds)], target)


if __name__ == "__main__":
    main()
