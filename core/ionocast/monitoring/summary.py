"""How well the bounds held over a stretch of time, as plain values for the API, the report and the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.monitoring.tally import SIGMA_BINS, SIGMA_STEP, STANFORD_BINS, STANFORD_STEP_M, Region, Tally, Totals
from ionocast.products import Fixes, Residuals, Scores, Update
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.user.protection import APV_1, LPV_200

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Period:
    """One update interval, or several that have been joined."""

    from_gps_s: float
    to_gps_s: float
    tally: Tally
    median_give_m: FloatArray  # of each update that had a usable point

    @classmethod
    def of(cls, update: Update, slant: bool = False) -> Self:
        """The interval that an update ends, for the grid or for the slant outlet."""
        grid, scores = update.grid, update.scores
        bounds_m = GIVE_SIGMAS * np.sqrt(grid.variances_m2(slant)) if slant else grid.give_m
        bounds_m = bounds_m[grid.usable & np.isfinite(bounds_m)]
        if slant:
            scores = update.slant_scores or Scores(scores.from_monitors, Residuals.empty(), Fixes.empty())
        medians_m = np.array([np.median(bounds_m)] if len(bounds_m) else [])
        return cls(grid.gps_s - UPDATE_INTERVAL_S, grid.gps_s, Tally.of(scores), medians_m)

    @classmethod
    def join(cls, periods: Sequence["Period"]) -> Self:
        """One period for several, given in time order."""
        medians_m = np.concatenate([period.median_give_m for period in periods])
        return cls(periods[0].from_gps_s, periods[-1].to_gps_s, Tally.sum([p.tally for p in periods]), medians_m)


def summarise(periods: Sequence[Period], station: str | None = None) -> Json:
    """The figures, histograms and series of all scored stations or of one. A figure with no data is None."""
    tallies = [period.tally if station is None else period.tally.only(station) for period in periods]
    names = set().union(*(period.tally.station.tolist() for period in periods))
    return {
        "from_gps_s": periods[0].from_gps_s if periods else None,
        "to_gps_s": periods[-1].to_gps_s if periods else None,
        "station": station,
        "stations": sorted(names),
        **describe(tallies),
        "series": [_series_row(period, tally) for period, tally in zip(periods, tallies, strict=True)],
    }


def describe(tallies: Sequence[Tally]) -> Json:
    """The figures and histograms of the tallies' sum."""
    totals = Totals.of(tallies)
    histogram = {"from_sigma": -SIGMA_STEP * SIGMA_BINS / 2, "step_sigma": SIGMA_STEP}
    return {
        "scored_by": scored_by(tallies),
        **figures(totals),
        "histogram": histogram | {"rays": totals.residual_rays.tolist()},
        "stanford": _stanford(totals),
    }


def scored_by(tallies: Sequence[Tally]) -> str | None:
    """Whose rays were scored: "monitors", "residuals" of reference stations before each update, or "both"."""
    roles = {monitor for tally in tallies for monitor in tally.monitor.tolist()}
    return None if not roles else "both" if len(roles) > 1 else "monitors" if True in roles else "residuals"


def figures(totals: Totals) -> Json:
    """Counts, RMS errors and the share of rays within their bound."""
    rays = totals.rays
    slant_m, vertical_m, sigmas = np.sqrt(totals.squares / max(rays, 1)).tolist()
    measured = {
        "bounded_share": totals.bounded_rays / max(rays, 1),
        "slant_rms_m": round(slant_m, 6),
        "vertical_rms_m": round(vertical_m, 6),
        "vertical_rms_tecu": round(vertical_m / L1_M_PER_TECU, 6),
        "normalised_rms": round(sigmas, 6),
    }
    return {"rays": rays, "unbounded_rays": rays - totals.bounded_rays} | (
        measured if rays else dict.fromkeys(measured)
    )


def _stanford(totals: Totals) -> Json:
    counts = totals.region_fixes.tolist()
    fixes, filled = sum(counts), np.nonzero(totals.stanford_fixes)
    error_m, vpl_m = ((bins * STANFORD_STEP_M).tolist() for bins in filled)
    return {
        "fixes": fixes,
        "regions": {
            region.name.lower(): {"fixes": counts[region], "share": counts[region] / fixes if fixes else None}
            for region in Region
        },
        "limits_m": {"lpv_200": LPV_200.vertical_limit_m, "apv_1": APV_1.vertical_limit_m},
        "step_m": STANFORD_STEP_M,
        "reach_m": STANFORD_STEP_M * STANFORD_BINS,
        "cells": {"error_m": error_m, "vpl_m": vpl_m, "fixes": totals.stanford_fixes[filled].tolist()},
    }


def _series_row(period: Period, tally: Tally) -> Json:
    measured = figures(Totals.of([tally]))
    return {
        "from_gps_s": period.from_gps_s,
        "gps_s": period.to_gps_s,
        **{name: measured[name] for name in ("rays", "vertical_rms_tecu", "bounded_share")},
        "median_give_m": round(float(np.median(period.median_give_m)), 3) if len(period.median_give_m) else None,
    }
