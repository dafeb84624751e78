"""Real spherical harmonics, fully normalised and without the Condon-Shortley sign, as in IGS-SSR."""

import functools

import numpy as np

from ionocast.arrays import FloatArray, IntArray, compiled


@functools.cache
def harmonic_terms(degree: int, order: int) -> tuple[IntArray, IntArray]:
    """Degree and order of each term: cosine terms with order outermost, then sine terms, whose order is negated."""
    cosines = [(n, m) for m in range(order + 1) for n in range(m, degree + 1)]
    degrees, orders = np.array(cosines + [(n, -m) for n, m in cosines if m]).T
    return degrees, orders


def harmonic_basis(lat_deg: FloatArray, lon_deg: FloatArray, degree: int, order: int) -> FloatArray:
    """Each term (columns, as in `harmonic_terms`) at each point (rows)."""
    lat, lon_deg = np.radians(lat_deg, dtype=float), np.broadcast_to(np.asarray(lon_deg, float), len(lat_deg))
    basis = np.empty((len(harmonic_terms(degree, order)[0]), len(lat)))
    _fill_basis(np.sin(lat), np.cos(lat), _waves(lon_deg, order), degree, order, basis)
    return basis.T


@compiled
def _fill_basis(
    sine: FloatArray, cosine: FloatArray, lon_waves: FloatArray, degree: int, order: int, basis: FloatArray
) -> None:
    """Each Legendre function comes from the two degrees before it."""
    sectoral, last, before = np.ones(len(sine)), np.empty(len(sine)), np.empty(len(sine))
    row, sine_offset = 0, (len(basis) - degree - 1) // 2
    for m in range(order + 1):
        growth = np.sqrt(3.0 if m == 1 else (2 * m + 1) / (2 * m)) if m else 1.0
        for at in range(len(sine)):
            sectoral[at] *= growth * cosine[at] if m else 1.0
            last[at], before[at] = sectoral[at], 0.0
        for n in range(m, degree + 1):
            if n > m:
                a = np.sqrt((4 * n * n - 1) / (n * n - m * m))
                b = np.sqrt((2 * n + 1) * ((n - 1) ** 2 - m * m) / ((2 * n - 3) * (n * n - m * m)))
                for at in range(len(sine)):
                    last[at], before[at] = a * sine[at] * last[at] - b * before[at], last[at]
            for at in range(len(sine)):
                basis[row, at] = last[at] * lon_waves[m, at]
            for at in range(len(sine) if m else 0):
                basis[row + sine_offset, at] = last[at] * lon_waves[order + 1 + m, at]
            row += 1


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
    angle, waves = np.radians(angle_deg), np.empty((2 * highest + 2, len(angle_deg)))
    _fill_waves(
        np.asarray(np.cos(angle), float), np.asarray(np.sin(angle), float), *waves.reshape(2, highest + 1, len(angle))
    )
    return waves


@compiled
def _fill_waves(cosine: FloatArray, sine: FloatArray, cosines: FloatArray, sines: FloatArray) -> None:
    for at in range(len(sine)):
        cosines[0, at], sines[0, at] = 1.0, 0.0
    for k in range(1, len(sines)):
        for at in range(len(sine)):
            cosines[k, at] = cosines[k - 1, at] * cosine[at] - sines[k - 1, at] * sine[at]
            sines[k, at] = sines[k - 1, at] * cosine[at] + cosines[k - 1, at] * sine[at]


def harmonic_sum(
    coefficients: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray, degree: int, order: int
) -> FloatArray:
    """The series at each point: `harmonic_basis(...) @ coefficients`, without the cost of forming the basis."""
    orders = harmonic_terms(degree, order)[1]
    longitude_wave = np.eye(2 * order + 2)[np.where(orders < 0, order + 1 - orders, orders)]
    double_series = (_latitude_waves(degree, order) * coefficients) @ longitude_wave
    return np.asarray(np.einsum("kn,kn->n", double_series.T @ _waves(90 - lat_deg, degree), _waves(lon_deg, order)))
