"""Corrections scored against a table of known slant TEC, such as `ionocast tec` and `ionocast simulate` write."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from ionocast.arrays import FloatArray, rms
from ionocast.errors import InputError
from ionocast.files.tables import RAY_RANGES, read_table
from ionocast.gnss.satellites import satellite_id
from ionocast.gnss.shell import obliquity
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.research.arcs import last_of_each
from ionocast.research.contestants import Delays
from ionocast.research.station_tec import TecTable
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.user.protection import LPV_200, protection_levels, range_variance_m2

_RANGES = RAY_RANGES | {"stec_tecu": (-10_000, 10_000)}
_FEWEST_SATELLITES = 5  # so that a fix has one to spare


def read_truth(path: Path) -> TecTable:
    """The columns that a score needs. The others are NaN or zero."""
    table = read_table(path, [*_RANGES, "station", "sat", "arc"])
    if not table.rows:
        raise InputError(f"{path}: it has no rays")
    station, (names, which) = np.array(table.texts("station")), np.unique(table.texts("sat"), return_inverse=True)
    try:
        sat = np.array([satellite_id(name[:8]) for name in names.tolist()])[which]
    except InputError as error:
        raise InputError(f"{path}, column sat: {error}") from None
    arcs = np.column_stack([station, sat.astype(str), table.texts("arc")])
    columns = {one.name: np.full(len(sat), np.nan) for one in fields(TecTable)}
    columns |= {name: table.numbers(name, *span) for name, span in _RANGES.items()}
    whole = {"sat": sat, "pair": 0 * sat, "arc": np.unique(arcs, axis=0, return_inverse=True)[1].ravel()}
    return TecTable(**{**columns, **whole, "station": station, "biases_given": sat > 0})


@dataclass(frozen=True)
class TruthScore:
    """Over the rays that are served. None is "no figure"."""

    served_pct: float
    vertical_rms_tecu: float | None = None
    dstec_rms_tecu: float | None = None
    bounded_pct: float | None = None
    worst_error_sigmas: float | None = None
    median_uive_m: float | None = None
    height_error_95_m: float | None = None
    lpv200_available_pct: float | None = None


def score_delays(truth: TecTable, delays: Delays, *, relative: bool = False) -> TruthScore:
    """`relative` is for a truth whose arcs each have an unknown offset: only changes along an arc then count."""
    served = np.isfinite(delays.delay_m)
    if not served.any():
        return TruthScore(0.0)
    rays, slant = truth[served], obliquity(truth.elevation_deg[served])
    error_m, rising = delays.delay_m[served] - L1_M_PER_TECU * rays.stec_tecu, np.argsort(rays.elevation_deg)
    highest = np.empty(len(rays), int)
    highest[rising] = rising[last_of_each(rays.arc[rising])]
    change_m = error_m - error_m[highest]
    figures = {"dstec_rms_tecu": rms(change_m) / L1_M_PER_TECU}
    if not relative:
        figures["vertical_rms_tecu"] = rms(error_m / slant) / L1_M_PER_TECU
    if delays.sigma_m is not None:
        sigma_m = delays.sigma_m[served]
        sigmas = abs(change_m) / (sigma_m + sigma_m[highest]) if relative else abs(error_m) / sigma_m
        figures["bounded_pct"] = 100 * float(np.mean(sigmas <= GIVE_SIGMAS))
        figures["median_uive_m"] = GIVE_SIGMAS * float(np.median(sigma_m / slant))
        if not relative:
            figures |= {"worst_error_sigmas": float(sigmas.max())} | _in_position(truth, delays.delay_m, delays.sigma_m)
    return TruthScore(100 * float(served.mean()), **figures)


def _in_position(truth: TecTable, delay_m: FloatArray, sigma_m: FloatArray) -> dict[str, float]:
    """The ionosphere's part alone, with one clock and the assumed bound on orbits and clocks."""
    station = np.unique(truth.station, return_inverse=True)[1]
    fix = np.unique(np.column_stack([station, truth.gps_s]), axis=0, return_inverse=True)[1].ravel()
    rays = truth[order := np.argsort(fix, kind="stable")]
    variance_m2 = range_variance_m2(rays.elevation_deg, sigma_m[order])
    error_m = delay_m[order] - L1_M_PER_TECU * rays.stec_tecu
    levels = protection_levels(fix[order], rays.azimuth_deg, rays.elevation_deg, variance_m2, error_m)
    solved = levels[(levels.satellites >= _FEWEST_SATELLITES) & np.isfinite(levels.vpl_m)]
    heights = {"height_error_95_m": float(np.percentile(abs(solved.error_m[:, 2]), 95))} if len(solved) else {}
    return heights | {"lpv200_available_pct": 100 * int(solved.allows(LPV_200).sum()) / len(levels)}
