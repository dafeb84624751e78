"""A table of rays, answered by the slant outlet."""

import itertools
from collections import Counter
from pathlib import Path

import numpy as np

from ionocast.errors import InputError
from ionocast.files.tables import RAY_RANGES, csv_lines, read_table
from ionocast.files.writing import write_whole
from ionocast.jobs.correct import correct_rays
from ionocast.user.interpolation import Outcome
from ionocast.user.single_frequency import GridSource

_HEIGHT_RANGE_M = -1000, 50_000
_ADDED = "status", "slant_delay_m", "sigma_m"


def answer_table(rays: Path, grids: GridSource, out: Path) -> Counter[str]:
    """Write the same rows with each ray's status, delay and sigma at L1 added, and count them by status."""
    table = read_table(rays, list(RAY_RANGES))
    if taken := [name for name in _ADDED if table.has(name)]:
        raise InputError(f"{rays}: it has a column {taken[0]} already, which the answers need")
    gps_s, lat_deg, lon_deg, azimuth_deg, elevation_deg = (
        table.numbers(name, *span) for name, span in RAY_RANGES.items()
    )
    height_m = table.numbers("height_m", *_HEIGHT_RANGE_M) if table.has("height_m") else 0.0
    found = correct_rays(grids, gps_s, lat_deg, lon_deg, azimuth_deg, elevation_deg, height_m=height_m)
    statuses = [Outcome(outcome).name.lower() for outcome in found.outcome.tolist()]
    figures = zip(found.slant_delay_m.tolist(), (np.ceil(1e4 * found.sigma_uire_m) / 1e4).tolist(), strict=True)
    rows = (
        [*row, status, *(f"{value:.4f}" if status == "ok" else "" for value in values)]
        for row, status, values in zip(table.rows, statuses, figures, strict=True)
    )
    write_whole({out: csv_lines(itertools.chain([[*table.header, *_ADDED]], rows))})
    return Counter(statuses)
