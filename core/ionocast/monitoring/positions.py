"""What a single-frequency receiver at each monitor gets, with the corrections and without."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray, IntArray, TextArray
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.klobuchar import Klobuchar
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.gnss.troposphere import mops_mapping
from ionocast.model.slant import SlantGrid
from ionocast.monitoring.scoring import SCORED_ELEVATION_DEG
from ionocast.network.samples import Samples
from ionocast.products import MonitorPositions, PositionScores, RangeErrors
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.satellites.links import LinkRanges
from ionocast.user.protection import protection_levels, range_variance_m2
from ionocast.user.slant import correct_slant

_SMOOTHED_SAMPLES = 4  # a receiver waits for its smoothing, too
_SETTLED_M = 0.4  # a range measured worse than this would score its own error, not the satellite's
_KLOBUCHAR_SHARE = 0.5  # of its delay, as its error


@dataclass(frozen=True, eq=False)
class MonitorSites:
    """By station number."""

    names: TextArray
    place_m: FloatArray  # from which the ranges were expected
    marker_m: FloatArray  # where the surveyed marker puts the antenna; NaN if there is none, or a wrong one


def score_positions(
    samples: Samples,
    ranges: LinkRanges,
    codes: LinkRanges,
    monitors: MonitorSites,
    satellites: SatelliteCorrections,
    grid: SlantGrid,
    klobuchar: Klobuchar | None,
) -> PositionScores:
    """One epoch. The three tables go row for row; the code of `codes` is free of the ionosphere."""
    is_used = (
        ranges.is_first_signal & (ranges.samples >= _SMOOTHED_SAMPLES) & (ranges.elevation_deg >= SCORED_ELEVATION_DEG)
    )
    is_used &= np.isfinite(monitors.marker_m[ranges.station, 0])
    samples, ranges, codes, gps_s = samples[is_used], ranges[is_used], codes[is_used], satellites.gps_s
    stations, fix = np.unique(ranges.station, return_inverse=True)
    names, marker_m = monitors.names[stations], monitors.marker_m[stations]
    to_marker_m = (ranges.direction * (marker_m - monitors.place_m[stations])[fix]).sum(1)
    lat_deg, lon_deg, height_m = (column[fix] for column in to_geodetic(marker_m))
    ray_deg, scale = (lat_deg, lon_deg, samples.azimuth_deg, ranges.elevation_deg), ranges.m_per_tecu / L1_M_PER_TECU

    satellite_m, sigma_m = satellites.table.range_errors_m(ranges.sat, ranges.direction)
    known_m = (
        satellite_m + satellites.weather.excess_m(marker_m)[fix] * mops_mapping(ranges.elevation_deg) - to_marker_m
    )
    slant = correct_slant(grid, gps_s, *ray_deg, height_m=height_m)
    variance_m2 = range_variance_m2(ranges.elevation_deg, scale * slant.sigma_uire_m, sigma_m)
    error_m = ranges.code_m - known_m - scale * slant.slant_delay_m
    corrected = protection_levels(fix, *ray_deg[2:], variance_m2, error_m, len(stations), ranges.sat)

    delay_m = scale * (klobuchar.delay_m(gps_s, *ray_deg) if klobuchar else 0.0)
    variance_m2 = range_variance_m2(ranges.elevation_deg, _KLOBUCHAR_SHARE * delay_m)
    plain_m = ranges.code_m + to_marker_m - delay_m
    plain = protection_levels(fix, *ray_deg[2:], variance_m2, plain_m, len(stations), ranges.sat)

    positions = MonitorPositions(
        np.full(len(stations), gps_s),
        names,
        corrected.satellites,
        corrected.error_m[:, :3],
        corrected.hpl_m,
        corrected.vpl_m,
        plain.error_m[:, :3],
    )
    error_m = _less_clocks(
        fix * len(System) + system_of(ranges.sat), codes.code_m - known_m, codes.code_variance_m2 + sigma_m**2
    )
    errors = RangeErrors(np.full(len(fix), gps_s), names[fix], ranges.sat, error_m, sigma_m)
    return PositionScores(positions, errors[np.isfinite(error_m) & (codes.code_variance_m2 < _SETTLED_M**2)])


def _less_clocks(receiver: IntArray, error_m: FloatArray, variance_m2: FloatArray) -> FloatArray:
    """Less the weighted mean of each receiver's; NaN where it has fewer than three."""
    known = np.isfinite(error_m + variance_m2)
    weight = np.where(known, 1 / variance_m2, 0)
    total, summed_m, count = (
        np.bincount(receiver, one)[receiver] for one in (weight, weight * np.nan_to_num(error_m), known)
    )
    return np.where(count >= 3, error_m - summed_m / np.maximum(total, 1e-12), np.nan)
