"""Corrections scored on the same withheld rays."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, rms
from ionocast.errors import InputError
from ionocast.gnss.satellites import system_of
from ionocast.gnss.shell import obliquity
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.monitoring.scoring import ScoredRays, scores
from ionocast.network.roster import Member
from ionocast.products import Scores
from ionocast.research.arcs import last_of_each
from ionocast.research.contestants import Contestant, Delays
from ionocast.research.station_tec import TecTable
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.user.protection import ASSUMED_ORBIT_CLOCK_SIGMA_M

_COMMON_SIGMA_M = 0.5  # vertical; height errors are compared under one weighting, whatever bound each source states
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Figures:
    """One contestant's row. All but `served_pct` is over the rays that every contestant serves; None is "no figure"."""

    served_pct: float
    vertical_bias_tecu: float | None = None  # correction less measurement
    vertical_rms_tecu: float | None = None
    dstec_rms_tecu: float | None = None
    height_rms_m: float | None = None
    rays_bounded_pct: float | None = None
    height_bounded_pct: float | None = None
    median_vpl_m: float | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """Figures by contestant, and the scores of those that state a bound."""

    withheld_rays: int
    common_rays: int
    figures: dict[str, Figures]
    scores: dict[str, Scores]


def compare(rays: TecTable, contestants: Mapping[str, Contestant]) -> Comparison:
    """Score each contestant against calibrated rays. One that serves none of them does not stop the others."""
    delays = {name: contestant(rays) for name, contestant in contestants.items()}
    served = {name: np.isfinite(one.delay_m) for name, one in delays.items()}
    common = np.all([rows for rows in served.values() if rows.any()], axis=0)
    if not common.any():
        raise InputError("no withheld ray is served by all the contestants: choose a monitor nearer the other stations")
    figures, bounded = {}, {}
    for name, one in delays.items():
        figures[name] = Figures(0.0)
        if not served[name].any():
            _log.warning("%s serves none of the withheld rays: they lie outside its area or its time", name)
            continue
        figures[name], own = _judge(rays, one, common)
        if own:
            bounded[name] = own
    return Comparison(len(rays), int(common.sum()), figures, bounded)


def _judge(rays: TecTable, delays: Delays, common: BoolArray) -> tuple[Figures, Scores | None]:
    rays = rays[common]
    error_m, slant = delays.delay_m[common] - L1_M_PER_TECU * rays.stec_tecu, obliquity(rays.elevation_deg)
    absolute = rays.biases_given.all()
    if not absolute:
        error_m = _less_receiver_offsets(rays, error_m, slant**-2)
    vertical_tecu = error_m / slant / L1_M_PER_TECU
    own, bounds = None, {}
    if delays.sigma_m is not None:
        own = _scores(rays, error_m, delays.sigma_m[common])
        bounds = {
            "rays_bounded_pct": _percent(abs(error_m) <= GIVE_SIGMAS * delays.sigma_m[common]),
            "height_bounded_pct": _percent(abs(own.fixes.height_error_m) <= own.fixes.vpl_m),
            "median_vpl_m": float(np.median(own.fixes.vpl_m)) if len(own.fixes) else None,
        }
    figures = Figures(
        served_pct=100 * float(np.isfinite(delays.delay_m).mean()),
        vertical_bias_tecu=float(vertical_tecu.mean()) if absolute else None,
        vertical_rms_tecu=_rms(vertical_tecu),
        dstec_rms_tecu=_rms(_changes_along_arcs(rays, error_m / L1_M_PER_TECU)),
        height_rms_m=_rms(_scores(rays, error_m, _COMMON_SIGMA_M * slant).fixes.height_error_m),
        **bounds,
    )
    return figures, own


def _less_receiver_offsets(rays: TecTable, error: FloatArray, weight: FloatArray) -> FloatArray:
    """The errors with the receiver biases that suit this contestant best.

    A station alone finds its level no better than the contestants do, and would favour those that share its mistakes.
    """
    station = np.unique(rays.station, return_inverse=True)[1]
    receiver = np.unique(station << 32 | system_of(rays.sat) << 24 | rays.pair, return_inverse=True)[1]
    return np.asarray(error - (np.bincount(receiver, weight * error) / np.bincount(receiver, weight))[receiver])


def _scores(rays: TecTable, error_m: FloatArray, sigma_m: FloatArray) -> Scores:
    names, station = np.unique(rays.station, return_inverse=True)
    angles = rays.azimuth_deg, rays.elevation_deg, obliquity(rays.elevation_deg)
    members = [Member(name, number) for number, name in enumerate(names.tolist())]
    scored = ScoredRays(station, rays.gps_s, rays.sat, *angles, error_m, sigma_m)
    return scores(scored, members, True, ASSUMED_ORBIT_CLOCK_SIGMA_M)


def _changes_along_arcs(rays: TecTable, error: FloatArray) -> FloatArray:
    """Each error less that of its arc's highest ray. Biases and levelling cancel, which leaves the phase alone."""
    rising = np.argsort(rays.elevation_deg, kind="stable")
    highest = rising[last_of_each(rays.arc[rising])]
    return np.asarray((error[rising] - error[highest])[rising != highest])


def _rms(values: FloatArray) -> float | None:
    return rms(values) if len(values) else None


def _percent(held: BoolArray) -> float | None:
    return 100 * float(held.mean()) if len(held) else None


_COLUMNS = {
    "served_pct": ("Served %", ".1f"),
    "vertical_bias_tecu": ("Bias TECU", "+.2f"),
    "vertical_rms_tecu": ("RMS TECU", ".2f"),
    "dstec_rms_tecu": ("dSTEC TECU", ".2f"),
    "height_rms_m": ("Height m", ".2f"),
    "rays_bounded_pct": ("Rays bounded %", ".2f"),
    "height_bounded_pct": ("Heights bounded %", ".2f"),
    "median_vpl_m": ("VPL m", ".1f"),
}


def markdown_table(comparison: Comparison) -> str:
    """The figures, aligned so that they read as well in a terminal."""
    rows = [["Correction", *(title for title, _ in _COLUMNS.values())]]
    for name, figures in comparison.figures.items():
        cells = ((getattr(figures, field), style) for field, (_, style) in _COLUMNS.items())
        rows.append([name, *("" if value is None else format(value, style) for value, style in cells)])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in widths)])
    return "".join(f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, widths)])} |\n" for name, *cells in rows)
