"""Scores of the default settings at the withheld sites of every test network.

It fails if a bound does not hold, if a whole network passes its limits, or if `ionocast score` disagrees with the
independent scorer. It also draws the plots of docs/accuracy.md. With --thinned: each real network less each one of its
stations and cut to its two farthest apart, and three draws of 12 from each simulated one.
"""

import itertools
import json
import math
import random
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.plots import draw_plots
from ionocast.files.recordings import find_stations
from ionocast.gnss.shell import pierce_point_deg
from ionocast.jobs.score import score as score_own
from ionocast.research.contestants import Delays
from ionocast.research.truth import score_delays
from tests.support.needs import run_ionocast, shared_data
from tests.support.scoring import RELATIVE, score, score_slant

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
PLOTTED, AGREEMENT = "southamerica-2020-303", 0.01
SCORED_LAT_DEG = 55  # the independent scorer leaves out pierce points beyond it
# The least and the most of a figure, or of a count of events in report.json
BOUNDED = {"bounded_pct": (99.9, 100), "dstec_bounded_pct": (99.9, 100), "worst_error_sigmas": (0, 5.33)}
SLANT_MOST = {  # vertical and dSTEC RMS in TECU, and median UIVE in m
    "southamerica-2020-303": (1.3, 2.35, 1.45),
    "europe-2016-005": (1.15, 1.08, 0.85),
    "europe-2025-290": (0, 1.15, 1.2),
    "iberia-2008-148": (0, 0.73, 0.85),
    "belem-2024-010": (3.25, 5.5, 3.5),
    "usa-2003-303": (0, 14.9, 15),
    "simulated-quiet": (0.43, 0.8, 0.6),
    "simulated-active": (1.1, 2.4, 1.1),
}
CALM = {"station_set_aside": (0, 0), "storm_began": (0, 0)}
LIMITS = {
    "belem-2024-010": {"median_uive_m": (0, 4.5), "lpv200_available_pct": (80, 100)},
    "southamerica-2020-303": CALM
    | {"dstec_rms_tecu": (0, 2.9), "vertical_rms_tecu": (0, 3.0), "median_uive_m": (0, 2.4), "served_pct": (95, 100)}
    | {"irregularity_began": (1, 100), "alert": (0, 2)},
    "europe-2016-005": CALM
    | {"dstec_rms_tecu": (0, 1.85), "vertical_rms_tecu": (0, 1.55), "median_uive_m": (0, 1.5), "served_pct": (99, 100)}
    | {"irregularity_began": (0, 0)},
}


def farthest_pair(files):
    pairs = itertools.combinations(find_stations(files), 2)
    pair = max(pairs, key=lambda two: math.dist(*(one.station.position_m for one in two)))
    return [path for one in pair for _, path in one.files]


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
            if len(files) > 2:
                yield f"{network.name}, two farthest", network, farthest_pair(files)


def rows(case):
    name, network, files = case
    with tempfile.TemporaryDirectory() as out:
        markers = ["--stations", network / "stations.csv"] * (name == PLOTTED)
        run_ionocast("process", *files, "--orbits", network / "orbits", *markers, "--out", out, timeout_s=3600)
        grid, slant = score(Path(out, "messages.ems"), network), score_slant(Path(out), network)
        relative = network.name.startswith(RELATIVE)
        own = score_own(Path(out), network / "truth.csv.gz", relative=relative) if name == network.name else None
        if own and name == PLOTTED:
            draw_plots(Path(out), own)
        events = json.loads(Path(out, "report.json").read_text())["event_counts"]
    keys = "vertical_rms_tecu", "dstec_rms_tecu", "median_uive_m"
    slant_limits = {key: (0, most) for key, most in zip(keys, SLANT_MOST.get(name, ()), strict=False)}
    limits = {"grid": LIMITS.get(name, {}), "slant": slant_limits}
    return [
        row(f"{name}, {outlet}", figures, limits[outlet], own and on_the_same_rays(own, outlet, relative))
        for outlet, figures in (("grid", grid | events), ("slant", slant))
    ]


def on_the_same_rays(scored, outlet, relative):
    rays, delays = scored.truth, scored.delays[outlet]
    pierce_lat_deg, _ = pierce_point_deg(rays.lat_deg, rays.lon_deg, rays.azimuth_deg, rays.elevation_deg)
    kept = abs(pierce_lat_deg) < SCORED_LAT_DEG
    return score_delays(rays[kept], Delays(delays.delay_m[kept], delays.sigma_m[kept]), relative=relative)


def row(name, figures, limits, own):
    limits = {key: span for key, span in BOUNDED.items() if key in figures} | limits
    misses = [
        f"{name}: {key} is {figures.get(key, 0)}"
        for key, (low, high) in limits.items()
        if not low <= figures.get(key, 0) <= high
    ]
    misses += [
        f"{name}: {key} is {figures[key]}, but {getattr(own, key)} by `ionocast score`"
        for key in COLUMNS
        if own and key in figures and not math.isclose(figures[key], getattr(own, key), rel_tol=AGREEMENT)
    ]
    figures.setdefault("bounded_pct", f"{figures.get('dstec_bounded_pct')} (dSTEC)")
    return f"| {name} | {' | '.join(str(figures.get(column, '')) for column in COLUMNS)} |", misses


def main():
    print(f"| network | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    missed = []
    with ThreadPoolExecutor(2) as runs:
        for line, misses in itertools.chain.from_iterable(runs.map(rows, cases("--thinned" in sys.argv))):
            print(line, flush=True)
            missed += misses
    sys.exit("\n".join(missed) or 0)


if __name__ == "__main__":
    main()
