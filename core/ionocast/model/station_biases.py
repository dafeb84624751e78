"""Biases that each station finds alone, under a quadratic of its own (Brunini and Azpilicueta, 2008), made causal."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.model import quadratic
from ionocast.model.bias_keys import StateKind, bias_keys, kind_of
from ionocast.model.biases import FORGET_AFTER_S, RECEIVER_WALK_TECU2_S, SATELLITE_WALK_TECU2_S, BiasRows
from ionocast.model.local_fit import LocalFit, ray_variance_tecu2
from ionocast.network.samples import Samples


@dataclass(eq=False)
class _Station:
    fit: LocalFit
    gps_s: float


@dataclass(eq=False)
class StationBiases:
    """A filter for each station, by number. No station learns anything from another, or from the map."""

    stations: dict[str, _Station] = field(default_factory=dict)

    def update(self, samples: Samples, gps_s: float) -> None:
        """Fit a new quadratic to each station's rays of one update."""
        samples = samples[samples.elevation_deg >= quadratic.MASK_DEG]
        mapping = samples.obliquity(quadratic.SHELL_HEIGHT_M)
        partials = quadratic.quadratic_basis(samples, gps_s) * mapping[:, None]
        variance_tecu2 = ray_variance_tecu2(samples, quadratic.MISFIT_TECU * mapping)
        for number, rows in _by_station(samples):
            own = self.stations.setdefault(number, _Station(LocalFit.cold(quadratic.TERMS), gps_s))
            kalman = own.fit.kalman
            for kind, rate in (
                (StateKind.SATELLITE, SATELLITE_WALK_TECU2_S),
                (StateKind.RECEIVER, RECEIVER_WALK_TECU2_S),
            ):
                kalman.loosen(np.flatnonzero(kind_of(kalman.keys) == kind), rate * (gps_s - own.gps_s))
            own.gps_s = gps_s
            own.fit.renew(np.arange(quadratic.TERMS))
            own.fit.update(samples[rows], partials[rows], variance_tecu2[rows])
        self.stations = {number: own for number, own in self.stations.items() if gps_s - own.gps_s < FORGET_AFTER_S}

    def of(self, samples: Samples) -> tuple[FloatArray, FloatArray]:
        """The sum of each sample's two biases and its variance; NaN where its station has not met them."""
        found, (satellite, receiver) = np.full((2, len(samples)), np.nan), bias_keys(samples)
        for number, rows in _by_station(samples):
            if number in self.stations:
                found[:, rows] = self.stations[number].fit.biases_of(satellite[rows], receiver[rows])
        return found[0], found[1]

    def reopen(self, key: int, step_tecu: float) -> None:
        """Estimate afresh a bias that has jumped, wherever it is known."""
        for own in self.stations.values():
            state = np.flatnonzero(own.fit.kalman.keys == key)
            own.fit.kalman.mean[state] += step_tecu
            own.fit.kalman.loosen(state, step_tecu**2)

    def rows(self, gps_s: float) -> BiasRows:
        """For publishing: each receiver's own bias, and the stations' weighted mean for each satellite."""
        rows = BiasRows.concatenate([own.fit.bias_rows(gps_s) for own in self.stations.values()])
        keys, which = np.unique(rows.keys, return_inverse=True)
        weight = 1 / np.maximum(rows.variance_tecu2, 1e-4)
        variance_tecu2 = 1 / np.bincount(which, weight)
        value_tecu = variance_tecu2 * np.bincount(which, weight * rows.value_tecu)
        return BiasRows(keys, value_tecu, variance_tecu2, *np.full((2, len(keys)), float(gps_s)))


def _by_station(samples: Samples) -> Iterator[tuple[str, IntArray]]:
    for number in np.unique(samples.station):
        yield str(number), np.flatnonzero(samples.station == number)
