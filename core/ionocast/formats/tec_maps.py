"""The model's own vertical TEC as IONEX, on the shell and at the spacing that programs for TEC expect."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.formats.ionex_writer import MapLayout, axes_around, map_lines
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.geodesy import wrap_deg
from ionocast.gnss.sightlines import zeniths
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.model.slant import SlantGrid
from ionocast.sbas.cells import mask_of
from ionocast.sbas.grid import Status

SHELL_HEIGHT_M, STEP_DEG = 450e3, 2.5
_COMMENTS = (
    "Real-time vertical TEC of the three-dimensional model, with",
    "no offset for positioning. Epochs are GPS time. RMS is the",
    "sigma that bounds it. 9999 is outside the service area, not",
    "monitored, or do-not-use.",
    "Not certified for safety-of-life use.",
)


def tec_map_lines(grids: Sequence[SlantGrid], biases: CodeBiases) -> Iterator[str]:
    """A TEC map and an RMS map at the time of each grid, wherever the slant outlet would serve a ray straight up."""
    (north, *_, south), (west, *_, east) = axes_around(grids)
    lat_deg, lon_deg = np.arange(north, south - 1, -STEP_DEG), np.arange(west, east + 1, STEP_DEG)
    nodes_deg = np.repeat(lat_deg, len(lon_deg)), wrap_deg(np.tile(lon_deg, len(lat_deg)))

    def rms_tecu(grid: SlantGrid) -> FloatArray:
        point, weight = mask_of(grid).weights(*nodes_deg, grid.status != Status.NOT_MONITORED)
        variance_m2 = np.where(grid.usable, grid.variances_m2(slant=True), np.nan)[point]
        return np.asarray(np.sqrt(np.where(abs(weight) < 1e-9, 0, weight * variance_m2).sum(1)) / L1_M_PER_TECU)

    def tec_tecu(grid: SlantGrid, rms_map_tecu: FloatArray) -> FloatArray:
        served, values_tecu = np.isfinite(rms_map_tecu), np.full(len(rms_map_tecu), np.nan)
        values_tecu[served] = grid.model.stec_tecu(zeniths(*nodes_deg)[served], grid.gps_s)
        return values_tecu

    layout = MapLayout([grid.gps_s for grid in grids], lat_deg, lon_deg, SHELL_HEIGHT_M, _COMMENTS)
    first, second = itertools.tee(map(rms_tecu, grids))  # lazily, as the lines are asked for
    return map_lines(layout, map(tec_tecu, grids, first), second, biases)
