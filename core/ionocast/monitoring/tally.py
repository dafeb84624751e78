"""Scores boiled down to counts and sums for each station. Tallies add up, so any window is a sum of stored ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, TextArray
from ionocast.products import Scores
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.user.protection import APV_1, LPV_200

# The outer bins of both histograms also hold everything beyond them.
SIGMA_STEP, SIGMA_BINS = 0.25, 48
STANFORD_STEP_M, STANFORD_BINS = 0.5, 160


class Region(IntEnum):
    """Where a fix lies in the Stanford diagram, which has the vertical alert limits of LPV-200 and APV-I."""

    LPV_200 = 0  # bounded, and protected within both limits
    APV_1 = 1  # bounded, and protected within the wider limit only
    UNAVAILABLE = 2  # bounded, but protected beyond both limits
    UNAVAILABLE_MISLEADING = 3  # not bounded, while neither operation was offered
    MISLEADING = 4  # not bounded, but within the limit of every operation offered
    HAZARDOUS = 5  # beyond the limit of an operation that was offered


# One numbering of everything that is counted: the bounded rays, then regions, residual bins and Stanford bins
_BOUNDED, _REGIONS = 0, 1
_RESIDUALS = _REGIONS + len(Region)
_STANFORD = _RESIDUALS + SIGMA_BINS
_CELLS = _STANFORD + STANFORD_BINS**2


def regions(error_m: FloatArray, vpl_m: FloatArray) -> IntArray:
    """The Region of each fix."""
    error_m, limits_m = np.abs(error_m), [LPV_200.vertical_limit_m, APV_1.vertical_limit_m]
    offered = np.searchsorted(limits_m, vpl_m)
    beyond_limit = error_m > np.array([*limits_m, np.inf])[offered]
    cases = [error_m <= vpl_m, offered == Region.UNAVAILABLE, beyond_limit]
    return np.select(cases, [offered, Region.UNAVAILABLE_MISLEADING, Region.HAZARDOUS], Region.MISLEADING)


@dataclass(frozen=True, eq=False)
class Totals:
    """Counts and sums with the stations no longer told apart."""

    bounded_rays: int
    region_fixes: IntArray  # by Region
    residual_rays: IntArray  # by bin of error over sigma, centred on zero
    stanford_fixes: IntArray  # by bin of error, then of protection level
    squares: FloatArray  # sums of the squares of slant error (m), vertical error (m) and error over sigma

    @classmethod
    def of(cls, tallies: Sequence["Tally"]) -> Self:
        """The sums over all stations of all the tallies."""
        counts, squares = np.zeros(_CELLS, np.int64), np.zeros(3)
        for tally in tallies:
            counts += np.bincount(tally.cell, tally.count, _CELLS).astype(np.int64)
            squares += tally.squares.sum(0)
        stanford = counts[_STANFORD:].reshape(STANFORD_BINS, STANFORD_BINS)
        return cls(int(counts[_BOUNDED]), counts[_REGIONS:_RESIDUALS], counts[_RESIDUALS:_STANFORD], stanford, squares)

    @property
    def rays(self) -> int:
        """How many were scored."""
        return int(self.residual_rays.sum())


@dataclass(frozen=True, eq=False)
class Tally:
    """Each station has a row. Counts are sparse: `count[i]` belongs to `row[i]` and `cell[i]`."""

    station: TextArray
    monitor: BoolArray
    squares: FloatArray
    row: IntArray
    cell: IntArray
    count: IntArray

    @classmethod
    def of(cls, scores: Scores) -> Self:
        """Count the scores. Rows that hold a NaN were no correction, and are left out."""
        rays, fixes = scores.residuals, scores.fixes
        rays = rays[np.isfinite(rays.error_m) & (rays.sigma_uire_m > 0)]
        fixes = fixes[np.isfinite(fixes.height_error_m + fixes.vpl_m)]
        station, row = np.unique(np.concatenate([rays.station, fixes.station]), return_inverse=True)
        ray_row, fix_row = row[: len(rays)], row[len(rays) :]
        sigmas = rays.error_m / rays.sigma_uire_m
        bounded_row = ray_row[np.abs(sigmas) <= GIVE_SIGMAS]
        error_bin, vpl_bin = _bins(np.abs([fixes.height_error_m, fixes.vpl_m]) / STANFORD_STEP_M, STANFORD_BINS)
        keys = [
            bounded_row * _CELLS + _BOUNDED,
            ray_row * _CELLS + _RESIDUALS + _bins(sigmas / SIGMA_STEP + SIGMA_BINS // 2, SIGMA_BINS),
            fix_row * _CELLS + _REGIONS + regions(fixes.height_error_m, fixes.vpl_m),
            fix_row * _CELLS + _STANFORD + error_bin * STANFORD_BINS + vpl_bin,
        ]
        errors = rays.error_m, rays.error_m / rays.obliquity, sigmas
        squares = np.array([np.bincount(ray_row, error**2, len(station)) for error in errors], float).T
        return cls(station, np.full(len(station), scores.from_monitors), squares, *_sparse(np.concatenate(keys)))

    @classmethod
    def sum(cls, tallies: Sequence["Tally"]) -> Self:
        """One tally of them all. A station that has changed its role keeps a row for each."""
        names = np.concatenate([np.empty(0, str), *(tally.station for tally in tallies)])
        monitor = np.concatenate([np.empty(0, bool), *(tally.monitor for tally in tallies)])
        _, first, row = np.unique(
            np.unique(names, return_inverse=True)[1] * 2 + monitor, return_index=True, return_inverse=True
        )
        squares, keys, counts, start = np.zeros((len(first), 3)), [np.empty(0, int)], [np.empty(0, int)], 0
        for tally in tallies:
            rows = row[start : start + len(tally.station)]
            squares[rows] += tally.squares
            keys.append(rows[tally.row] * _CELLS + tally.cell)
            counts.append(tally.count)
            start += len(rows)
        return cls(names[first], monitor[first], squares, *_sparse(np.concatenate(keys), np.concatenate(counts)))

    def only(self, station: str) -> Self:
        """The rows of one station; none if it was not scored."""
        rows = self.station == station
        kept = rows[self.row]
        row = (np.cumsum(rows) - 1)[self.row[kept]]
        return type(self)(
            self.station[rows], self.monitor[rows], self.squares[rows], row, self.cell[kept], self.count[kept]
        )


def _bins(position: FloatArray, bins: int) -> IntArray:
    return np.asarray(np.clip(np.floor(position), 0, bins - 1), np.int64)


def _sparse(keys: IntArray, counts: IntArray | None = None) -> tuple[IntArray, IntArray, IntArray]:
    """Rows, cells and summed counts, each in the smallest type that holds it."""
    distinct, which = np.unique(keys, return_inverse=True)
    columns = distinct // _CELLS, distinct % _CELLS, np.bincount(which, counts).astype(np.int64)
    row, cell, count = (column.astype(np.min_scalar_type(column.max(initial=0))) for column in columns)
    return row, cell, count
