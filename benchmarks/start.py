"""`ionocast --help` against merely importing the two packages that print it."""

import os
import statistics
import subprocess
import sys
import time

from tests.support.forking import IONOCAST

TARGET_RATIO = 2.5
ROUNDS = 21
PEER = [sys.executable, "-c", "import typer, rich.console"]


def spent_s(command):
    """Wall seconds and CPU seconds."""
    began_s = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0
    return time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime


def main():
    rounds = [(*spent_s([*IONOCAST, "--help"]), *spent_s(PEER)) for _ in range(ROUNDS)]
    wall_s, cpu_s, peer_s, peer_cpu_s = map(statistics.median, zip(*rounds, strict=True))
    print(f"--help: {wall_s:.3f} s ({cpu_s:.3f} s of CPU), typer and rich: {peer_s:.3f} s ({peer_cpu_s:.3f} s of CPU)")
    print(f"ratio {wall_s / peer_s:.1f}, target {TARGET_RATIO}")


if __name__ == "__main__":
    main()
