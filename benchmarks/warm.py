"""What a warm start gains on the South American day, in the hours after the service goes live.

The files end half an hour before the streams begin, and every arc starts anew. The slant outlet is scored.
"""

import bisect
from dataclasses import replace

import numpy as np

from ionocast.jobs.correct import correct_rays
from ionocast.jobs.network import open_network
from ionocast.model.slant import SlantGrid
from ionocast.offline import run, station_steps
from ionocast.pipeline import Pipeline
from ionocast.products import Update
from ionocast.research.contestants import Delays
from ionocast.research.truth import read_truth, score_delays
from ionocast.tec.tracker import TecTracker
from tests.support.needs import shared_data

LIVE_HOUR, GAP_S = 14, 1800
SPANS_MIN = (5, 30), (30, 60), (60, 120), (120, 240)


def live_steps(network, from_gps_s, until_gps_s):
    batches = []
    for files in network.stations:
        (recording,) = files.read(until_gps_s + 1, until_gps_s + 0.5)
        observed = recording.observations
        batches.append(TecTracker(recording.station).track(observed[observed.gps_s > from_gps_s], network.orbits))
    for gps_s in np.arange(from_gps_s + 300, until_gps_s + 1, 300):
        blocks = ((one, (one.rays.gps_s > gps_s - 300) & (one.rays.gps_s <= gps_s)) for one in batches)
        yield gps_s, [replace(one, rays=one.rays[rows], until_gps_s=gps_s) for one, rows in blocks]


def slant_grids(steps):
    """As a function of time."""
    times_s, grids, model = [], [], None
    for product in run(Pipeline(), steps):
        is_update = isinstance(product, Update)
        model = product.slant if is_update else model
        times_s.append(product.grid.gps_s if is_update else product.gps_s)
        grids.append(model and SlantGrid.of(product.grid, model))
    return lambda gps_s: grids[bisect.bisect_right(times_s, gps_s) - 1]


def figures(grid_at, rays):
    served = correct_rays(grid_at, rays.gps_s, rays.lat_deg, rays.lon_deg, rays.azimuth_deg, rays.elevation_deg)
    one = score_delays(rays, Delays(served.slant_delay_m, served.sigma_uire_m))
    return (
        f"{one.vertical_rms_tecu:.2f} TECU, {one.median_uive_m:.2f} m, {one.served_pct:.0f} %, {one.bounded_pct:.1f} %"
    )


def main():
    folder = shared_data("networks/southamerica-2020-303")
    truth = read_truth(folder / "truth.csv.gz")
    live_gps_s = truth.gps_s.min() // 86400 * 86400 + 3600 * LIVE_HOUR
    end_gps_s, minutes = live_gps_s + 60 * SPANS_MIN[-1][1], (truth.gps_s - live_gps_s) / 60
    print(f"Vertical RMS, median UIVE, served and bounded, in minutes {SPANS_MIN}")
    for start, files_end_gps_s in ("cold", None), ("warm", live_gps_s - GAP_S), ("unbroken", end_gps_s):
        steps = []
        if files_end_gps_s:
            network = open_network(folder / "obs", folder / "orbits")
            steps += station_steps(network.stations, network.orbits, files_end_gps_s)
        if files_end_gps_s != end_gps_s:
            steps += live_steps(open_network(folder / "obs", folder / "orbits"), live_gps_s, end_gps_s)
        grid_at = slant_grids(steps)
        cells = (figures(grid_at, truth[(minutes >= first) & (minutes < last)]) for first, last in SPANS_MIN)
        print(f"| {start} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
