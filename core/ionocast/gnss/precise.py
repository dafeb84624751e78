"""Orbits and clocks tabulated in SP3 files."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray, compiled
from ionocast.gnss.ephemerides import timeline
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S

_NODES = 10
_LONGEST_STEP_S = 900.0
_LONGEST_WINDOW_S = 5 * 3600.0


@dataclass(frozen=True, eq=False)
class PreciseOrbits(Columns):
    """One row for each satellite and epoch."""

    sat: IntArray
    gps_s: FloatArray
    position_m: FloatArray  # three columns, Earth-fixed
    clock_s: FloatArray  # without relativity; NaN where unknown

    def tidied(self) -> Self:
        """Sorted by satellite and time, each epoch once."""
        return self[np.unique(timeline(self.sat, self.gps_s), return_index=True)[1]]

    @functools.cached_property
    def _windows(self) -> tuple[IntArray, FloatArray]:
        """The timeline, and the barycentric weights of the nodes from each row on."""
        nodes_s = np.lib.stride_tricks.sliding_window_view(self.gps_s, _NODES)
        weights = np.ones(nodes_s.shape)
        for node in range(_NODES):
            apart_s = nodes_s - nodes_s[:, node, None]
            weights /= np.where(apart_s == 0, 1, apart_s)
        return timeline(self.sat, self.gps_s), weights

    def positions_m(self, sat: IntArray, gps_s: FloatArray) -> FloatArray:
        """Polynomial interpolation in tidied rows; NaN far from any."""
        if len(self) < _NODES:
            return np.full((len(sat), 3), np.nan)
        line, weights = self._windows
        first_of, after_of = (np.searchsorted(self.sat, np.arange(SATELLITE_SLOTS), side) for side in ("left", "right"))
        start = np.searchsorted(line, timeline(sat, gps_s), "right") - _NODES // 2
        start = np.maximum(np.minimum(start, after_of[sat] - _NODES), first_of[sat]).clip(0, len(self) - _NODES)
        total_m, norm, nearest_s = np.zeros((len(sat), 3)), np.zeros(len(sat)), np.full(len(sat), np.inf)
        gps_s = np.broadcast_to(gps_s, len(sat)).astype(float)
        _add_nodes(self.gps_s, self.position_m, weights, start, gps_s, total_m, norm, nearest_s)
        last = start + _NODES - 1
        # A daily file ends one step before its day does, and further out the polynomial runs wild.
        window_s = self.gps_s[last] - self.gps_s[start]
        reach_s = np.minimum(window_s / (_NODES - 1), _LONGEST_STEP_S) + 60
        known = (self.sat[start] == sat) & (self.sat[last] == sat) & (nearest_s <= reach_s)
        known &= window_s <= _LONGEST_WINDOW_S
        return total_m / np.where(known, norm, np.nan)[:, None]

    def clocks_s(self, sat: IntArray, gps_s: FloatArray) -> FloatArray:
        """Linear interpolation, plus the periodic relativistic term."""
        if len(self) < _NODES:
            return np.full(len(sat), np.nan)
        after = np.searchsorted(self._windows[0], timeline(sat, gps_s), "right")
        after = np.maximum(after, np.searchsorted(self.sat, sat) + 1)
        after = np.minimum(after, np.searchsorted(self.sat, sat, "right") - 1).clip(1, len(self) - 1)
        step_s = self.gps_s[after] - self.gps_s[after - 1]
        rate = (self.clock_s[after] - self.clock_s[after - 1]) / np.where(step_s > 0, step_s, np.nan)
        # r.v is half the rate of r squared, in any frame that turns about the Earth's centre.
        earlier_m2, later_m2 = ((self.positions_m(sat, gps_s + shift_s) ** 2).sum(1) for shift_s in (-0.5, 0.5))
        relativity_s = -(later_m2 - earlier_m2) / SPEED_OF_LIGHT_M_S**2
        return np.asarray(self.clock_s[after] + rate * (gps_s - self.gps_s[after]) + relativity_s)


@compiled
def _add_nodes(
    nodes_s: FloatArray,
    position_m: FloatArray,
    weights: FloatArray,
    start: IntArray,
    gps_s: FloatArray,
    total_m: FloatArray,
    norm: FloatArray,
    nearest_s: FloatArray,
) -> None:
    """The two sums of the barycentric formula, for the window that begins at each row's `start`."""
    for row in range(len(start)):
        for node in range(start[row], start[row] + _NODES):
            apart_s = gps_s[row] - nodes_s[node]
            term = weights[start[row], node - start[row]] / (1e-12 if apart_s == 0 else apart_s)
            for axis in range(3):
                total_m[row, axis] += term * position_m[node, axis]
            norm[row], nearest_s[row] = norm[row] + term, min(nearest_s[row], abs(apart_s))
