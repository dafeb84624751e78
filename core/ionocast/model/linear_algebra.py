"""Positive definite matrices, in single or double precision. Only lower triangles are read."""

import numpy as np

from ionocast.arrays import FloatArray, compiled
from ionocast.model.lapack import run_in_place

_SMALL_SIZE = 96


def inverse_factor(matrix: FloatArray) -> FloatArray:
    """The lower triangular W for which `W.T @ W` is the inverse. It takes the place of a matrix in column order."""
    _clear_lower((factor := _inverted_factor(matrix)).T)
    return factor


def inverse(matrix: FloatArray) -> FloatArray:
    """The lower triangle of the inverse, likewise in its place."""
    run_in_place("lauum", "L", len(matrix), factor := _inverted_factor(matrix))
    return factor


def solved(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """The vector that the matrix turns into `right`. A matrix in column order is overwritten."""
    column = np.array(right, matrix.dtype)[:, None]
    run_in_place("posv", "L", len(matrix), 1, np.asfortranarray(matrix), column)
    return column[:, 0]


def add_products(lower: FloatArray, scale: float, columns: FloatArray) -> FloatArray:
    """Add `scale * columns @ columns.T` to a lower triangle in column order, and return it."""
    layout, stored = ("T", columns.T) if columns.flags.c_contiguous else ("N", np.asfortranarray(columns))
    run_in_place("syrk", "L", layout, *columns.shape, scale, stored, 1.0, lower)
    return lower


def times_transposed(matrix: FloatArray, lower: FloatArray) -> FloatArray:
    """`matrix @ lower.T` for a triangular `lower`. It takes the place of a matrix in column order."""
    run_in_place("trmm", "R", "L", "T", "N", *matrix.shape, 1.0, lower, product := np.asfortranarray(matrix))
    return product


def mirrored(lower: FloatArray) -> FloatArray:
    """The whole of a symmetric matrix, in the place of its lower triangle if that is in column order."""
    _mirror(whole := np.ascontiguousarray(lower.T))
    return whole


@compiled
def _mirror(upper: FloatArray) -> None:
    for row in range(len(upper)):
        for column in range(row):
            upper[row, column] = upper[column, row]


@compiled
def _clear_lower(upper: FloatArray) -> None:
    for row in range(len(upper)):
        upper[row, :row] = 0


def _inverted_factor(matrix: FloatArray) -> FloatArray:
    """What lies above the diagonal is left as it was."""
    run_in_place("potrf", "L", len(matrix), factor := np.asfortranarray(matrix))
    _invert_triangle(factor)
    return factor


def _invert_triangle(lower: FloatArray) -> None:
    """By halves, which takes little more than half the time of OpenBLAS's own `trtri`."""
    if len(lower) <= _SMALL_SIZE:
        run_in_place("trtri", "L", "N", len(lower), lower)
        return
    half = len(lower) // 2
    corner = lower[half:, :half]
    for side, sign, triangle in (("R", 1.0, lower[:half, :half]), ("L", -1.0, lower[half:, half:])):
        _invert_triangle(triangle)
        run_in_place("trmm", side, "L", "N", "N", *corner.shape, sign, triangle, corner)
