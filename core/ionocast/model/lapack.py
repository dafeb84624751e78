"""SciPy's BLAS and LAPACK, called so that other threads go on meanwhile: its own wrappers hold Python's lock."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ionocast.arrays import FloatArray

_BLAS_ROUTINES = "syrk", "trmm", "trsv"


def run_in_place(name: str, *arguments: str | int | float | FloatArray) -> None:
    """Run a routine in the precision of its matrices. Each matrix also stands for its leading dimension.

    >>> run_in_place("potrf", "L", len(matrix), matrix)
    """
    is_single = any(isinstance(one, np.ndarray) and one.dtype == np.float32 for one in arguments)
    routine, integer = _routine(name, is_single)
    real, status, pointers = ctypes.c_float if is_single else ctypes.c_double, integer(), list[object]()
    for one in arguments:
        if isinstance(one, np.ndarray):
            pointers += ctypes.c_void_p(one.ctypes.data), ctypes.byref(integer(_leading_dimension(one, np.dtype(real))))
        elif isinstance(one, str):
            pointers.append(one.encode())
        else:
            pointers.append(ctypes.byref(real(one) if isinstance(one, float) else integer(one)))
    routine(*pointers, *([] if name in _BLAS_ROUTINES else [ctypes.byref(status)]))
    if status.value:
        raise np.linalg.LinAlgError(f"the matrix is not positive definite ({name} gave status {status.value})")


def _leading_dimension(matrix: FloatArray, dtype: np.dtype[Any]) -> int:
    """The step from one column to the next. Fortran would read and write any other layout out of bounds."""
    rows, columns = matrix.shape
    step = matrix.strides[1] // matrix.itemsize if columns > 1 and rows else max(rows, 1)
    if matrix.dtype != dtype or step < rows or (rows > 1 and columns and matrix.strides[0] != matrix.itemsize):
        raise ValueError(f"a matrix of {dtype} in column order is needed")
    return int(step)


@functools.cache
def _routine(name: str, is_single: bool) -> tuple[Callable[..., None], Any]:
    """The function, and the type of its integers."""
    import scipy.linalg
    from numba.extending import get_cython_function_address

    module = scipy.linalg.cython_blas if name in _BLAS_ROUTINES else scipy.linalg.cython_lapack
    name = ("s" if is_single else "d") + name
    # A capsule is named by its C signature, and SciPy can be built with integers of either size.
    integer = ctypes.c_int if " int *" in repr(module.__pyx_capi__[name]) else ctypes.c_int64
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(module.__name__, name)), integer
