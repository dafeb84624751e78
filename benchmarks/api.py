"""Requests a second under wrk, against a bare FastAPI route that returns the same bytes from the same uvicorn.

Keys and the rate limit are switched on, and no two corrections in a row are for the same ray. The two servers take
turns. The rate is also given per second of the server's CPU time, which other work on the machine disturbs less.
"""

import argparse
import random
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import httpx

from tests.support.redis import free_port, wait_for
from tests.support.service import cpu_time_s, make_wide_grid, running_service
from tests.support.updates import make_update

KEY = "benchmark-key"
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


def load(url, pid, folder, duration_s):
    """Requests a second of wall time, and of the server's CPU time."""
    command = ["wrk", "-t1", "-c32", f"-d{duration_s}s", "-s", "wrk.lua", "-H", f"X-API-Key: {KEY}", url]
    start_s = cpu_time_s(pid)
    report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in report, report
    requests = int(re.search(r"(\d+) requests in", report)[1])
    return float(re.search(r"Requests/sec:\s+(\S+)", report)[1]), requests / (cpu_time_s(pid) - start_s)


def answers(url):
    try:
        return httpx.get(f"{url}/v1/grid", trust_env=False)
    except httpx.TransportError:
        return False


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    cases = {"grid": (["/v1/grid"], 0.7), "correction": (correction_paths(50_000), 0.4)}
    limits = {"requests_per_s": 1e6, "exempt_addresses": []}
    with tempfile.TemporaryDirectory() as name, running_service(name, api_keys=[KEY], limits=limits) as service:
        folder, port = Path(name), free_port()
        service.publish(make_update(grid=make_wide_grid()))
        for case, (paths, _) in cases.items():
            (folder / case).write_bytes(service.http.get(paths[0]).raise_for_status().content)
        (folder / "bare.py").write_text(BARE_APP)
        (folder / "wrk.lua").write_text(WRK_SCRIPT)
        command = [sys.executable, "-m", "uvicorn", "bare:app", f"--port={port}", "--log-level=warning"]
        with subprocess.Popen([*command, "--no-access-log"], cwd=folder) as bare:
            try:
                servers = (service.url, service.process.pid), (f"http://127.0.0.1:{port}", bare.pid)
                wait_for(lambda: answers(servers[1][0]))
                for case, (paths, target) in cases.items():
                    (folder / "paths").write_text("\n".join(paths))
                    rounds = [[load(*one, folder, options.seconds) for one in servers] for _ in range(options.rounds)]
                    print(f"GET /v1/{case}, {(folder / case).stat().st_size} bytes")
                    for kind, unit in enumerate(("a second", "a CPU second")):
                        ours, peer = (statistics.median(pair[side][kind] for pair in rounds) for side in (0, 1))
                        print(f"  {ours:.0f} {unit}; bare FastAPI {peer:.0f}; ratio {ours / peer:.2f}; target {target}")
            finally:
                bare.terminate()


if __name__ == "__main__":
    main()
