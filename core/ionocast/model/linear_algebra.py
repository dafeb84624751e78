"""Positive definite matrices, in single or double precision. Only lower triangles are read."""

import numpy as np
import scipy  # it imports `linalg` at first use, which spares those who only read products

from ionocast.arrays import FloatArray, compiled

_SMALL_SIZE = 96


def inverse_factor(matrix: FloatArray) -> FloatArray:
    """The lower triangular W for which `W.T @ W` is the inverse. It takes the place of a matrix in column order."""
    return _inverted_triangle(scipy.linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False))


def inverse(matrix: FloatArray) -> FloatArray:
    """The lower triangle of the inverse, likewise in its place."""
    factor = inverse_factor(matrix)
    return np.asarray(scipy.linalg.get_lapack_funcs("lauum", (factor,))(factor, lower=True, overwrite_c=True)[0])


def mirrored(lower: FloatArray) -> FloatArray:
    """The whole of a symmetric matrix, in the place of its lower triangle if that is in column order."""
    _mirror(whole := np.ascontiguousarray(lower.T))
    return whole


@compiled
def _mirror(upper: FloatArray) -> None:
    for row in range(len(upper)):
        for column in range(row):
            upper[row, column] = upper[column, row]


def _inverted_triangle(lower: FloatArray) -> FloatArray:
    """By halves, which takes little more than half the time of OpenBLAS's own `trtri`."""
    if len(lower) <= _SMALL_SIZE:
        lower[:] = scipy.linalg.get_lapack_funcs("trtri", (lower,))(lower, lower=True)[0]
        return lower
    half, multiply = len(lower) // 2, scipy.linalg.get_blas_funcs("trmm", (lower,))
    corner = multiply(1, _inverted_triangle(lower[:half, :half]), lower[half:, :half], side=True, lower=True)
    lower[half:, :half] = multiply(-1, _inverted_triangle(lower[half:, half:]), corner, lower=True, overwrite_b=True)
    return lower
