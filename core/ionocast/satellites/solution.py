"""One epoch's estimate: the phase filter's state, given each arc's code and the surveyed markers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.gnss.satellites import System, system_of
from ionocast.model.linear_algebra import inverse, mirrored
from ionocast.satellites.links import LinkRanges, less_medians
from ionocast.satellites.phase_filter import BEIDOU_FACTOR, PhaseFilter, Unknown, sparse_rows

CODE_BIAS_SIGMA_M = 0.6  # of the single-frequency code, against the broadcast clock less its group delay
FRAME_SIGMA_M = 1.0  # the markers' frame may be a plate's, which has drifted from the broadcast's
RECEIVER_SIGMA_M = 0.08  # receivers differ in how they track each satellite's code
OUTLIER_SIGMAS = 4.0
_FREE_M2 = 100.0**2


@dataclass(frozen=True, eq=False)
class Solution:
    """In the markers' frame, if there are any."""

    sat: IntArray
    satellite_m: FloatArray  # a row for each: X, Y, Z and minus the clock, less the broadcast's
    covariance_m2: FloatArray  # of all those, row after row
    is_outlier: BoolArray  # by range
    station: IntArray
    place_m: FloatArray  # each antenna by all but its own marker
    place_m2: FloatArray
    zenith_m: FloatArray  # beyond the climatology's


def solve(
    phases: PhaseFilter, ranges: LinkRanges, axes: FloatArray, marker_m: FloatArray, marker_m2: FloatArray
) -> Solution:
    """The ranges' code must be free of the ionosphere. `axes` are by satellite number.

    `marker_m` is where each antenna was surveyed to be, by station number, or NaN, and `marker_m2` its covariance.
    """
    sats, stations = phases.owners(Unknown.SATELLITE), phases.owners(Unknown.STATION)
    satellite, station = phases.states(Unknown.SATELLITE, sats), phases.states(Unknown.STATION, stations)
    has_marker = np.isfinite(marker_m[stations, 0])

    # Two kinds of unknown are added to the filter's: each satellite's code bias, and the shift between the frames
    known, codes = len(phases.kalman.keys), len(ranges)
    bias, shift = known + np.arange(len(sats)), known + len(sats) + np.arange(3)
    mean_m, prior_m2 = (
        np.pad(phases.kalman.mean, (0, len(sats) + 3)),
        np.pad(phases.kalman.covariance, (0, len(sats) + 3)),
    )
    prior_m2[bias, bias] = (CODE_BIAS_SIGMA_M * np.where(system_of(sats) == System.BEIDOU, BEIDOU_FACTOR, 1)) ** 2
    prior_m2[shift, shift] = FRAME_SIGMA_M**2 * has_marker.any()

    # Code less phase is the bias less the ambiguity; a marker is the antenna plus the shift
    code_columns = np.column_stack([bias[sats.searchsorted(ranges.sat)], phases.states(Unknown.AMBIGUITY, ranges.link)])
    marker_columns = np.column_stack([station[:, :3].ravel(), np.tile(shift, len(stations))])
    signs = np.vstack([np.tile([1.0, -1.0], (codes, 1)), np.ones(marker_columns.shape)])
    design = sparse_rows(np.vstack([code_columns, marker_columns]), signs, len(mean_m))
    stated_m = np.where(has_marker[:, None], marker_m[stations], mean_m[station[:, :3]])
    stated_m2 = np.where(has_marker[:, None, None], marker_m2[stations], _FREE_M2 * np.eye(3))
    miss_m = np.append(ranges.code_m - ranges.phase_m, stated_m) - design @ mean_m
    receiver = ranges.station * len(System) + system_of(ranges.sat)
    miss_m[:codes] = less_medians(receiver, miss_m[:codes])

    cross = design @ prior_m2
    spread = design @ cross.T
    spread[:codes, :codes] += _FREE_M2 * (receiver[:, None] == receiver)
    spread[np.arange(codes), np.arange(codes)] += ranges.code_variance_m2 + RECEIVER_SIGMA_M**2
    blocks = codes + np.arange(3 * len(stations)).reshape(-1, 3)
    spread[blocks[:, :, None], blocks[:, None]] += stated_m2
    weights, is_outlier = _without_outliers(mirrored(inverse(spread)), miss_m, codes)
    pull = weights @ miss_m

    wanted = _satellite_rows(satellite, bias, shift, axes[sats], len(mean_m))
    gain = wanted @ cross.T
    left_out_m2 = np.linalg.inv(weights[blocks[:, :, None], blocks[:, None]])
    return Solution(
        sat=sats,
        satellite_m=(wanted @ mean_m + gain @ pull).reshape(-1, 4),
        covariance_m2=wanted @ (wanted @ prior_m2).T - gain @ weights @ gain.T,
        is_outlier=is_outlier,
        station=stations,
        place_m=stated_m - (left_out_m2 @ pull[blocks][..., None])[..., 0],
        place_m2=left_out_m2 - stated_m2,
        zenith_m=mean_m[station[:, 3]] + pull @ cross[:, station[:, 3]],
    )


def _satellite_rows(
    satellite: IntArray, bias: IntArray, shift: IntArray, axes: FloatArray, width: int
) -> sparse.csr_array:
    """What turns the unknowns into each satellite's Earth-fixed orbit and its clock for the code."""
    columns, values = np.zeros((len(satellite), 4, 4), int), np.zeros((len(satellite), 4, 4))
    columns[:, :3, :3], values[:, :3, :3] = satellite[:, None, :3], axes
    columns[:, :3, 3], values[:, :3, 3] = shift, 1
    columns[:, 3, 0], columns[:, 3, 1], values[:, 3, :2] = satellite[:, 3], bias, 1
    return sparse_rows(columns.reshape(-1, 4), values.reshape(-1, 4), width)


def _without_outliers(weights: FloatArray, miss_m: FloatArray, codes: int) -> tuple[FloatArray, BoolArray]:
    """Take out the worst code, one at a time, until all the others fit (Baarda's data snooping)."""
    is_outlier = np.zeros(codes, bool)
    while not is_outlier.all():
        rows = np.flatnonzero(~is_outlier)
        sigmas = abs(weights @ miss_m)[rows] / np.sqrt(np.maximum(weights.diagonal()[rows], 1e-12))
        if sigmas.max() < OUTLIER_SIGMAS:
            break
        worst = rows[sigmas.argmax()]
        weights = weights - np.outer(weights[worst], weights[worst] / weights[worst, worst])
        is_outlier[worst] = True
    return weights, is_outlier
