"""The network's Kalman filter: harmonic shells, plasmasphere, code biases and levelling errors in one state."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from ionocast.arrays import Columns, FloatArray, IntArray
from ionocast.config.pipeline import ModelSettings
from ionocast.model import dynamics
from ionocast.model.arcs import Arcs
from ionocast.model.bias_keys import StateKind, arc_keys, bias_keys, kind_of
from ionocast.model.biases import Biases, BiasRows
from ionocast.model.kalman import ABSENT, Design, Kalman
from ionocast.model.station_biases import StationBiases
from ionocast.model.vtec_map import VtecMap
from ionocast.network.samples import Samples

# Vertical structure that the harmonics cannot follow, as measurement noise
NOISE_TECU, NOISE_SHARE = 0.5, 0.03
UNTRACKED_LEVEL_INFLATION = 4.0  # a levelling error that is no state comes back update after update
LEAST_VTEC_TECU = 0.3
TECU_PER_ROTI, CALM_ROTI_TECU_MIN = 4.0, 0.15
GAIN_RATE = 0.03
GAIN_LIMITS = 0.7, 25.0
ROUGHNESS_MEMORY_S = 2 * 3600.0  # tuned on GARL alone, started cold in the storm of October 2003


@dataclass(frozen=True, eq=False)
class Calibration(Columns):
    """What the filter makes of each of some rays. NaN where a bias is unknown."""

    stec_tecu: FloatArray  # free of biases and levelling errors
    variance_tecu2: FloatArray
    model_tecu: FloatArray  # along the same ray


@dataclass(eq=False)
class Estimator:
    """All that is known of the ionosphere and the instruments at one time."""

    settings: ModelSettings
    gps_s: float
    kalman: Kalman
    biases: Biases
    arcs: Arcs
    level_tecu: float  # mean vertical TEC along the network's rays
    noise_gains: FloatArray  # by shell: how much livelier than usual the data have shown it to be
    roughness: float = 1.0  # likewise for the structure that the model cannot follow
    station_biases: StationBiases = field(default_factory=StationBiases)  # used if the settings say per-station
    past_roughness: float = 1.0  # the highest of late, fading: what it did to the biases outlasts it

    @classmethod
    def cold(cls, settings: ModelSettings, gps_s: float) -> Self:
        """A start that needs no outside product."""
        gains = np.ones(len(settings.shell_heights_km))
        return cls(settings, gps_s, dynamics.cold_start(settings), Biases(), Arcs(), dynamics.FIRST_MEAN_TECU[0], gains)

    @property
    def _model_states(self) -> int:
        return int(np.count_nonzero(kind_of(self.kalman.keys) == StateKind.MODEL))

    @property
    def map(self) -> VtecMap:
        """The model as it stands."""
        settings, mean = self.settings, self.kalman.mean[: self._model_states]
        heights_m = tuple(1000 * height_km for height_km in settings.shell_heights_km)
        coefficients = mean[:-1].reshape(len(heights_m), -1).copy()
        return VtecMap(self.gps_s, settings.degree, settings.highest_order, heights_m, coefficients, float(mean[-1]))

    def vertical_sigma_tecu(self, lat_deg: FloatArray, lon_deg: FloatArray, gps_s: float) -> FloatArray:
        """The filter's own uncertainty of vertical TEC. It includes what the biases leave uncertain."""
        partials, states = self.map.vertical_partials(lat_deg, lon_deg, gps_s), self._model_states
        terms = partials.shape[1] - 1
        # Straight up, all shells share their partials. The plasmasphere's is the last.
        parts = [(slice(terms), slice(first, first + terms)) for first in range(0, states - 1, terms)]
        parts.append((slice(terms, None), slice(states - 1, states)))
        covariance = np.zeros((terms + 1, terms + 1))
        for (rows, own_rows), (columns, own_columns) in itertools.product(parts, repeat=2):
            covariance[rows, columns] += self.kalman.covariance[own_rows, own_columns]
        return np.asarray(np.sqrt(np.einsum("kn,kn->n", covariance @ partials.T, partials.T)))

    def calibrate(self, samples: Samples) -> tuple[FloatArray, FloatArray]:
        """Slant TEC free of biases and levelling errors, and its variance. NaN where a bias is unknown."""
        bias_tecu, bias_tecu2 = (self.biases if self.settings.biases == "joint" else self.station_biases).of(samples)
        error_tecu, error_tecu2 = self.arcs.errors(self.kalman, samples)
        if len(self.biases.jumps):
            bias_tecu = np.where(self.biases.straddle_jump(samples), np.nan, bias_tecu)
        # Where the three are states of the filter, much of their uncertainty cancels in the sum.
        satellite, receiver, arc = (self.kalman.find(keys) for keys in (*bias_keys(samples), arc_keys(samples)))
        variance_tecu2 = bias_tecu2 + error_tecu2
        for one, other in ((satellite, receiver), (satellite, arc), (receiver, arc)):
            variance_tecu2 += (
                2 * self.kalman.covariance[one, other] * ((one != ABSENT) & (other != ABSENT) & (receiver != ABSENT))
            )
        return samples.stec_tecu - bias_tecu - error_tecu, np.maximum(variance_tecu2, 0)

    def calibration(self, samples: Samples) -> Calibration:
        """The calibrated rays, beside the model."""
        return Calibration(*self.calibrate(samples), self.map.stec_tecu(samples, samples.gps_s))

    def model_noise_tecu2(self, samples: Samples, model_tecu: FloatArray) -> FloatArray:
        """The variance of what the model cannot represent along each ray."""
        obliquity = samples.obliquity()
        vtec_tecu = np.maximum(model_tecu / obliquity, 0.3 * self.level_tecu)
        return np.asarray((NOISE_TECU**2 + (NOISE_SHARE * vtec_tecu) ** 2) * obliquity**2)

    def predict(self, gps_s: float) -> None:
        """Carry everything forward to a time."""
        dynamics.predict(self.kalman, self.settings, gps_s - self.gps_s, self.level_tecu, self.noise_gains)
        self.biases.predict(self.kalman, gps_s - self.gps_s)
        self.biases.copy_from(self.kalman)
        self.past_roughness *= math.exp((self.gps_s - gps_s) / ROUGHNESS_MEMORY_S)
        self.gps_s = gps_s

    def reopen(self, key: int, step_tecu: float, first_arc: int) -> None:
        """Estimate afresh a bias that has jumped."""
        self.biases.reopen(self.kalman, key, step_tecu, first_arc, self.gps_s)
        self.station_biases.reopen(key, step_tecu)

    def update(self, samples: Samples, core: IntArray, priors: BiasRows) -> None:
        """Take in at most one ray an arc. Those of the core stations renew the map; the rest, their own biases."""
        samples = samples[~self.biases.straddle_jump(samples)]
        if self.settings.biases == "per-station":
            self._update_per_station(samples, core)
            return
        self.biases.admit(self.kalman, samples, core, priors, self.gps_s)
        satellite, receiver = (self.kalman.find(keys) != ABSENT for keys in bias_keys(samples))
        if (satellite & receiver).any():
            self._renew(samples[satellite & receiver])
        else:
            self.arcs.advance(self.kalman, samples[:0], self.level_tecu)
        self.biases.copy_from(self.kalman)
        self.biases.watch_drift(self.kalman, self.gps_s)
        followers = samples[satellite & ~receiver]
        if len(followers):
            model_tecu = self.map.stec_tecu(followers, followers.gps_s)
            variance = self.model_noise_tecu2(followers, model_tecu) + followers.level_variance_tecu2
            self.biases.follow(followers, self.calibrate(followers)[0] - model_tecu, variance)

    def _update_per_station(self, samples: Samples, core: IntArray) -> None:
        """The stations calibrate themselves first, so the filter holds the model alone."""
        self.station_biases.update(samples, self.gps_s)
        self.biases.rows = self.station_biases.rows(self.gps_s)
        stec_tecu, variance_tecu2 = self.calibrate(samples)
        used = np.isin(samples.station, core) & np.isfinite(stec_tecu)
        if used.any():
            samples = samples[used]
            partials = self.map.partials(samples, samples.gps_s)
            noise_tecu2 = self.model_noise_tecu2(samples, partials @ self.kalman.mean)
            self.kalman.update(
                partials, stec_tecu[used], noise_tecu2 + UNTRACKED_LEVEL_INFLATION * variance_tecu2[used]
            )
            self.level_tecu = max(3.0, float(np.mean(partials @ self.kalman.mean / samples.obliquity())))

    def _renew(self, samples: Samples) -> None:
        kalman, states, rays = self.kalman, self._model_states, np.arange(len(samples))
        in_arcs = samples.newest() if self.settings.arc_states else samples[:0]
        coded_keys, coded_tecu, coded_tecu2 = self.arcs.advance(kalman, in_arcs, self.level_tecu)
        partials = self.map.partials(samples, samples.gps_s)
        arc = kalman.find(arc_keys(samples))
        rows = np.concatenate([rays, rays, rays[arc != ABSENT], len(samples) + np.arange(len(coded_keys))])
        columns = np.concatenate([*map(kalman.find, bias_keys(samples)), arc[arc != ABSENT], kalman.find(coded_keys)])
        shape = len(samples) + len(coded_keys), len(kalman.keys)
        design = Design(partials, sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape))
        noise_tecu2 = self.model_noise_tecu2(samples, partials @ kalman.mean[:states])
        flicker_tecu = TECU_PER_ROTI * np.fmax(samples.roti_tecu_min - CALM_ROTI_TECU_MIN * samples.obliquity(), 0)
        variance = self.roughness * noise_tecu2 + flicker_tecu**2
        variance += (arc == ABSENT) * UNTRACKED_LEVEL_INFLATION * samples.level_variance_tecu2

        mean, spread = kalman.mean[: states - 1], kalman.covariance.diagonal()[: states - 1]
        kalman.update(design, np.append(samples.stec_tecu, coded_tecu), np.append(variance, coded_tecu2))
        self._adapt(kalman.mean[: states - 1] - mean, spread - kalman.covariance.diagonal()[: states - 1])
        residual_tecu = samples.stec_tecu - (design @ kalman.mean)[rays]
        unexplained = float(np.mean(np.minimum(residual_tecu**2 / variance, 16)))
        self.roughness = float(np.clip(self.roughness * unexplained ** (0.5 if unexplained > 1 else 0.05), 1, 400))
        self.past_roughness = max(self.past_roughness, self.roughness)

        obliquity = samples.obliquity()
        too_low = (partials @ kalman.mean[:states] < LEAST_VTEC_TECU * obliquity) & (samples.elevation_deg > 30)
        if too_low.any():
            constraint = np.pad(partials[too_low] / obliquity[too_low, None], ((0, 0), (0, len(kalman.keys) - states)))
            kalman.nudge(constraint, np.full(too_low.sum(), LEAST_VTEC_TECU), 1.0)
        if self.settings.plasmasphere and kalman.mean[states - 1] < 0:  # a storm can drive it there
            kalman.nudge(np.eye(1, len(kalman.keys), states - 1), np.zeros(1), 1e-6)
        self.level_tecu = max(3.0, float(np.mean(partials @ kalman.mean[:states] / obliquity)))

    def _adapt(self, correction: FloatArray, expected_square: FloatArray) -> None:
        """A shell that the data move more than the filter expected gets more process noise, and the reverse."""
        seen, expected = (v.reshape(len(self.noise_gains), -1).sum(1) for v in (correction**2, expected_square))
        surprise = (seen / np.maximum(expected, 1e-12)).clip(0, 4) - 1
        self.noise_gains = (self.noise_gains * np.exp(GAIN_RATE * surprise)).clip(*GAIN_LIMITS)
