"""What the stations see beyond the harmonic model, carried from ray to ray by kriging.

Two rays are alike as far as they pass close to each other in each of several layers. So a user near a station shares
its rays' residuals, and one farther off shares those that cross the same plasma from another side.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack

from ionocast.arrays import FloatArray, IntArray, compiled
from ionocast.gnss.geodesy import SEMI_MAJOR_AXIS_M, unit_vectors
from ionocast.gnss.sightlines import Sightlines
from ionocast.network.samples import Samples

# Tuned on the eight test networks. The errors there change by a few per cent between sensible choices.
LAYER_HEIGHTS_M, LAYER_SHARES = (260e3, 360e3, 500e3, 1100e3), (0.25, 0.4, 0.25, 0.1)
WIDE_REACH_KM, NARROW_REACH_KM, NARROW_SHARE = 2700.0, 1000.0, 0.08  # where each correlation has fallen to zero
AMPLITUDE_TECU, AMPLITUDE_SHARE = 0.45, 0.035  # of vertical TEC
NOISE_TECU2, NOISE_TECU_PER_ROTI = 0.35, 2.0  # beyond a ray's calibration
GAIN_LIMITS = 0.2, 4.0
SCREEN_SIGMAS = 3.5
MOST_RAYS = 1200  # the cost grows with their cube
_WELL_CALIBRATED_TECU2 = 9.0


@dataclass(frozen=True, eq=False)
class LocalStructure(Sightlines):
    """Stations' rays, each with the weight that it has in the TEC of any other line."""

    weight: FloatArray

    @classmethod
    def fit(
        cls, samples: Samples, residual_tecu: FloatArray, variance_tecu2: FloatArray, model_tecu: FloatArray
    ) -> Self:
        """From rays' slant residuals against the model, the variance of their calibration, and the model itself."""
        rows = _thinned(samples, variance_tecu2)
        samples, residual_tecu, variance_tecu2 = samples[rows], residual_tecu[rows], variance_tecu2[rows]
        if not len(samples):
            return cls.empty()
        amplitude_tecu = _amplitude_tecu(samples, model_tecu[rows])
        crossings = _crossings(samples, amplitude_tecu)
        covariance = np.zeros((len(samples), len(samples)), np.float32)
        _covariances(crossings, crossings, covariance)
        noise_tecu2 = variance_tecu2 + NOISE_TECU2 + (NOISE_TECU_PER_ROTI * np.nan_to_num(samples.roti_tecu_min)) ** 2
        known = variance_tecu2 < _WELL_CALIBRATED_TECU2
        gain = _gain(residual_tecu[known], covariance.diagonal()[known], noise_tecu2[known])
        weight = gain * amplitude_tecu * _solved(gain * covariance.astype(float), noise_tecu2, residual_tecu)
        columns = samples.lat_deg, samples.lon_deg, samples.azimuth_deg, samples.elevation_deg, weight
        return cls(*(column.astype(np.float32) for column in columns))

    def stec_tecu(self, lines: Sightlines, model_tecu: FloatArray) -> FloatArray:
        """What to add to the model's slant TEC along each line."""
        added_tecu = np.zeros(len(lines))
        _sums(_crossings(lines, _amplitude_tecu(lines, model_tecu)), _crossings(self, self.weight), added_tecu)
        return added_tecu


def compile_local_structure() -> None:
    """Spend now the second that the first slant delay after an install would wait for the compiler."""
    LocalStructure.empty().stec_tecu(Sightlines.empty(), np.empty(0))


def _amplitude_tecu(lines: Sightlines, model_tecu: FloatArray) -> FloatArray:
    return AMPLITUDE_TECU + AMPLITUDE_SHARE * np.maximum(model_tecu / lines.obliquity(), 0)


def _gain(residual_tecu: FloatArray, signal_tecu2: FloatArray, noise_tecu2: FloatArray) -> float:
    """How much livelier than usual the residuals are, taken half way, since some of that is their own errors."""
    total_tecu2 = signal_tecu2 + noise_tecu2
    weight, excess_tecu2 = signal_tecu2 / total_tecu2**2, np.minimum(residual_tecu**2, 16 * total_tecu2) - noise_tecu2
    return float(np.clip((weight @ excess_tecu2 + 2) / (weight @ signal_tecu2 + 2), *GAIN_LIMITS) ** 0.5)


def _solved(covariance: FloatArray, noise_tecu2: FloatArray, residual_tecu: FloatArray) -> FloatArray:
    """The kriging weights. A ray that all the others together cannot predict is given more noise, until they can."""
    diagonal = np.diag_indices_from(covariance)
    covariance[diagonal] += noise_tecu2 + 1e-4 * covariance[diagonal]  # the kernel is rounded to single precision
    factor = cholesky(covariance.T, lower=True, check_finite=False)
    weight = cho_solve((factor, True), residual_tecu, check_finite=False)
    inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    precision = np.einsum("ij,ij->j", inverse, inverse)
    excess = np.maximum(weight**2 / precision / SCREEN_SIGMAS**2 - 1, 0)
    if excess.any():
        covariance[diagonal] += excess / precision
        factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        weight = cho_solve((factor, True), residual_tecu, check_finite=False)
    return np.asarray(weight)


def _thinned(samples: Samples, variance_tecu2: FloatArray) -> IntArray:
    """At most MOST_RAYS rows: the best calibrated ray to each satellite from each cell of stations."""
    order = np.argsort(variance_tecu2, kind="stable")
    kept, cell_deg = order, 0.5
    while len(kept) > MOST_RAYS:
        row, column = ((angle_deg[order] + 360) // cell_deg for angle_deg in (samples.lat_deg, samples.lon_deg))
        cell = (row.astype(np.int64) << 16 | column.astype(np.int64)) << 16 | samples.sat[order]
        kept, cell_deg = order[np.unique(cell, return_index=True)[1]], 1.15 * cell_deg
    return np.sort(kept)


def _crossings(lines: Sightlines, scale: FloatArray) -> FloatArray:
    """By layer, four rows: the ground point under each line's crossing in km, and how much the layer counts in it."""
    layers = [
        [
            *(SEMI_MAJOR_AXIS_M / 1000 * unit_vectors(*lines.pierce_deg(height_m)).T),
            share**0.5 * lines.obliquity(height_m) * scale,
        ]
        for height_m, share in zip(LAYER_HEIGHTS_M, LAYER_SHARES, strict=True)
    ]
    return np.array(layers, np.float32)


@compiled
def _add_covariances(first: FloatArray, line: int, second: FloatArray, row: FloatArray) -> None:
    """Wendland's function at two scales: like Matern's 3/2, but with no exponential and with an end."""
    zero, one, four = np.float32(0), np.float32(1), np.float32(4)
    wide_per_km, narrow_per_km = np.float32(1 / WIDE_REACH_KM), np.float32(1 / NARROW_REACH_KM)
    wide_share, narrow_share = np.float32(1 - NARROW_SHARE), np.float32(NARROW_SHARE)
    for layer in range(len(first)):
        x, y, z, scale = first[layer, 0, line], first[layer, 1, line], first[layer, 2, line], first[layer, 3, line]
        xs, ys, zs, scales = second[layer, 0], second[layer, 1], second[layer, 2], second[layer, 3]
        for other in range(len(row)):
            dx, dy, dz = x - xs[other], y - ys[other], z - zs[other]
            distance_km = np.sqrt(dx * dx + dy * dy + dz * dz)
            wide, narrow = distance_km * wide_per_km, distance_km * narrow_per_km
            a, b = max(one - wide, zero), max(one - narrow, zero)
            a, b = a * a, b * b
            shared = wide_share * a * a * (four * wide + one) + narrow_share * b * b * (four * narrow + one)
            row[other] += scale * scales[other] * shared


@compiled
def _covariances(first: FloatArray, second: FloatArray, table: FloatArray) -> None:
    for line in range(len(table)):
        _add_covariances(first, line, second, table[line])


@compiled
def _sums(first: FloatArray, second: FloatArray, sums: FloatArray) -> None:
    """Line by line, so that a line's result does not depend on which others come with it."""
    row = np.empty(second.shape[2], np.float32)
    for line in range(len(sums)):
        row[:] = 0
        _add_covariances(first, line, second, row)
        total = 0.0
        for other in range(len(row)):
            total += row[other]
        sums[line] = total
