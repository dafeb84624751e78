"""What the tracker remembers between batches: plain float tables that its compiled loops see as named fields."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.satellites import System

Records = NDArray[Any]
FORGET_AFTER_S = 600.0  # a satellite unseen for longer starts afresh

SATELLITE_FIELDS = (
    # The choice of signals
    "seen_s", "rank", "rank_seen_s",
    # The arc, up to its last accepted sample
    "pair", "arc", "samples", "last_s", "phase_tecu", "rate_tecu_s", "miss_tecu2", "flagged_share",
    "wide_lane_cycles", "wide_lane_cycles2", "code_less_phase_tecu", "code_less_phase_tecu2",
    # A doubtful sample, held until the next one explains it
    "held_s", "held_phase_tecu", "held_code_says_slip",
    # Levelling and the rate of TEC, on the thinned epochs
    "level_arc", "level_s", "level_weight", "level_tecu", "level_phase_tecu",
    "rates", "rate_tecu_min", "rate_tecu2_min2",
)  # fmt: skip
SYSTEM_FIELDS = "rank", "rank_seen_s", "code_samples", "code_noise_tecu2", "common_miss_tecu", "relevel_s"
_SATELLITE, _SYSTEM = (np.dtype([(name, float) for name in names]) for names in (SATELLITE_FIELDS, SYSTEM_FIELDS))


@dataclass(eq=False)
class TrackerState:
    """One station's memory. Zeros mean "nothing seen yet"."""

    last_s: float = 0.0  # newest time tag
    interval_s: float = 0.0  # between the newest two
    last_epoch_s: float = 0.0  # newest thinned epoch
    sats: IntArray = field(default_factory=lambda: np.empty(0, np.int16))  # sorted; a row of `by_satellite` each
    by_satellite: FloatArray = field(default_factory=lambda: np.zeros((0, len(SATELLITE_FIELDS))))
    by_system: FloatArray = field(default_factory=lambda: np.zeros((len(System) + 1, len(SYSTEM_FIELDS))))

    @property
    def satellites(self) -> Records:
        """`by_satellite` with named fields."""
        return self.by_satellite.view(_SATELLITE)[:, 0]

    @property
    def systems(self) -> Records:
        """`by_system` with named fields."""
        return self.by_system.view(_SYSTEM)[:, 0]

    def rows_of(self, sat: IntArray) -> IntArray:
        """The row of each satellite, adding rows for new ones."""
        rows = np.searchsorted(self.sats, sat)
        if len(self.sats) and np.array_equal(self.sats.take(rows, mode="clip"), sat):
            return rows
        sats = np.union1d(self.sats, np.flatnonzero(np.bincount(sat))).astype(np.int16)
        table = np.zeros((len(sats), len(SATELLITE_FIELDS)))
        table[np.searchsorted(sats, self.sats)] = self.by_satellite
        self.sats, self.by_satellite = sats, table
        return np.searchsorted(sats, sat)
