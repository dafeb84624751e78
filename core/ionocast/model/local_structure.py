"""What the stations see beyond the harmonic model, carried from ray to ray by kriging.

Two rays are alike as far as they pass close to each other in each of several layers. So a user near a station shares
its rays' residuals, and one farther off shares those that cross the same plasma from another side.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ionocast.arrays import FloatArray, IntArray, compiled, inner
from ionocast.gnss.geodesy import SEMI_MAJOR_AXIS_M
from ionocast.gnss.shell import SBAS_SHELL_HEIGHT_M
from ionocast.gnss.sightlines import Sightlines
from ionocast.model.harmonics import harmonic_basis
from ionocast.model.linear_algebra import factorised, solved
from ionocast.model.vtec_map import VtecMap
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
_BAND_KM, _BANDS = 100.0, 128  # slices of the Earth along its axis, from the south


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
        _covariances(crossings, covariance)
        noise_tecu2 = variance_tecu2 + NOISE_TECU2 + (NOISE_TECU_PER_ROTI * np.nan_to_num(samples.roti_tecu_min)) ** 2
        known = variance_tecu2 < _WELL_CALIBRATED_TECU2
        gain = _gain(residual_tecu[known], covariance.diagonal()[known], noise_tecu2[known])
        covariance *= gain
        weight = gain * amplitude_tecu * _solved(covariance, noise_tecu2, residual_tecu)
        columns = samples.lat_deg, samples.lon_deg, samples.azimuth_deg, samples.elevation_deg, weight
        return cls(*(column.astype(np.float32) for column in columns))

    def stec_tecu(self, lines: Sightlines, model_tecu: FloatArray) -> FloatArray:
        """What to add to the model's slant TEC along each line."""
        added_tecu = np.zeros(len(lines))
        _sums(_crossings(lines, _amplitude_tecu(lines, model_tecu)), *self._banded, added_tecu)
        return added_tecu

    @functools.cached_property
    def _banded(self) -> tuple[FloatArray, IntArray]:
        """Each layer's weighted crossings from south to north, and where each band begins among them."""
        crossings = _crossings(self, self.weight)
        crossings = np.array([layer[:, layer[2].argsort(kind="stable")] for layer in crossings], order="C")
        edges_km = _BAND_KM * (np.arange(_BANDS + 1) - _BANDS // 2)
        return crossings, np.array([layer[2].searchsorted(edges_km) for layer in crossings])


def compile_slant_and_vtec() -> None:
    """Spend now the seconds that the first slant delay or VTEC message would wait for the compiler and imports."""
    LocalStructure.empty().stec_tecu(Sightlines.empty(), np.empty(0))
    harmonic_basis(np.empty(0), np.empty(0), 0, 0)
    solved(factorised(np.eye(1)), np.ones(1))
    VtecMap(0, 0, 0, (SBAS_SHELL_HEIGHT_M,), np.zeros((1, 1))).stec_tecu(Sightlines.empty())


def _amplitude_tecu(lines: Sightlines, model_tecu: FloatArray) -> FloatArray:
    return AMPLITUDE_TECU + AMPLITUDE_SHARE * np.maximum(model_tecu / lines.obliquity(), 0)


def _gain(residual_tecu: FloatArray, signal_tecu2: FloatArray, noise_tecu2: FloatArray) -> float:
    """How much livelier than usual the residuals are, taken half way, since some of that is their own errors."""
    total_tecu2 = signal_tecu2 + noise_tecu2
    weight, excess_tecu2 = signal_tecu2 / total_tecu2**2, np.minimum(residual_tecu**2, 16 * total_tecu2) - noise_tecu2
    return float(np.clip((weight @ excess_tecu2 + 2) / (weight @ signal_tecu2 + 2), *GAIN_LIMITS) ** 0.5)


def _solved(covariance: FloatArray, noise_tecu2: FloatArray, residual_tecu: FloatArray) -> FloatArray:
    """The kriging weights, from the covariance's upper triangle in single precision.

    A ray that all the others together cannot predict is given more noise, until they can.
    """
    diagonal = np.diag_indices_from(covariance)
    covariance[diagonal] += noise_tecu2 + 1e-4 * covariance[diagonal]  # for the rounding of single precision
    factor = factorised(covariance.copy().T)
    first = solved(factor, residual_tecu).astype(float)
    # The rays before a ray predict it no better than all do, so the factor's diagonal clears most without the inverse.
    suspects = np.flatnonzero(abs(first) * factor.diagonal() > SCREEN_SIGMAS)
    columns = solved(factor, np.arange(len(first))[:, None] == suspects).astype(float)
    precision = columns[suspects, np.arange(len(suspects))]
    excess = first[suspects] ** 2 / precision / SCREEN_SIGMAS**2 - 1
    wild, columns, added_tecu2 = suspects[excess > 0], columns[:, excess > 0], (excess / precision)[excess > 0]
    coupling = columns[wild] + np.diag(1 / added_tecu2)

    def with_added_noise(plain: FloatArray) -> FloatArray:
        """By Woodbury's identity, which needs no second factorisation."""
        return np.asarray(plain - columns @ np.linalg.solve(coupling, plain[wild]))

    # A second round makes up for rounding.
    weight, left_tecu = with_added_noise(first), residual_tecu.astype(float)
    _subtract_product(covariance, weight, left_tecu)
    left_tecu[wild] -= added_tecu2 * weight[wild]
    return weight + with_added_noise(solved(factor, left_tecu).astype(float))


@functools.partial(compiled, reordered=True)
def _subtract_product(upper: FloatArray, vector: FloatArray, total: FloatArray) -> None:
    """Of a symmetric matrix and a vector, in the vector's precision."""
    for line in range(len(upper)):
        row, others, totals = upper[line, line + 1 :], vector[line + 1 :], total[line + 1 :]
        own, product = vector[line], upper[line, line] * vector[line]
        for at in range(len(row)):
            product += row[at] * others[at]
            totals[at] -= row[at] * own
        total[line] -= product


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
    crossings = np.empty((len(LAYER_HEIGHTS_M), 4, len(lines)), np.float32)
    crossings[:, :3] = SEMI_MAJOR_AXIS_M / 1000 * lines.pierce_directions(LAYER_HEIGHTS_M)
    for layer, height_m, share in zip(crossings, LAYER_HEIGHTS_M, LAYER_SHARES, strict=True):
        layer[3] = share**0.5 * lines.obliquity(height_m) * scale
    return crossings


@inner
def _correlation(dx_km: float, dy_km: float, dz_km: float) -> np.float32:
    """Wendland's function at two scales: like Matern's 3/2, but with no exponential and with an end."""
    distance_km, zero, one = np.sqrt(dx_km * dx_km + dy_km * dy_km + dz_km * dz_km), np.float32(0), np.float32(1)
    total = zero
    for reach_km, share in ((WIDE_REACH_KM, 1 - NARROW_SHARE), (NARROW_REACH_KM, NARROW_SHARE)):
        left = max(one - distance_km * np.float32(1 / reach_km), zero)
        total += (left * left) * (left * left) * (distance_km * np.float32(4 * share / reach_km) + np.float32(share))
    return total


@functools.partial(compiled, reordered=True)
def _covariances(crossings: FloatArray, table: FloatArray) -> None:
    """The upper triangle."""
    for line in range(len(table)):
        for layer in range(len(crossings)):
            own, row = crossings[layer], table[line, line:]
            xs, ys, zs, scales = own[0, line:], own[1, line:], own[2, line:], own[3, line:]
            x, y, z, scale = xs[0], ys[0], zs[0], scales[0]
            for at in range(len(row)):
                row[at] += scale * scales[at] * _correlation(x - xs[at], y - ys[at], z - zs[at])


@functools.partial(compiled, reordered=True)
def _sums(first: FloatArray, second: FloatArray, band_starts: IntArray, sums: FloatArray) -> None:
    """Line by line, so that a line's result does not depend on which others come with it."""
    reach = int(WIDE_REACH_KM / _BAND_KM) + 1
    for layer in range(len(first)):
        others, starts = second[layer], band_starts[layer]
        for line in range(len(sums)):
            x, y, z, scale = first[layer, 0, line], first[layer, 1, line], first[layer, 2, line], first[layer, 3, line]
            band = int(z / _BAND_KM + _BANDS // 2) if np.isfinite(z) else 0
            start, end = starts[max(band - reach, 0)], starts[min(band + reach + 1, _BANDS)]
            xs, ys, zs, scales = others[0, start:end], others[1, start:end], others[2, start:end], others[3, start:end]
            total = np.float32(0)
            for at in range(len(xs)):
                total += scales[at] * _correlation(x - xs[at], y - ys[at], z - zs[at])
            sums[line] += scale * total
