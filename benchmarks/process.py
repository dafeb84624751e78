"""`ionocast process` on days of 50 and 7 stations against merely decompressing them, and the memory of three days."""

import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import hatanaka

from tests.support.forking import IONOCAST
from tests.support.needs import run_ionocast, shared_data

TARGET_RATIOS, TARGET_MB = {"simulated-active": 10, "europe-2025-290": 5}, 1000
ROUNDS = 3  # the peer takes only seconds, and varies by a third


def resident_mb(pid, parent_command=None):
    """Of a process and all its descendants; nothing for one that has just ended."""
    try:
        if (command := Path(f"/proc/{pid}/cmdline").read_bytes()) == parent_command:
            return 0  # between vfork and exec, a child shows its parent's memory as its own
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
    except OSError:
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20 + sum(resident_mb(child, command) for child in children)


def process(observations, orbits, out, *options):
    """Wall seconds, CPU seconds and peak megabytes, of all its processes together."""
    began_s, peak_mb = time.perf_counter(), 0
    child = subprocess.Popen(
        [*IONOCAST, "process", observations, "--orbits", orbits, "--out", out, *options], stdout=subprocess.DEVNULL
    )
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        peak_mb = max(peak_mb, resident_mb(child.pid))
        time.sleep(0.1)
    _, child.returncode, usage = ended
    assert child.returncode == 0
    return time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime, max(peak_mb, usage.ru_maxrss / 1024)


def speed(folder):
    network = shared_data("networks/simulated-active")
    process(network / "obs", network / "orbits", folder, "--until", "2024-02-04T00:10:00")  # compiles, once
    for name, target_ratio in TARGET_RATIOS.items():
        network = shared_data(f"networks/{name}")
        rounds = []
        for _ in range(ROUNDS):
            began_s = time.perf_counter()
            for path in (network / "obs").iterdir():
                hatanaka.decompress(path)
            peer_s = time.perf_counter() - began_s
            wall_s, cpu_s, peak_mb = process(network / "obs", network / "orbits", folder)
            rounds.append(wall_s / peer_s)
            print(f"{name}: {wall_s:.1f} s ({cpu_s:.1f} s of CPU), {peak_mb:.0f} MB; hatanaka: {peer_s:.1f} s")
        spread = f"{min(rounds):.1f} to {max(rounds):.1f}"
        print(f"median ratio {statistics.median(rounds):.1f} ({spread}), target {target_ratio} within {TARGET_MB} MB")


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
