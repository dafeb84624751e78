"""The monitors' position errors summed up, in memory that does not grow with time."""

from collections import Counter, defaultdict

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.monitoring.summary import Json
from ionocast.products import PositionScores
from ionocast.sbas.give import GIVE_SIGMAS

_STEP_M, _STEPS = 0.01, 10_000  # a larger figure counts as 100 m
_PERCENTILES = {
    "horizontal_95_m": 95,
    "vertical_95_m": 95,
    "plain_horizontal_95_m": 95,
    "plain_vertical_95_m": 95,
    "median_hpl_m": 50,
    "median_vpl_m": 50,
}
_COUNTS = "epochs", "fixes", "beyond_protection", "ranges", "ranges_within_bound"


class PositionTally:
    """Add each update's scores, then describe them."""

    def __init__(self) -> None:
        self._counts = defaultdict[str, Counter[str]](Counter)
        self._histograms = defaultdict[str, IntArray](lambda: np.zeros((len(_PERCENTILES), _STEPS + 1), np.int32))

    def add(self, scores: PositionScores) -> None:
        """Count them by station."""
        for name in np.unique(scores.positions.station).tolist():
            own, ranges = (
                scores.positions[scores.positions.station == name],
                scores.ranges[scores.ranges.station == name],
            )
            (level_m, up_m), plain_m = _level_and_up_m(own.error_m), _level_and_up_m(own.plain_error_m)
            for histogram, figures_m in zip(
                self._histograms[name], (level_m, up_m, *plain_m, own.hpl_m, own.vpl_m), strict=True
            ):
                np.add.at(
                    histogram, np.ceil(figures_m[np.isfinite(figures_m)] / _STEP_M).clip(0, _STEPS).astype(int), 1
                )
            self._counts[name].update(
                epochs=len(own),
                fixes=int(np.isfinite(own.vpl_m).sum()),
                beyond_protection=int(((level_m > own.hpl_m) | (up_m > own.vpl_m)).sum()),
                ranges=len(ranges),
                ranges_within_bound=int((abs(ranges.error_m) <= GIVE_SIGMAS * ranges.sigma_m).sum()),
            )

    def describe(self) -> list[Json]:
        """One entry for each monitor that has a surveyed marker. Percentiles are rounded up to a centimetre."""
        return [
            {"station": name}
            | {key: self._counts[name][key] for key in _COUNTS}
            | {
                key: _percentile_m(one, share)
                for (key, share), one in zip(_PERCENTILES.items(), histograms, strict=True)
            }
            for name, histograms in sorted(self._histograms.items())
        ]


def _level_and_up_m(error_m: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.hypot(error_m[:, 0], error_m[:, 1]), abs(error_m[:, 2])


def _percentile_m(histogram: IntArray, percent: float) -> float | None:
    below = histogram.cumsum()
    return round(_STEP_M * int(below.searchsorted(below[-1] * percent / 100)), 2) if below[-1] else None
