"""Rays of many stations in one table."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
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
    tag_offset_s: FloatArray = field(default_factory=lambda: np.empty(0))
    phase_m: FloatArray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if len(self.tag_offset_s) != len(self):  # format 1 had neither column
            object.__setattr__(self, "tag_offset_s", np.zeros(len(self), np.float32))
        if len(self.phase_m) != len(self):
            object.__setattr__(self, "phase_m", np.full(len(self), np.nan))

    @property
    def begins_arc(self) -> BoolArray:
        """Which rays are the very first sample of their arc, whose level is one code value that nothing confirms."""
        return np.asarray(np.rint(self.gps_s + self.tag_offset_s) <= self.arc)

    @property
    def link(self) -> IntArray:
        """One number for each station and satellite."""
        return self.station.astype(np.int64) * SATELLITE_SLOTS + self.sat

    def newest(self) -> Self:
        """The last ray of each station and satellite. Phase is so precise that earlier ones would add little."""
        return self[len(self) - 1 - np.unique(self.link[::-1], return_index=True)[1]]
