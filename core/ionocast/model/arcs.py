"""Levelling errors as states of the filter.

With its error as a state, an arc gives the filter the millimetre precision of its phase, and the change of obliquity
along it reveals the absolute level. That matters on a sparse network. On a dense one the errors average out, and are
treated as noise.
"""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray, is_among
from ionocast.model.bias_keys import StateKind, arc_keys, kind_of
from ionocast.model.kalman import ABSENT, Kalman, find_keys
from ionocast.network.samples import Samples

MOST_ARCS = 350
LEVEL_INFLATION = 1.0
WALK_SHARE = 0.005  # of slant TEC in an update: structure too fine for the model drifts in and out of an arc


@dataclass(frozen=True, eq=False)
class ArcRows(Columns):
    """The levelling of each arc in the filter, as of its last update."""

    keys: IntArray
    level_tecu: FloatArray
    variance_tecu2: FloatArray


@dataclass(eq=False)
class Arcs:
    """Keeps the filter's arc states in step with the arcs in view."""

    rows: ArcRows = field(default_factory=ArcRows.empty)

    def advance(self, kalman: Kalman, samples: Samples, level_tecu: float) -> tuple[IntArray, FloatArray, FloatArray]:
        """Renew the states, and return what the code since the last update measures: keys, values and variances."""
        keys, variance = arc_keys(samples), LEVEL_INFLATION * samples.level_variance_tecu2
        kalman.keep((kind_of(kalman.keys) != StateKind.ARC) | is_among(kalman.keys, keys))
        row = find_keys(self.rows.keys, keys)
        old = row != ABSENT
        new = ~old & (len(samples) <= MOST_ARCS)
        kalman.add(keys[new], np.zeros(new.sum()), np.diag(variance[new]))

        before, states = self.rows[row[old]], kalman.find(keys[old])
        shift_tecu = samples.level_tecu[old] - before.level_tecu
        kalman.mean[states] += shift_tecu
        kalman.loosen(states, (WALK_SHARE * level_tecu * samples.obliquity()[old]) ** 2)
        # The level is a running mean, so the new code alone is the new mean with the old one taken out.
        variance[old] = np.minimum(variance[old], 0.999 * before.variance_tecu2)
        new_code_tecu2 = 1 / (1 / variance[old] - 1 / before.variance_tecu2)
        self.rows = ArcRows(keys, samples.level_tecu, variance)[old | new]
        return keys[old], -shift_tecu * new_code_tecu2 / before.variance_tecu2, new_code_tecu2

    def errors(self, kalman: Kalman, samples: Samples) -> tuple[FloatArray, FloatArray]:
        """The levelling error of each sample, as far as it is known, and its variance."""
        error_tecu, variance = np.zeros(len(samples)), LEVEL_INFLATION * samples.level_variance_tecu2
        row = find_keys(self.rows.keys, arc_keys(samples))
        known, states = row != ABSENT, kalman.find(self.rows.keys)
        row = row[known]
        error_tecu[known] = kalman.mean[states][row] + samples.level_tecu[known] - self.rows.level_tecu[row]
        variance[known] = kalman.covariance.diagonal()[states][row]
        return error_tecu, variance
