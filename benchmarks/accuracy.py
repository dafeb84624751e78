"""Scores of the default settings at the withheld sites of every test network.

With --thinned: each real network less each one of its stations, and three draws of 12 from each simulated one.
"""

import random
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.needs import run_ionocast, shared_data
from tests.support.scoring import score

COLUMNS = (
    "vertical_rms_tecu",
    "dstec_rms_tecu",
    "served_pct",
    "bounded_pct",
    "worst_error_sigmas",
    "median_uive_m",
    "height_error_95_m",
    "lpv200_available_pct",
)
KEPT_STATIONS, DRAWS = 12, 3


def cases(thinned):
    for network in sorted(shared_data("networks").iterdir()):
        files = sorted((network / "obs").iterdir())
        if not thinned:
            yield network.name, network, files
        elif len(files) > KEPT_STATIONS:
            yield from (
                (f"{network.name}, draw {n}", network, random.Random(n).sample(files, KEPT_STATIONS))
                for n in range(DRAWS)
            )
        else:
            yield from (
                (f"{network.name} less {lost.name[:4].upper()}", network, set(files) - {lost}) for lost in files
            )


def row(case):
    name, network, files = case
    with tempfile.TemporaryDirectory() as out:
        run_ionocast("process", *files, "--orbits", network / "orbits", "--out", out, timeout_s=3600)
        figures = score(Path(out, "messages.ems"), network)
    figures.setdefault("bounded_pct", f"{figures['dstec_bounded_pct']} (dSTEC)")
    return f"| {name} | {' | '.join(str(figures.get(column, '')) for column in COLUMNS)} |"


def main():
    print(f"| network | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    with ThreadPoolExecutor(2) as runs:
        for line in runs.map(row, cases("--thinned" in sys.argv)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
