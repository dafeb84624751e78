"""Scores of the default settings at the withheld sites of every test network.

It fails if a bound does not hold, or a whole network passes its limits. With --thinned: each
real network less each one of its stations, and three draws of 12 from each simulated one.
"""

import json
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
# The least and the most of a figure, or of a count of events in report.json
BOUNDED = {"bounded_pct": (99.9, 100), "dstec_bounded_pct": (99.9, 100), "worst_error_sigmas": (0, 5.33)}
CALM = {"station_set_aside": (0, 0), "storm_began": (0, 0)}
LIMITS = {
    "southamerica-2020-303": CALM
    | {"dstec_rms_tecu": (0, 2.9), "vertical_rms_tecu": (0, 3.0), "median_uive_m": (0, 2.4), "served_pct": (95, 100)}
    | {"irregularity_began": (1, 100)},
    "europe-2016-005": CALM
    | {"dstec_rms_tecu": (0, 1.85), "vertical_rms_tecu": (0, 1.55), "median_uive_m": (0, 1.5), "served_pct": (99, 100)}
    | {"irregularity_began": (0, 0)},
}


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
        elif len(files) > 1:
            yield from (
                (f"{network.name} less {lost.name[:4].upper()}", network, set(files) - {lost}) for lost in files
            )


def row(case):
    name, network, files = case
    with tempfile.TemporaryDirectory() as out:
        run_ionocast("process", *files, "--orbits", network / "orbits", "--out", out, timeout_s=3600)
        figures = score(Path(out, "messages.ems"), network)
        events = json.loads(Path(out, "report.json").read_text())["event_counts"]
    limits = {key: span for key, span in BOUNDED.items() if key in figures} | LIMITS.get(name, {})
    values = {key: (figures | events).get(key, 0) for key in limits}
    misses = [
        f"{name}: {key} is {values[key]}" for key, (low, high) in limits.items() if not low <= values[key] <= high
    ]
    figures.setdefault("bounded_pct", f"{figures.get('dstec_bounded_pct')} (dSTEC)")
    return f"| {name} | {' | '.join(str(figures.get(column, '')) for column in COLUMNS)} |", misses


def main():
    print(f"| network | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    missed = []
    with ThreadPoolExecutor(2) as runs:
        for line, misses in runs.map(row, cases("--thinned" in sys.argv)):
            print(line, flush=True)
            missed += misses
    sys.exit("\n".join(missed) or 0)


if __name__ == "__main__":
    main()
