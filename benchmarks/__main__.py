"""Runs the speed and memory benchmarks one after another: all of them, or those that are named."""

import subprocess
import sys

SPEED = (
    "start",
    "reading",
    "process",
    "rtcm",
    "ingest",
    "update",
    "alert",
    "slant",
    "api",
    "subscribers",
    "scaling",
    "rovers",
    "demo",
)

failed = []
for name in sys.argv[1:] or SPEED:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"did not finish: {', '.join(failed)}" if failed else 0)
