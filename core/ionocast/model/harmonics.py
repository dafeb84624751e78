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


@functools.cache
def _latitude_waves(degree: int, order: int) -> FloatArray:
    """Each term's Legendre function as a series in cos(k colatitude) and sin(k colatitude), which is exact."""
    degrees, orders = harmonic_terms(degree, order)
    lat_deg = np.linspace(-90, 90, 4 * degree + 3)
    cosine_column = {term: column for column, term in enumerate(zip(degrees, orders, strict=True))}
    columns = [cosine_column[term] for term in zip(degrees, abs(orders), strict=True)]
    legendre = harmonic_basis(lat_deg, 0 * lat_deg, degree, order)[:, columns]
    waves = _waves(90 - lat_deg, degree).T
    series = np.zeros((2 * degree + 2, len(degrees)))
    for parity, half in enumerate((slice(degree + 1), slice(degree + 1, None))):
        terms = orders % 2 == parity
        series[half, terms] = np.linalg.lstsq(waves[:, half], legendre[:, terms], rcond=None)[0]
    return series


def _waves(angle_deg: FloatArray, highest: int) -> FloatArray:
    """Rows cos(k angle) for k = 0 to highest, then sin(k angle) likewise."""
    powers = np.ones((highest + 1, len(angle_deg)), complex)
    angle = np.radians(angle_deg)
    turn = np.cos(angle) + 1j * np.sin(angle)
    for k in range(highest):
        np.multiply(powers[k], turn, out=powers[k + 1])
    return np.vstack([powers.real, powers.imag])


def harmonic_sum(
    coefficients: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray, degree: int, order: int
) -> FloatArray:
    """The series at each point: `harmonic_basis(...) @ coefficients`, without the cost of forming the basis."""
    orders = harmonic_terms(degree, order)[1]
    longitude_wave = np.eye(2 * order + 2)[np.where(orders < 0, order + 1 - orders, orders)]
    double_series = (_latitude_waves(degree, order) * coefficients) @ longitude_wave
    return np.asarray(((double_series.T @ _waves(90 - lat_deg, degree)) * _waves(lon_deg, order)).sum(0))
