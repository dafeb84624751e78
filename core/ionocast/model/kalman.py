"""A Kalman filter whose states are named by integer keys, so that they can come and go."""

from dataclasses import dataclass

import numpy as np
import scipy

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.model.linear_algebra import (
    add_products,
    inverse,
    inverse_factor,
    mirrored,
    principal_part,
    times_transposed,
)

ABSENT = -1
SCREEN_SIGMAS = 3.5
_FEW_MEASUREMENTS = 0.7  # for each state


def find_keys(keys: IntArray, wanted: IntArray) -> IntArray:
    """The position of each wanted key among the keys, or ABSENT."""
    if not len(keys):
        return np.full(len(wanted), ABSENT)
    order = np.argsort(keys, kind="stable")  # the quicker kind for keys that are nearly in order
    found = order.take(keys[order].searchsorted(wanted), mode="clip")
    return np.where(keys[found] == wanted, found, ABSENT)


def _screened(variance: FloatArray, innovation: FloatArray, predicted_variance: FloatArray) -> FloatArray:
    expected = predicted_variance + variance
    return np.asarray(variance + expected * (np.maximum(1, innovation**2 / (SCREEN_SIGMAS**2 * expected)) ** 2 - 1))


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix that is dense only in its first rows and columns. Its products skip the zeros elsewhere."""

    corner: FloatArray
    rest: "scipy.sparse.csr_array"  # of the whole matrix's shape

    def __matmul__(self, other: FloatArray) -> FloatArray:
        (rows, columns), product = self.corner.shape, np.asarray(self.rest @ other)
        product[:rows] += self.corner @ other[:columns]
        return product

    def dense(self) -> FloatArray:
        """The whole matrix."""
        (rows, columns), whole = self.corner.shape, np.asarray(self.rest.toarray("F"))
        whole[:rows, :columns] += self.corner
        return whole


@dataclass(eq=False)
class Kalman:
    """A Gaussian estimate."""

    keys: IntArray
    mean: FloatArray
    covariance: FloatArray

    def find(self, keys: IntArray) -> IntArray:
        """The index of each state, or ABSENT."""
        return find_keys(self.keys, keys)

    def add(self, keys: IntArray, mean: FloatArray, covariance: FloatArray) -> None:
        """Append states that are independent of those so far."""
        if len(keys):
            known = len(self.keys)
            self.keys, self.mean = np.append(self.keys, keys), np.append(self.mean, mean)
            self.covariance = np.pad(self.covariance, (0, len(keys)))
            self.covariance[known:, known:] = covariance

    def keep(self, kept: BoolArray) -> None:
        """Marginalise the other states out."""
        if not kept.all():
            self.keys, self.mean = self.keys[kept], self.mean[kept]
            self.covariance = principal_part(self.covariance, np.flatnonzero(kept))

    def loosen(self, states: IntArray, variance: float | FloatArray) -> None:
        """Add independent process noise to distinct states."""
        self.covariance[states, states] += variance

    def update(self, design: FloatArray | Design, measured: FloatArray, variance: FloatArray) -> None:
        """Take in independent measurements.

        A measurement beyond SCREEN_SIGMAS loses weight the further out it lies. Both forms of the update work on
        Cholesky factors and keep the covariance exactly symmetric; the cheaper one is used.
        """
        innovation = measured - design @ self.mean
        if len(measured) < _FEW_MEASUREMENTS * len(self.mean):
            self._update_by_innovations(design, innovation, variance)
        else:
            self._update_by_information(design.dense() if isinstance(design, Design) else design, innovation, variance)

    def _update_by_innovations(self, design: FloatArray | Design, innovation: FloatArray, variance: FloatArray) -> None:
        cross = np.asarray(design @ self.covariance, float)
        spread = design @ cross.T
        spread[np.diag_indices_from(spread)] += _screened(variance, innovation, spread.diagonal())
        factor = inverse_factor(spread.T)
        gain = times_transposed(cross.T, factor)
        self.mean = self.mean + gain @ (factor @ innovation)
        self.covariance = mirrored(add_products(np.array(self.covariance.T, float, order="F"), -1.0, gain))

    def _update_by_information(self, design: FloatArray, innovation: FloatArray, variance: FloatArray) -> None:
        # Only a measurement that is far out against its own noise can be far out against the prediction's too.
        far, predicted = innovation**2 > SCREEN_SIGMAS**2 * variance, np.zeros(len(variance))
        predicted[far] = ((design[far] @ self.covariance) * design[far]).sum(1)
        scale = _screened(variance, innovation, predicted) ** -0.5
        weighted, information = design * scale[:, None], inverse(np.array(self.covariance.T, float, order="F"))
        self.covariance = mirrored(inverse(add_products(information, 1.0, weighted.T)))
        self.mean = self.mean + self.covariance @ ((innovation * scale) @ weighted)

    def nudge(self, design: FloatArray, target: FloatArray, variance: float) -> None:
        """Move the mean toward a constraint without claiming to have learnt anything."""
        gain = self.covariance @ design.T
        spread = design @ gain + variance * np.eye(len(target))
        self.mean = self.mean + gain @ np.linalg.solve(spread, target - design @ self.mean)
