"""From the lines of bias files to the bias of every pair of signals on two bands."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ionocast.gnss.biases import REACH_S, DatedBiases
from ionocast.gnss.signals import frequency_hz, pair_id

ABSOLUTE = 0  # in place of the second signal of an observable-specific bias
Interval = tuple[float, float]
ALWAYS: Interval = -math.inf, math.inf
_Values = dict[tuple[int, int], tuple[float, float]]  # bias and sigma, by the two signals


class StatedBias(NamedTuple):
    """One line of a bias file: the first signal's code less the second's."""

    station: str
    sat: int
    first: int
    second: int
    bias_ns: float
    sigma_ns: float


def paired_by_date(entries: Iterable[tuple[Interval, StatedBias]]) -> DatedBiases:
    """The bias of every pair of signals on two bands in each interval, given directly or by adding two entries."""
    known = defaultdict[tuple[str, int], dict[Interval, _Values]](dict)
    for interval, (station, sat, first, second, bias_ns, sigma_ns) in entries:
        own = known[station, sat].setdefault(interval, {})
        own |= {(first, second): (bias_ns, sigma_ns), (second, first): (-bias_ns, sigma_ns)}
    rows = [(*owner, *row) for owner, by_interval in known.items() for row in _owners_rows(by_interval)]
    if not rows:
        return DatedBiases.empty()
    stations, sats, firsts, seconds, *values = map(np.array, zip(*rows, strict=True))
    descending = frequency_hz(sats, firsts, 0 * sats) > frequency_hz(sats, seconds, 0 * sats)
    return DatedBiases(stations, sats, pair_id(firsts, seconds), *values)[descending]


def _owners_rows(by_interval: dict[Interval, _Values]) -> Iterator[tuple[float, ...]]:
    stated = {signals for values in by_interval.values() for signals in values}
    for interval, own in by_interval.items():
        borrowed = {
            signals: value for signals in stated - own.keys() if (value := _lent(by_interval, interval, signals))
        }
        chained = {
            (one[0], other[1]): (one_ns + other_ns, math.hypot(one_sigma_ns, other_sigma_ns))
            for (one, (one_ns, one_sigma_ns)), (other, (other_ns, other_sigma_ns)) in itertools.product(
                (borrowed | own).items(), repeat=2
            )
            if one[1] == other[0] and (one in own or other in own) and (one[0], other[1]) not in borrowed
        }
        yield from ((*signals, *value, *interval) for signals, value in (chained | own).items())


def _lent(
    by_interval: dict[Interval, _Values], wanted: Interval, signals: tuple[int, int]
) -> tuple[float, float] | None:
    """From an interval that spans the wanted one. A bias within one band is steady, so a month's reach serves."""
    is_steady = signals[0] // 100 == signals[1] // 100

    def gap_s(interval: Interval) -> float:
        if interval[0] <= wanted[0] and wanted[1] <= interval[1]:
            return 0.0
        return 1 + max(interval[0] - wanted[1], wanted[0] - interval[1], 0) if is_steady else math.inf

    nearest = min((one for one in reversed(by_interval) if signals in by_interval[one]), key=gap_s)
    return by_interval[nearest][signals] if gap_s(nearest) <= REACH_S else None
