"""Rays of many stations in one table."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.sightlines import Sightlines


@dataclass(frozen=True, eq=False)
class Samples(Sightlines):
    """Rays by station number, then time, then satellite. Columns are those of tec.rays.Rays."""

    station: IntArray  # its number in the roster
    gps_s: FloatArray
    sat: IntArray
    pair: IntArray
    channel: IntArray
    arc: IntArray
    stec_tecu: FloatArray
    level_tecu: FloatArray
    level_variance_tecu2: FloatArray
    roti_tecu_min: FloatArray
    code_m: FloatArray
    range_m: FloatArray
    code_noise_tecu: FloatArray

    @property
    def link(self) -> IntArray:
        """One number for each station and satellite."""
        return self.station.astype(np.int64) * SATELLITE_SLOTS + self.sat

    def newest(self) -> Self:
        """The last ray of each station and satellite. Phase is so precise that earlier ones would add little."""
        return self[len(self) - 1 - np.unique(self.link[::-1], return_index=True)[1]]
