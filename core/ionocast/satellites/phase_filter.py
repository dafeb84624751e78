"""The network's carrier phases in one Kalman filter: how orbits, clocks and wet delays change, and where antennas are.

Code and surveyed markers never enter it. Their errors last for hours and may turn out wrong, so `solution` sets them
against this state afresh at each epoch.
"""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from ionocast.arrays import BoolArray, FloatArray, IntArray, is_among
from ionocast.gnss.geodesy import dot
from ionocast.gnss.satellites import SATELLITE_SLOTS, System, system_of
from ionocast.gnss.troposphere import mops_mapping
from ionocast.model.kalman import ABSENT, Kalman
from ionocast.satellites.links import LinkRanges, less_medians

# The broadcast's errors: radial, along-track, cross-track and clock. Tuned on GPS in 2016 and 2020
BROADCAST_SIGMAS_M = np.array([0.4, 1.5, 0.8, 0.6])
BROADCAST_MEMORY_S = np.array([12, 12, 12, 6]) * 3600.0
BEIDOU_FACTOR = 2.0
ZENITH_SIGMA_M, ZENITH_MEMORY_S = 0.10, 48 * 3600.0  # weather, about the climatology
PLACE_SIGMA_M, PLACE_WALK_M2_S = 10.0, 0.01**2 / 3600
PHASE_NOISE_M = 0.006  # at the zenith, free of the ionosphere
AMBIGUITY_WALK_M2_S = 0.01**2 / 3600  # at the zenith: wind-up, the antennas' patterns, and the air's gradients
_FREE_M = 100.0  # for what is wholly unknown


class Unknown(IntEnum):
    """The top bits of a key. Then come the satellite, station or link, and two bits for an axis."""

    SATELLITE = 0  # radial, along-track, cross-track, and minus the clock
    STATION = 1  # X, Y, Z, and the zenith delay beyond the climatology's
    AMBIGUITY = 2


def keys_of(kind: Unknown, owner: IntArray) -> IntArray:
    """A row of keys for each owner."""
    return np.asarray(int(kind) << 60 | owner.astype(np.int64)[:, None] << 2 | np.arange(1 if kind == 2 else 4))


def prior_sigmas_m(sat: IntArray) -> FloatArray:
    """A row for each satellite."""
    return np.asarray(np.where(system_of(sat) == System.BEIDOU, BEIDOU_FACTOR, 1.0)[:, None] * BROADCAST_SIGMAS_M)


def sparse_rows(columns: IntArray, values: FloatArray, width: int) -> sparse.csr_array:
    """A matrix with the same number of entries in each row."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(columns), width))


@dataclass(eq=False)
class PhaseFilter:
    """The stations' clocks are free at each epoch."""

    kalman: Kalman = field(default_factory=lambda: Kalman(np.empty(0, np.int64), np.empty(0), np.empty((0, 0))))
    gps_s: float = 0.0

    def states(self, kind: Unknown, owner: IntArray) -> IntArray:
        """A row of indices for each owner, or ABSENT."""
        keys = keys_of(kind, owner)
        return self.kalman.find(keys.ravel()).reshape(keys.shape)

    def owners(self, kind: Unknown) -> IntArray:
        """Those that have states, in order."""
        keys = self.kalman.keys
        return np.unique(keys[keys >> 60 == kind] >> 2 & (1 << 58) - 1)

    def keep(self, sats: IntArray, stations: IntArray, links: IntArray) -> None:
        """Forget all others."""
        links = links[is_among(links % SATELLITE_SLOTS, sats) & is_among(links // SATELLITE_SLOTS, stations)]
        kept = [keys_of(kind, owner).ravel() for kind, owner in zip(Unknown, (sats, stations, links), strict=True)]
        self.kalman.keep(is_among(self.kalman.keys, np.concatenate(kept)))

    def shift(self, sat: IntArray, step_m: FloatArray) -> None:
        """Restate some satellites' errors against a new ephemeris."""
        states = self.states(Unknown.SATELLITE, sat)
        known = states[:, 0] != ABSENT
        self.kalman.mean[states[known]] += step_m[known]

    def predict(self, gps_s: float, unrest_m: FloatArray) -> None:
        """Let the broadcast's errors and the weather fade toward nothing, and the antennas wander a little.

        `unrest_m`, a row of four for each satellite number, is how much further its errors may have moved.
        """
        kalman, elapsed_s, self.gps_s = self.kalman, gps_s - self.gps_s, gps_s
        sats, stations = self.owners(Unknown.SATELLITE), self.owners(Unknown.STATION)
        satellite, station = self.states(Unknown.SATELLITE, sats), self.states(Unknown.STATION, stations)
        kept, sigma_m = np.ones(len(kalman.keys)), np.zeros(len(kalman.keys))
        kept[satellite], sigma_m[satellite] = np.exp(-elapsed_s / BROADCAST_MEMORY_S), prior_sigmas_m(sats)
        kept[station[:, 3]], sigma_m[station[:, 3]] = np.exp(-elapsed_s / ZENITH_MEMORY_S), ZENITH_SIGMA_M
        kalman.mean *= kept
        kalman.covariance *= kept
        kalman.covariance *= kept[:, None]
        kalman.loosen(np.arange(len(kept)), sigma_m**2 * (1 - kept**2))
        kalman.loosen(satellite.ravel(), unrest_m[sats].ravel() ** 2)
        kalman.loosen(station[:, :3].ravel(), PLACE_WALK_M2_S * elapsed_s)

    def update(self, ranges: LinkRanges, axes: FloatArray, place_m: FloatArray, step_s: float) -> FloatArray:
        """`axes` go row for row. `place_m`, by station, is what the ranges were expected from.

        Returns how far each state has moved, over how far it was expected to: a unit Gaussian if the model holds.
        """
        self._admit(np.unique(ranges.sat), np.unique(ranges.station), place_m)
        kalman, mapping = self.kalman, mops_mapping(ranges.elevation_deg)
        is_new = self.states(Unknown.AMBIGUITY, ranges.link)[:, 0] == ABSENT
        new_keys = keys_of(Unknown.AMBIGUITY, ranges.link[is_new]).ravel()
        kalman.add(new_keys, np.zeros(len(new_keys)), _FREE_M**2 * np.eye(len(new_keys)))
        ambiguity = self.states(Unknown.AMBIGUITY, ranges.link)[:, 0]
        kalman.loosen(ambiguity, AMBIGUITY_WALK_M2_S * step_s * mapping**2)

        columns = self.states(Unknown.SATELLITE, ranges.sat), self.states(Unknown.STATION, ranges.station), ambiguity
        along_axes, one = np.einsum("ni,nij->nj", ranges.direction, axes), np.ones(len(ranges))
        partials = np.column_stack([along_axes, one, -ranges.direction, mapping, one])
        design = sparse_rows(np.column_stack(columns), partials, len(kalman.keys))
        miss_m = ranges.phase_m - dot(ranges.direction, place_m[ranges.station]) - design @ kalman.mean
        innovation_m = self._less_clocks(ranges.station, miss_m, is_new)
        kalman.mean[ambiguity[is_new]] = innovation_m[is_new]
        innovation_m[is_new] = 0

        cross = design @ kalman.covariance
        spread = design @ cross.T + _FREE_M * (ranges.station[:, None] == ranges.station)
        spread[np.diag_indices_from(spread)] += (PHASE_NOISE_M * mapping) ** 2
        factor = cholesky(spread, lower=True, overwrite_a=True, check_finite=False)
        gain = solve_triangular(factor, cross, lower=True, check_finite=False)
        moved_m = solve_triangular(factor, innovation_m, lower=True, check_finite=False) @ gain
        learnt_m2 = gain.T @ gain
        kalman.mean += moved_m
        kalman.covariance -= learnt_m2
        return np.asarray(moved_m / np.sqrt(learnt_m2.diagonal() + 1e-12))

    @staticmethod
    def _less_clocks(station: IntArray, miss_m: FloatArray, is_new: BoolArray) -> FloatArray:
        """Less each station's median over its old links, if it has any."""
        old_m = np.where(is_new, np.nan, miss_m)
        clock_m = np.zeros(station.max() + 1)
        clock_m[station[~is_new]] = (old_m - less_medians(station, old_m))[~is_new]
        return np.asarray(miss_m - clock_m[station])

    def _admit(self, sats: IntArray, stations: IntArray, place_m: FloatArray) -> None:
        sats = np.setdiff1d(sats, self.owners(Unknown.SATELLITE))
        variance_m2 = prior_sigmas_m(sats).ravel() ** 2
        self.kalman.add(keys_of(Unknown.SATELLITE, sats).ravel(), 0 * variance_m2, np.diag(variance_m2))
        stations = np.setdiff1d(stations, self.owners(Unknown.STATION))
        variance_m2 = np.tile([*3 * [PLACE_SIGMA_M**2], ZENITH_SIGMA_M**2], len(stations))
        mean_m = np.pad(place_m[stations], ((0, 0), (0, 1))).ravel()
        self.kalman.add(keys_of(Unknown.STATION, stations).ravel(), mean_m, np.diag(variance_m2))
