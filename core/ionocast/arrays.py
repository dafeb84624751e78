"""Array types, and the base of every table that travels as NumPy columns."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ionocast.conversion import gps_times, optional_module

if TYPE_CHECKING:
    import pandas

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
TextArray = NDArray[np.str_]
Floats = float | FloatArray

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a loop with Numba, and keep the machine code on disk where a cache folder is writable."""
    import numba

    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(nogil=True)(function))


def inner(function: _Function) -> _Function:
    """A helper of compiled loops. Numba compiles it once, not once for each constant that it is called with."""
    from numba.extending import register_jitable

    return cast(_Function, register_jitable(function))


def group_medians(group: IntArray, values: FloatArray) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """For each group: its label, its size, its median, and the median absolute deviation from that."""
    labels, member, sizes = np.unique(group, return_inverse=True, return_counts=True)
    starts = np.cumsum(sizes) - sizes

    def medians(of: FloatArray) -> FloatArray:
        ordered = of[np.lexsort((of, member))]
        return np.asarray(ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2

    middle = medians(values)
    return labels, sizes, middle, medians(abs(values - middle[member]))


# dataclasses.fields is slow enough to matter here.
_column_names: Callable[[type], list[str]] = functools.cache(lambda table: [column.name for column in fields(table)])


@dataclass(frozen=True, eq=False)
class Columns:
    """A table whose fields are arrays with one entry per row."""

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: slice | IntArray | BoolArray) -> Self:
        return type(self)(*[getattr(self, name)[rows] for name in _column_names(type(self))])

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a DataFrame. `gps_s` also gives `time`, on the GPS time scale. A wide column is split."""
        columns: dict[str, Any] = {}
        for name in _column_names(type(self)):
            values = getattr(self, name)
            columns |= {name: values} if values.ndim == 1 else {f"{name}_{k}": v for k, v in enumerate(values.T)}
        time = {"time": gps_times(columns["gps_s"])} if "gps_s" in columns else {}
        return optional_module("pandas").DataFrame(time | columns)

    @classmethod
    def empty(cls) -> Self:
        """A table with no rows."""
        dtypes: dict[object, type] = {IntArray: np.int64, BoolArray: np.bool_, TextArray: np.str_}
        return cls(*(np.empty(0, dtypes.get(column.type, np.float64)) for column in fields(cls)))

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        """The rows of all tables, in order."""
        filled = [table for table in tables if len(table)]
        if len(filled) <= 1:
            return filled[0] if filled else cls.empty()
        return cls(*(np.concatenate([getattr(table, column.name) for table in filled]) for column in fields(cls)))
