"""What ties a signal's phase to its previous epoch: lock times, half cycles, and the rollover of 1004 and 1012."""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, compiled
from ionocast.formats.rtcm.cells import Cells

_ROLLOVER_CYCLES = 1500
_LOCK_SLACK_S = 1.0  # some receivers count lock time in whole seconds


@dataclass(eq=False)
class Continuity:
    """The last epoch of each satellite and signal."""

    keys: IntArray = field(default_factory=lambda: np.zeros(1, np.int64))  # sorted
    last: FloatArray = field(default_factory=lambda: np.zeros((1, 4)))  # time, lock, half cycle, phase less code

    def follow(
        self, gps_s: FloatArray, cells: Cells, legacy: BoolArray, wavelength_m: FloatArray
    ) -> tuple[FloatArray, BoolArray]:
        """Phase in cycles, and whether lock was lost, for cells in time order."""
        keys = 1000 * cells.sat + cells.signal
        slot = self.keys.searchsorted(keys)
        if not np.array_equal(self.keys.take(slot, mode="clip"), keys):
            known, last = self.keys, self.last
            self.keys = np.union1d(known, keys)
            self.last, slot = np.zeros((len(self.keys), 4)), self.keys.searchsorted(keys)
            self.last[self.keys.searchsorted(known)] = last
        phase_cycles, lost_lock = cells.phase_m / wavelength_m, np.zeros(len(cells), bool)
        locks = cells.least_lock_s, cells.most_lock_s, cells.half_cycle
        _follow(self.last, slot, gps_s, *locks, legacy, cells.code_m / wavelength_m, phase_cycles, lost_lock)
        return phase_cycles, lost_lock


@compiled
def _follow(
    lasts: FloatArray,
    slot: IntArray,
    gps_s: FloatArray,
    least_lock_s: FloatArray,
    most_lock_s: FloatArray,
    half_cycle: IntArray,
    legacy: BoolArray,
    code_cycles: FloatArray,
    phase_cycles: FloatArray,
    lost_lock: BoolArray,
) -> None:
    for row in range(len(slot)):
        last = lasts[slot[row]]
        if np.isnan(phase_cycles[row]):
            continue
        if last[0]:
            # Lock time must have grown with the clock, which also finds a loss inside a gap in the data.
            too_short = most_lock_s[row] + _LOCK_SLACK_S < last[1] + gps_s[row] - last[0]
            restarted = most_lock_s[row] <= last[1] or least_lock_s[row] == last[1] == 0
            lost_lock[row] = too_short or restarted or half_cycle[row] != last[2]
        offset_cycles = phase_cycles[row] - code_cycles[row]
        if legacy[row] and not np.isnan(offset_cycles):
            if last[0] and not lost_lock[row]:
                phase_cycles[row] -= np.rint((offset_cycles - last[3]) / _ROLLOVER_CYCLES) * _ROLLOVER_CYCLES
            last[3] = phase_cycles[row] - code_cycles[row]
        last[0], last[1], last[2] = gps_s[row], least_lock_s[row], half_cycle[row]
