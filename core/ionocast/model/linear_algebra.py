"""Positive definite matrices, in single or double precision. Only lower triangles are read."""

import numpy as np

from ionocast.arrays import FloatArray, IntArray, compiled
from ionocast.model.lapack import run_in_place

_SMALL_SIZE = 96
_STRIP = 16  # rows that are read side by side, and so stay in the processor's cache


def factorised(matrix: FloatArray) -> FloatArray:
    """Cholesky's factor, in the place of a matrix in column order. What lies above the diagonal is left as it was."""
    run_in_place("potrf", "L", len(matrix), factor := np.asfortranarray(matrix))
    return factor


def solved(factor: FloatArray, right: FloatArray) -> FloatArray:
    """The vector, or the columns, that the factorised matrix turns into `right`."""
    result = np.array(right, factor.dtype, order="F")
    if result.ndim == 2:
        run_in_place("potrs", "L", *result.shape, factor, result)
    else:  # several times quicker for one
        for layout in "NT":
            run_in_place("trsv", "L", layout, "N", len(result), factor, result[None])
    return result


def inverse_factor(matrix: FloatArray) -> FloatArray:
    """The lower triangular W for which `W.T @ W` is the inverse. It takes the place of a matrix in column order."""
    _invert_triangle(factor := factorised(matrix))
    _clear_lower(factor.T)
    return factor


def inverse(matrix: FloatArray) -> FloatArray:
    """The lower triangle of the inverse, likewise in its place."""
    _invert_triangle(factor := factorised(matrix))
    run_in_place("lauum", "L", len(factor), factor)
    return factor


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
def principal_part(matrix: FloatArray, kept: IntArray) -> FloatArray:
    """These rows and the same columns."""
    part = np.empty((len(kept), len(kept)), matrix.dtype)
    for row in range(len(kept)):
        for column in range(len(kept)):
            part[row, column] = matrix[kept[row], kept[column]]
    return part


@compiled
def _mirror(upper: FloatArray) -> None:
    for first in range(0, len(upper), _STRIP):
        for row in range(first, len(upper)):
            for column in range(first, min(first + _STRIP, row)):
                upper[row, column] = upper[column, row]


@compiled
def _clear_lower(upper: FloatArray) -> None:
    for row in range(len(upper)):
        upper[row, :row] = 0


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
