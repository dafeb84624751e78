"""What is believed of the ionosphere before any data, and how it changes between updates.

The model's states come first in the filter: each shell's coefficients, then the plasmasphere's scale.
"""

import functools

import numpy as np

from ionocast.arrays import FloatArray, compiled
from ionocast.config.pipeline import ModelSettings
from ionocast.gnss.time import DAY_S
from ionocast.model.harmonics import harmonic_basis, harmonic_terms
from ionocast.model.kalman import Kalman

# Pairs are for the main shell, and for each one above it
FIRST_MEAN_TECU = 15.0, 0.0
FIRST_MEAN_SIGMA_TECU = 20.0, 0.0
FIRST_SIGMA_TECU = 18.0, 9.0
FIRST_SLOPE = 3.0, 3.0  # variance falls as (1 + degree) to the minus this
NOISE_SHARE_PER_ROOT_HOUR = 0.2, 0.06  # of the local TEC
NOISE_SLOPE = 2.0, 3.0
MEMORY_S = 4 * 3600.0, 8 * 3600.0
ORDER_SLOPE = 1.0  # structure is longer along the magnetic parallels than across them
UNSYMMETRIC_SHARE = 0.5  # field lines tie the two hemispheres together
EQUATORIAL_EXCESS = 1.0
NOISE_FLOOR_TECU = 3.0
COROTATION = 0.7  # small structure stays with the Earth more than with the Sun
SUN_FIXED_ORDERS = 2
# Few stations can hardly tell it from their own biases, so its prior is firm. Tuned on the eight test networks
PLASMASPHERE_SCALE, PLASMASPHERE_SIGMA = 1.0, 0.25
PLASMASPHERE_MEMORY_S = 10.0 * DAY_S


def _spectrum(settings: ModelSettings, slope: float) -> FloatArray:
    """Each term's share of the variance."""
    degrees, orders = harmonic_terms(settings.degree, settings.highest_order)
    shares = (1.0 + degrees) ** -slope * (1.0 + abs(orders)) ** -ORDER_SLOPE
    shares *= np.where((degrees + orders) % 2, UNSYMMETRIC_SHARE, 1)
    return np.asarray(shares / shares.sum())


def _plasmasphere_prior(settings: ModelSettings) -> tuple[float, float]:
    return (PLASMASPHERE_SCALE, PLASMASPHERE_SIGMA**2) if settings.plasmasphere else (0.0, 1e-10)


def cold_start(settings: ModelSettings) -> Kalman:
    """The model's states before any data."""
    means, variances = [], []
    for shell in range(len(settings.shell_heights_km)):
        kind = min(shell, 1)
        variances.append(FIRST_SIGMA_TECU[kind] ** 2 * _spectrum(settings, FIRST_SLOPE[kind]))
        variances[-1][0] += FIRST_MEAN_SIGMA_TECU[kind] ** 2
        means.append(FIRST_MEAN_TECU[kind] * np.eye(1, len(variances[-1]))[0])
    scale, variance = _plasmasphere_prior(settings)
    mean = np.append(means, scale)
    return Kalman(np.arange(len(mean)), mean, np.diag(np.append(variances, variance)))


@functools.cache
def _quadrature(degree: int, order: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Latitudes, weights and basis of points that integrate products of harmonics over the sphere."""
    sines, weights = np.polynomial.legendre.leggauss(degree + 5)
    meridians = 2 * order + 8
    lat_deg = np.repeat(np.degrees(np.arcsin(sines)), meridians)
    lon_deg = np.tile(np.arange(meridians) * 360 / meridians, len(sines))
    return lat_deg, np.repeat(weights, meridians) / (2 * meridians), harmonic_basis(lat_deg, lon_deg, degree, order)


def predict(kalman: Kalman, settings: ModelSettings, elapsed_s: float, level_tecu: float, gains: FloatArray) -> None:
    """Carry the model's states forward. `gains` multiply the process noise variance of each shell."""
    degrees, orders = harmonic_terms(settings.degree, settings.highest_order)
    terms, shells = len(degrees), len(settings.shell_heights_km)
    modip_deg, weights, basis = _quadrature(settings.degree, settings.highest_order)
    # The ionosphere changes most where there is most of it, and most of all around the magnetic equator.
    map_tecu = basis @ kalman.mean[: shells * terms].reshape(shells, terms).sum(0)
    scale_tecu = 0.7 * map_tecu.clip(0.3 * level_tecu, 2.5 * level_tecu) + 0.3 * level_tecu + NOISE_FLOOR_TECU
    scale_tecu *= (1 + EQUATORIAL_EXCESS * np.exp(-((modip_deg / 35) ** 2))) / (1 + EQUATORIAL_EXCESS / 2)
    weighted = basis.T * np.sqrt(weights * scale_tecu)
    scaling = weighted @ weighted.T

    turn = 2 * np.pi * elapsed_s / DAY_S * COROTATION * np.maximum(abs(orders) - SUN_FIXED_ORDERS, 0)
    turn *= settings.corotation
    partner = np.arange(terms)
    partner[orders > 0], partner[orders < 0] = partner[orders < 0], partner[orders > 0]
    for shell in range(shells):
        kind, states = min(shell, 1), slice(shell * terms, (shell + 1) * terms)
        decay = np.where(degrees, np.exp(-elapsed_s / MEMORY_S[kind]), 1)
        own, other = decay * np.cos(turn), -decay * np.sin(turn) * np.sign(orders)
        kalman.mean[states] = kalman.mean[states] * own + kalman.mean[states][partner] * other
        _turn(kalman.covariance, states.start, own, other, int((orders < 0).sum()))
        hours = MEMORY_S[kind] / 2 * -np.expm1(-2 * elapsed_s / MEMORY_S[kind]) / 3600
        root = scaling * np.sqrt(gains[shell] * hours * _spectrum(settings, NOISE_SLOPE[kind]))
        kalman.covariance[states, states] += NOISE_SHARE_PER_ROOT_HOUR[kind] ** 2 * (root @ root.T)

    state, decay = shells * terms, np.exp(-elapsed_s / PLASMASPHERE_MEMORY_S)
    scale, variance = _plasmasphere_prior(settings)
    kalman.mean[state] = scale + decay * (kalman.mean[state] - scale)
    kalman.covariance[state] *= decay
    kalman.covariance[:, state] *= decay
    kalman.covariance[state, state] += variance * (1 - decay**2)


@compiled
def _turn(covariance: FloatArray, first: int, own: FloatArray, other: FloatArray, pairs: int) -> None:
    """Turn a shell's states in the columns, then in the rows. It ends with `pairs` cosine terms, then their sines."""
    sines, cosines = len(own) - pairs, len(own) - 2 * pairs
    own_share, other_share = own[sines:], other[sines:]
    for row in range(len(covariance)):
        shell = covariance[row, first:]
        for at in range(cosines):
            shell[at] *= own[at]
        one, two = shell[cosines:], shell[sines:]
        for at in range(pairs):
            keep, mix = own_share[at], other_share[at]
            one[at], two[at] = one[at] * keep - two[at] * mix, two[at] * keep + one[at] * mix
    for term in range(cosines):
        one = covariance[first + term]
        for at in range(len(one)):
            one[at] *= own[term]
    for pair in range(pairs):
        one, two = covariance[first + cosines + pair], covariance[first + sines + pair]
        keep, mix = own_share[pair], other_share[pair]
        for at in range(len(one)):
            one[at], two[at] = one[at] * keep - two[at] * mix, two[at] * keep + one[at] * mix
