"""A batch of 10,000 rays through POST /v1/slant, and what the slant state costs to keep.

    python -m benchmarks.slant [STATIONS...]

The state is that of simulated stations on four constellations. The peer is the same batch through POST /v1/correction.
"""

import json
import statistics
import sys
import tempfile
import time

import numpy as np

from ionocast.files.slant_log import slant_record
from ionocast.packing import pack
from ionocast.simulation.generator import DEFAULT_SYSTEMS
from ionocast.simulation.network import reference_stations
from tests.support.runs import Run, generator, tracked
from tests.support.service import running_service

RAYS, UPDATES_A_DAY = 10_000, 288
NAMES = "lat_deg", "lon_deg", "azimuth_deg", "elevation_deg"


def median_s(service, path, body):
    times_s = []
    for _ in range(6):
        started_s = time.perf_counter()
        reply = service.http.post(path, content=body, headers={"Content-Type": "application/json"})
        times_s.append(time.perf_counter() - started_s)
    assert reply.text.count('"ok"') > 0.9 * RAYS
    return statistics.median(times_s[1:])


def main(counts):
    rays = np.random.default_rng(0).uniform((-25, -70, 0, 10), (-5, -45, 360, 90), (RAYS, 4))
    body = json.dumps({"rays": [dict(zip(NAMES, ray, strict=True)) for ray in rays.tolist()]})
    print("stations  slant s  grid s  ratio  Redis MB a day  slant.bin MB a day")
    for count in counts:
        update = Run.of(tracked(generator(reference_stations(count), systems=DEFAULT_SYSTEMS), 0.34)).updates[-1]
        with tempfile.TemporaryDirectory() as folder, running_service(folder) as service:
            service.publish(update)
            slant_s, grid_s = (median_s(service, path, body) for path in ("/v1/slant", "/v1/correction"))
        # The grid's two columns are kept in the update and again in the journal
        columns = [*update.slant_terms_m.values(), *[update.grid.slant_sigma_m, update.grid.model_vtec_tecu] * 2]
        redis_mb = UPDATES_A_DAY * (len(pack(update.slant)) + sum(column.nbytes for column in columns)) / 1e6
        disk_mb = UPDATES_A_DAY * len(slant_record(update)) / 1e6
        print(
            f"{count:8} {slant_s:8.2f} {grid_s:7.2f} {slant_s / grid_s:6.2f} {redis_mb:15.1f} {disk_mb:19.1f}",
            flush=True,
        )
    print("target: under 0.5 s with 50 stations, and under 2 s with 500")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [50, 500])
