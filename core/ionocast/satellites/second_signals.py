"""The bias of each satellite's second code, which a dual-frequency receiver needs."""

import numpy as np

from ionocast.arrays import IntArray
from ionocast.gnss.satellites import system_of
from ionocast.gnss.signals import frequency_hz, tecu_per_m
from ionocast.model.bias_keys import satellite_keys
from ionocast.model.estimator import Estimator
from ionocast.model.kalman import ABSENT, find_keys
from ionocast.network.samples import Samples
from ionocast.satellites.broadcast import is_first_signal
from ionocast.satellites.corrections import SecondSignals

_SETTLED_TECU = 5.0  # with the datum that a system's biases share, which the receiver's own bias takes up


def second_signals(estimator: Estimator, samples: Samples, sat: IntArray) -> SecondSignals:
    """One signal for each system: the one that most rays have. Biases of two pairs have no common datum."""
    samples, pair = samples[is_first_signal(samples.sat, samples.pair)], np.zeros(len(sat), np.int64)
    for system in np.unique(system_of(samples.sat)):
        pairs, counts = np.unique(samples.pair[system_of(samples.sat) == system], return_counts=True)
        pair[system_of(sat) == system] = pairs[counts.argmax()]
    biases = estimator.biases.rows
    row = find_keys(biases.keys, satellite_keys(sat, pair))
    known = np.flatnonzero(row != ABSENT)
    known = known[biases.variance_tecu2[row[known]] < _SETTLED_TECU**2]
    sat, signals = sat[known], np.divmod(pair[known], 1000)
    first_hz, second_hz = (frequency_hz(sat, signal, 0 * sat) for signal in signals)
    return SecondSignals(sat, signals[1], biases.value_tecu[row[known]] / tecu_per_m(first_hz, second_hz))
