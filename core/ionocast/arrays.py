"""Array types, and the base of every table that travels as NumPy columns."""

import functools
import threading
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
_unregistered: list[Callable[..., Any]] = []
_registering = threading.Lock()


def compiled(function: _Function, *, reordered: bool = False) -> _Function:
    """Compile a loop with Numba, and keep the machine code on disk where a cache folder is writable.

    Numba is imported at the first call, which many commands never make. So a loop can call only `inner` functions.
    A `reordered` one may add in any order, which lets a sum use the processor's vectors.
    """
    loop: Callable[..., Any] | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal loop
        if loop is None:
            with _registering:
                loop = loop or _jitted(function, reordered)
        return loop(*arguments)

    return cast(_Function, call)


def inner(function: _Function) -> _Function:
    """A helper of compiled loops. Numba compiles it once, not once for each constant that it is called with."""
    _unregistered.append(function)
    return function


def _jitted(function: Callable[..., Any], reordered: bool) -> Any:
    import numba.extending

    while _unregistered:
        numba.extending.register_jitable(_unregistered.pop())
    options = {"nogil": True, "fastmath": {"reassoc", "contract"} if reordered else False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def keep_freed_memory() -> None:
    """Have glibc reuse large arrays' memory, which it otherwise gives back and faults in again at every update.

    It keeps up to twice the largest block that has been freed, if that was under 32 MiB: see mallopt(3).
    """
    np.empty(32_000_000, np.uint8)


def is_among(values: IntArray, known: IntArray | Sequence[int]) -> BoolArray:
    """`np.isin` for integers, in a fraction of its time on the short arrays of one epoch."""
    ordered = np.sort(known, axis=None)
    if not len(ordered):
        return np.zeros(values.shape, bool)
    return np.asarray(ordered.take(ordered.searchsorted(values), mode="clip") == values)


def rms(values: FloatArray) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def group_medians(group: IntArray, values: FloatArray) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """For each group: its label, its size, its median, and the median absolute deviation from that."""
    labels, member, sizes = np.unique(group, return_inverse=True, return_counts=True)
    starts, member = np.cumsum(sizes) - sizes, member.astype(np.min_scalar_type(len(labels)))  # short ones sort quickly

    def medians(of: FloatArray) -> FloatArray:
        order = of.argsort()
        ordered = of[order[member[order].argsort(kind="stable")]]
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
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.shape == (len(self),):
            rows = rows.nonzero()[0]  # once, and not for each column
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
