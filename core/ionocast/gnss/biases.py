"""Differential code biases, as the filter estimates them and as bias files hold them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, TextArray
from ionocast.gnss.observations import site_code
from ionocast.gnss.time import DAY_S, to_iso

REACH_S = 31 * DAY_S  # monthly files come out early in the next month
DRIFT_NS = 0.5  # in a day; receivers follow their temperature
_PLAINLY_OUTSIDE_S = 3600.0


@dataclass(frozen=True, eq=False)
class CodeBiases(Columns):
    """One row for each satellite or receiver and signal pair, in the sign of Bias-SINEX: first code less second.

    So slant TEC = tecu_per_m * (second code - first code + c * (satellite's bias + receiver's bias)).
    """

    station: TextArray  # "" in a satellite's row
    sat: IntArray  # in a receiver's row: 100 times the system, or one satellite where the bias is its own (GLONASS)
    pair: IntArray
    bias_ns: FloatArray
    sigma_ns: FloatArray

    def of_station(self, name: str) -> BoolArray:
        """The rows of that name, or if there are none, those of its four-character code."""
        own: BoolArray = self.station == name
        return own if own.any() else self.station == site_code(name)


@dataclass(frozen=True, eq=False)
class DatedBiases(CodeBiases):
    """Each row holds from one time up to another, so a bias may have several. With no times, it holds for ever."""

    from_gps_s: FloatArray = field(default_factory=lambda: np.empty(0))
    to_gps_s: FloatArray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if len(self.from_gps_s) != len(self):
            object.__setattr__(self, "from_gps_s", np.full(len(self), -np.inf))
            object.__setattr__(self, "to_gps_s", np.full(len(self), np.inf))

    @classmethod
    def of(cls, biases: CodeBiases) -> Self:
        """The same biases, with their times if they have any."""
        return cls(**vars(biases))

    def gaps_s(self, first_gps_s: float, last_gps_s: float) -> FloatArray:
        """How far each row's interval is from a span of time: zero if they meet."""
        return np.asarray(np.maximum(self.from_gps_s - last_gps_s, first_gps_s + 1e-3 - self.to_gps_s).clip(0))

    def at(self, gps_s: float) -> CodeBiases:
        """For each bias, the last row that holds then, or else the nearest within a month, less certain for that."""
        gap_s = self.gaps_s(gps_s, gps_s)
        rows = np.flatnonzero(gap_s <= REACH_S)
        rows = rows[np.lexsort((-rows, gap_s[rows], self.pair[rows], self.sat[rows], self.station[rows]))]
        is_first = np.arange(len(rows)) == 0
        for column in (self.station[rows], self.sat[rows], self.pair[rows]):
            is_first[1:] |= column[1:] != column[:-1]
        rows = np.sort(rows[is_first])
        sigma_ns = np.hypot(self.sigma_ns[rows], DRIFT_NS * np.sqrt(gap_s[rows] / DAY_S))
        return CodeBiases(self.station[rows], self.sat[rows], self.pair[rows], self.bias_ns[rows], sigma_ns)

    def misdating(self, gps_s: FloatArray) -> str:
        """A warning if one of these times is outside every row's interval, or else nothing."""
        if not len(self):
            return ""
        starts_s, ends_s = np.unique([self.from_gps_s, self.to_gps_s], axis=1)
        times_s = np.unique(gps_s // 600)[:, None] * 600
        gap_s = np.maximum(starts_s - times_s, times_s - ends_s).min(1)
        if gap_s.max(initial=0) <= _PLAINLY_OUTSIDE_S:
            return ""
        first, last = (to_iso(max(one, 0))[:10] for one in (starts_s.min(), min(ends_s.max() - 1, 7e9)))
        result = "those of the nearest day are used" if gap_s.max() <= REACH_S else "the biases are estimated instead"
        day = to_iso(float(times_s[gap_s.argmax(), 0]))[:10]
        return f"the given biases are dated {first} to {last}, and none is of {day}: {result}"
