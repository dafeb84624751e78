"""`ionocast process` on a day of 50 stations against merely decompressing it, and the memory of three days."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import hatanaka

from tests.support.needs import IONOCAST, run_ionocast, shared_data

TARGET_RATIO, TARGET_MB = 12, 1000


def process(observations, orbits, out, *options):
    """Wall seconds, CPU seconds and peak megabytes."""
    began_s = time.perf_counter()
    child = subprocess.Popen(
        [*IONOCAST, "process", observations, "--orbits", orbits, "--out", out, *options], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    assert status == 0
    return time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def speed(folder):
    network = shared_data("networks/simulated-active")
    process(network / "obs", network / "orbits", folder, "--until", "2024-02-04T00:10:00")  # compiles, once
    began_s = time.perf_counter()
    for path in (network / "obs").iterdir():
        hatanaka.decompress(path)
    peer_s = time.perf_counter() - began_s
    wall_s, cpu_s, peak_mb = process(network / "obs", network / "orbits", folder)
    print(f"process: {wall_s:.1f} s ({cpu_s:.1f} s of CPU), hatanaka: {peer_s:.1f} s")
    print(f"ratio {wall_s / peer_s:.1f}, target {TARGET_RATIO}; {peak_mb:.0f} MB, target {TARGET_MB}")


def memory(folder):
    days = [f"2024-03-{day}" for day in (20, 21, 22)]
    for day in days:
        run_ionocast(
            "simulate",
            "--out",
            folder / day,
            "--start",
            f"{day}T00:00:00",
            "--hours",
            24,
            "--stations",
            12,
            "--systems",
            "GE",
        )
    for truth in folder.glob("*/truth.csv.gz"):
        truth.unlink()
    one_mb, three_mb = (process(path, path, folder / ".out")[2] for path in (folder / days[0], folder))
    print(
        f"12 simulated stations: one day {one_mb:.0f} MB, three days {three_mb:.0f} MB, ratio {three_mb / one_mb:.2f}"
    )


def main():
    for part in (speed, memory):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
