"""The withheld stations of a comparison, calibrated with no help from any contestant."""

import logging

import numpy as np

from ionocast.errors import InputError
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.time import to_iso
from ionocast.monitoring.scoring import SCORED_ELEVATION_DEG
from ionocast.research.arcs import TrackedNetwork
from ionocast.research.methods import Sardon
from ionocast.research.station_tec import TecTable, calibrate
from ionocast.tec.rays import StationRays

_log = logging.getLogger(__name__)


def withheld_rays(batches: list[StationRays], given: CodeBiases | None, from_gps_s: float) -> TecTable:
    """The rays to score: those that the given biases calibrate, or if there are none, all.

    Missing biases are found by each station alone, with a method that no contestant uses.
    """
    tables: list[TecTable] = []
    for name in sorted({batch.station.name for batch in batches}):
        try:
            table = calibrate(TrackedNetwork.of(b for b in batches if b.station.name == name), Sardon(), given).table
        except InputError as error:
            _log.warning("monitor %s is not scored: %s", name, error)
            continue
        table.arc[:] += tables[-1].arc.max() if tables else 0
        tables.append(table)
    if not tables:
        raise InputError("no monitor gives calibrated slant TEC")
    rays = TecTable.concatenate(tables)
    if rays.biases_given.any():
        for name in np.setdiff1d(rays.station, rays.station[rays.biases_given]):
            _log.warning("monitor %s is not scored: the given biases hold none for its receiver", name)
        rays = rays[rays.biases_given]
    scored = (rays.gps_s >= from_gps_s) & (rays.elevation_deg >= SCORED_ELEVATION_DEG)
    if not scored.any():
        raise InputError(f"the monitors' rays end at {to_iso(rays.gps_s.max())}, before the warm-up does")
    return rays[scored]
