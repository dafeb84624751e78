"""Code biases from a local model of the ionosphere: the solver behind every per-station calibration."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.model.bias_keys import StateKind, bias_keys, datum_of, kind_of
from ionocast.model.biases import RECEIVER_SIGMA_TECU, BiasRows
from ionocast.model.kalman import ABSENT, Kalman, find_keys
from ionocast.network.samples import Samples

_FREE_TERM_TECU = 300.0  # so wide that a fit is least squares in effect
_FREE_SATELLITE_TECU = 30.0
_RAYS_AT_ONCE = 4000
_LEVEL_REPEATS = 10.0  # an arc's rays share its levelling error, so each counts for that much less


def ray_variance_tecu2(samples: Samples, misfit_tecu: FloatArray) -> FloatArray:
    """The variance to give each ray, from the slant TEC that the model is expected to miss."""
    return np.asarray(misfit_tecu**2 + _LEVEL_REPEATS * samples.level_variance_tecu2)


@dataclass(eq=False)
class LocalFit:
    """A Kalman filter over a model's coefficients, which come first, and constant satellite and receiver biases."""

    kalman: Kalman

    @classmethod
    def cold(cls, terms: int) -> Self:
        """Nothing known yet."""
        return cls(Kalman(np.arange(terms), np.zeros(terms), _FREE_TERM_TECU**2 * np.eye(terms)))

    def renew(self, states: IntArray) -> None:
        """Forget these coefficients, and keep what they have taught about the biases."""
        covariance = self.kalman.covariance
        self.kalman.mean[states] = covariance[states] = covariance[:, states] = 0
        self.kalman.loosen(states, _FREE_TERM_TECU**2)

    def update(self, samples: Samples, partials: FloatArray, variance_tecu2: FloatArray, biased: bool = True) -> None:
        """Take in rays. `partials` is slant TEC for a unit of each coefficient. Calibrated rays are not `biased`."""
        kalman, keys = self.kalman, np.array(bias_keys(samples))[: 2 * biased]
        new = np.unique(keys[kalman.find(keys.ravel()).reshape(keys.shape) == ABSENT])
        sigma_tecu = np.where(kind_of(new) == StateKind.SATELLITE, _FREE_SATELLITE_TECU, RECEIVER_SIGMA_TECU)
        kalman.add(new, np.zeros(len(new)), np.diag(sigma_tecu**2))
        parts = -(-len(samples) // _RAYS_AT_ONCE)
        for rows in (slice(part, None, parts) for part in range(parts)):
            design = np.zeros((len(partials[rows]), len(kalman.keys)))
            design[:, : partials.shape[1]] = partials[rows]
            for own in keys[:, rows]:
                design[np.arange(len(design)), kalman.find(own)] = 1
            kalman.update(design, samples.stec_tecu[rows], variance_tecu2[rows])

    def biases_of(self, satellite: IntArray, receiver: IntArray) -> tuple[FloatArray, FloatArray]:
        """The sum of the two biases with these keys, and its variance; NaN where one is unknown."""
        mean, covariance = self.kalman.mean, self.kalman.covariance
        one, other = self.kalman.find(satellite), self.kalman.find(receiver)
        unknown = np.where((one == ABSENT) | (other == ABSENT), np.nan, 0)
        variance = covariance[one, one] + covariance[other, other] + 2 * covariance[one, other]
        return mean[one] + mean[other] + unknown, variance + unknown

    def bias_rows(self, gps_s: float, held: BiasRows | None = None) -> BiasRows:
        """The biases. The satellites of each system and pair sum to zero, unless some were `held` at given values."""
        held, states = held or BiasRows.empty(), np.flatnonzero(kind_of(self.kalman.keys) != StateKind.MODEL)
        keys = self.kalman.keys[states]
        is_satellite, datum = kind_of(keys) == StateKind.SATELLITE, datum_of(keys)
        peers = np.equal.outer(datum, datum) & is_satellite & ~np.isin(datum, datum_of(held.keys))
        shift = np.eye(len(keys)) + np.where(is_satellite, -1, 1)[:, None] * peers / np.maximum(peers.sum(1), 1)
        variance = ((shift @ self.kalman.covariance[np.ix_(states, states)]) * shift).sum(1).clip(0)
        variance[find_keys(keys, held.keys)] = held.variance_tecu2
        return BiasRows(keys, shift @ self.kalman.mean[states], variance, *np.full((2, len(keys)), float(gps_s)))
