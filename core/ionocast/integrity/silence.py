"""Withdrawing the grid points whose stations have fallen silent, or that an operator forbids."""

from dataclasses import dataclass, replace

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray
from ionocast.gnss.geodesy import chords_km
from ionocast.integrity.give import FARTHEST_RAY_KM, FEWEST_RAYS
from ionocast.integrity.monitor import REACH_KM
from ionocast.model.service_area import ServiceArea
from ionocast.sbas.give import NOT_MONITORED_GIVEI
from ionocast.sbas.grid import DO_NOT_USE_CODE, Grid


@dataclass(frozen=True, eq=False)
class Witnesses(Columns):
    """The rays for which a grid's points were called monitored."""

    station: IntArray
    direction: FloatArray  # of the pierce point from the Earth's centre

    def unwatched(self, area: ServiceArea, silent: IntArray) -> BoolArray:
        """The points that are left with too few rays, or without the near ones for which their bound was made small."""
        lost = np.isin(self.station, silent)
        if not lost.any():
            return np.zeros(len(area), bool)
        distance_km = chords_km(area.directions.astype(np.float32), self.direction)
        lost_km, live_km = distance_km[:, lost].min(1), distance_km[:, ~lost]
        too_few = (lost_km < FARTHEST_RAY_KM) & ((live_km < FARTHEST_RAY_KM).sum(1) < FEWEST_RAYS)
        return np.asarray(too_few | ((lost_km < REACH_KM) & ~(live_km < REACH_KM).any(1)))


def withdrawn(grid: Grid, points: BoolArray) -> Grid:
    """The grid with these points not monitored. One that is do-not-use stays so."""
    return replace(grid, givei=np.where(points & grid.usable, NOT_MONITORED_GIVEI, grid.givei).astype(np.uint8))


def forbidden(grid: Grid, points: BoolArray) -> Grid:
    """The grid with these points do-not-use. That includes unmonitored ones, or a wider cell could span them."""
    givei = np.where(points & (grid.givei == NOT_MONITORED_GIVEI), NOT_MONITORED_GIVEI - 1, grid.givei)
    delay_code = np.where(points, DO_NOT_USE_CODE, grid.delay_code)
    return replace(grid, givei=givei.astype(np.uint8), delay_code=delay_code.astype(np.uint16))
