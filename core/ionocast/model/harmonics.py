"""Real spherical harmonics, fully normalised and without the Condon-Shortley sign, as in IGS-SSR."""

import functools

import numpy as np

from ionocast.arrays import FloatArray, IntArray, compiled, inner

_POINTS_AT_ONCE = 512  # their work stays in the processor's nearest cache


@functools.cache
def harmonic_terms(degree: int, order: int) -> tuple[IntArray, IntArray]:
    """Degree and order of each term: cosine terms with order outermost, then sine terms, whose order is negated."""
    cosines = [(n, m) for m in range(order + 1) for n in range(m, degree + 1)]
    degrees, orders = np.array(cosines + [(n, -m) for n, m in cosines if m]).T
    return degrees, orders


def harmonic_basis(lat_deg: FloatArray, lon_deg: FloatArray, degree: int, order: int) -> FloatArray:
    """Each term (columns, as in `harmonic_terms`) at each point (rows)."""
    basis = np.empty((len(harmonic_terms(degree, order)[0]), len(lat_deg)))
    _fill_basis(_waves(np.asarray(lat_deg, float), np.asarray(lon_deg, float)), degree, order, basis)
    return basis.T


def harmonic_sum(
    coefficients: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray, degree: int, order: int
) -> FloatArray:
    """The series at each point: `harmonic_basis(...) @ coefficients`, without the cost of forming the basis."""
    if len(coefficients) != len(harmonic_terms(degree, order)[0]):
        raise ValueError(f"{len(coefficients)} coefficients are not those of degree {degree} and order {order}")
    sums = np.zeros(len(lat_deg))
    _add_series(_waves(lat_deg, lon_deg), degree, order, np.array(coefficients, float), sums)
    return sums


def _waves(lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """Four rows: the sine and cosine of the latitude, then of the longitude. They are as precise as the angles."""
    lat, lon, waves = np.radians(lat_deg), np.radians(lon_deg), np.empty((4, len(lat_deg)))
    waves[0], waves[1], waves[2], waves[3] = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    return waves


@inner
def _raise_order(waves: FloatArray, first: int, m: int, real: FloatArray, imaginary: FloatArray) -> None:
    """From order m - 1 to m: the Legendre function of degree m, times the cosine and the sine of m longitudes."""
    growth = np.sqrt(3.0 if m == 1 else (2 * m + 1) / (2 * m))
    cosine, lon_sine, lon_cosine = waves[1, first:], waves[2, first:], waves[3, first:]
    for at in range(len(real)):
        x, y = growth * cosine[at] * lon_cosine[at], growth * cosine[at] * lon_sine[at]
        real[at], imaginary[at] = real[at] * x - imaginary[at] * y, real[at] * y + imaginary[at] * x


@inner
def _recurrence(n: int, m: int) -> tuple[float, float]:
    """The a and b of P(n) = a sin(lat) P(n - 1) - b P(n - 2). An order starts from P(m - 1) = 0 and P(m - 2) = 1."""
    if n == m:
        return 0.0, -1.0
    squares = n * n - m * m
    return np.sqrt((4 * n * n - 1) / squares), np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * squares))


@compiled
def _fill_basis(waves: FloatArray, degree: int, order: int, basis: FloatArray) -> None:
    sine = waves[0]
    real, imaginary, last, before = np.ones(len(sine)), np.zeros(len(sine)), np.empty(len(sine)), np.empty(len(sine))
    row, sine_offset = 0, (len(basis) - degree - 1) // 2
    for m in range(order + 1):
        if m:
            _raise_order(waves, 0, m, real, imaginary)
        for at in range(len(sine)):
            last[at], before[at] = 0.0, 1.0
        for n in range(m, degree + 1):
            a, b = _recurrence(n, m)
            for at in range(len(sine)):
                last[at], before[at] = a * sine[at] * last[at] - b * before[at], last[at]
                basis[row, at] = last[at] * real[at]
            for at in range(len(sine) if m else 0):
                basis[row + sine_offset, at] = last[at] * imaginary[at]
            row += 1


@compiled
def _add_series(waves: FloatArray, degree: int, order: int, coefficients: FloatArray, sums: FloatArray) -> None:
    sine_offset = (len(coefficients) - degree - 1) // 2
    for first in range(0, len(sums), _POINTS_AT_ONCE):
        total = sums[first : first + _POINTS_AT_ONCE]
        sine, count, row = waves[0, first:], len(total), 0
        real, imaginary, last, before = np.ones(count), np.zeros(count), np.empty(count), np.empty(count)
        for m in range(order + 1):
            if m:
                _raise_order(waves, first, m, real, imaginary)
            for at in range(count):
                last[at], before[at] = 0.0, 1.0
            for n in range(m, degree + 1):
                (a, b), c, s = _recurrence(n, m), coefficients[row], coefficients[row + sine_offset] if m else 0.0
                for at in range(count):
                    last[at], before[at] = a * sine[at] * last[at] - b * before[at], last[at]
                    total[at] += last[at] * (c * real[at] + s * imaginary[at])
                row += 1
