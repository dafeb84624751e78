"""Levelled slant TEC: what ingest sends to the estimator."""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray
from ionocast.gnss.observations import Station

EPOCH_S = 30  # rays are thinned to multiples of this


@dataclass(frozen=True, eq=False)
class Rays(Columns):
    """One row for each epoch and satellite of one station, in time order.

    `stec_tecu` is true slant TEC plus the code biases of satellite and receiver plus the levelling error.
    """

    gps_s: FloatArray  # a multiple of EPOCH_S, except in interim rays
    sat: IntArray
    pair: IntArray  # the two signals: see gnss.signals.pair_id
    channel: IntArray  # GLONASS frequency channel; 0 for other systems
    arc: IntArray  # GPS second at which this run of unbroken phase began
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    stec_tecu: FloatArray  # phase levelled to the arc's code so far
    level_tecu: FloatArray  # what levelling added: `stec_tecu - level_tecu` is pure phase along an arc
    level_variance_tecu2: FloatArray
    roti_tecu_min: FloatArray  # standard deviation of the recent rate of TEC; NaN until it is known
    code_m: FloatArray  # pseudorange of the first signal, for differential corrections
    tag_offset_s: FloatArray  # the receiver's time tag for `code_m`, less `gps_s`
    range_m: FloatArray  # distance to where the satellite is at that tag, to check the station's position
    code_noise_tecu: FloatArray  # recent scatter of code about phase in this station and system, at the zenith
    phase_m: FloatArray = field(default_factory=lambda: np.empty(0))  # of the first signal, at the same tag

    def __post_init__(self) -> None:
        if len(self.phase_m) != len(self.gps_s):  # format 1 had no such column
            object.__setattr__(self, "phase_m", np.full(len(self.gps_s), np.nan))


@dataclass(frozen=True, eq=False)
class StationRays:
    """One station's rays over a stretch of time."""

    station: Station
    rays: Rays
    until_gps_s: float  # the station has sent all it has up to this time
    slips: int = 0  # cycle slips found in the stretch
    problem: str = ""  # why there are no rays, if the cause is known: no position, one frequency, no orbits
