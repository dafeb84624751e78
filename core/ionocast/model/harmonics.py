"""Real spherical harmonics, fully normalised and without the Condon-Shortley sign, as in IGS-SSR."""

import functools

import numpy as np

from ionocast.arrays import FloatArray, IntArray


@functools.cache
def harmonic_terms(degree: int, order: int) -> tuple[IntArray, IntArray]:
    """Degree and order of each term: cosine terms with order outermost, then sine terms, whose order is negated."""
    cosines = [(n, m) for m in range(order + 1) for n in range(m, degree + 1)]
    degrees, orders = np.array(cosines + [(n, -m) for n, m in cosines if m]).T
    return degrees, orders


def harmonic_basis(lat_deg: FloatArray, lon_deg: FloatArray, degree: int, order: int) -> FloatArray:
    """Each term (columns, as in `harmonic_terms`) at each point (rows)."""
    lat, lon = np.radians(lat_deg, dtype=float), np.radians(lon_deg, dtype=float)
    sine, cosine = np.sin(lat), np.cos(lat)
    terms = len(harmonic_terms(degree, order)[0])
    sine_offset = (terms - degree - 1) // 2
    basis = np.empty((terms, len(lat)))
    sectoral, row = np.ones_like(lat), 0
    for m in range(order + 1):
        if m:
            sectoral = sectoral * cosine * np.sqrt(3 if m == 1 else (2 * m + 1) / (2 * m))
        rows = basis[row : row + degree + 1 - m]
        rows[0] = sectoral
        for k, n in enumerate(range(m + 1, degree + 1), 1):
            rows[k] = np.sqrt((4 * n * n - 1) / (n * n - m * m)) * sine * rows[k - 1]
            if k > 1:
                rows[k] -= np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * (n * n - m * m))) * rows[k - 2]
        if m:
            np.multiply(rows, np.sin(m * lon), out=basis[row + sine_offset : row + sine_offset + len(rows)])
            rows *= np.cos(m * lon)
        row += len(rows)
    return basis.T
