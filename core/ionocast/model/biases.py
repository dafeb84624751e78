"""Code biases in TECU, with the sign of their effect on measured slant TEC.

Satellites and the core stations' receivers are states of the filter. Every other receiver is a follower: its bias is
averaged against the map, and has no say in it. That keeps the filter's size bounded in a network of any size.
"""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, is_among
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.time import DAY_S
from ionocast.model.bias_keys import StateKind, bias_keys, datum_of, kind_of, sat_of, station_of
from ionocast.model.kalman import ABSENT, Kalman, find_keys
from ionocast.network.samples import Samples

SATELLITE_SIGMA_TECU = 15.0
RECEIVER_SIGMA_TECU = 100.0
SATELLITE_WALK_TECU2_S = 0.2**2 / DAY_S
RECEIVER_WALK_TECU2_S = 0.5**2 / DAY_S
_JOINT_RECEIVERS = 300
_JOINT_GLONASS_STATIONS = 14  # each brings a bias for every channel
_FOLLOWER_MEMORY_S = 6 * 3600.0
_DRIFT_MEMORY_S = 2 * 3600.0
_FOLLOWER_CORRELATION = 12.0  # updates whose errors are worth one independent one
FORGET_AFTER_S = 3 * DAY_S


@dataclass(frozen=True, eq=False)
class BiasRows(Columns):
    """Biases by key. For a state of the filter, the value and variance here are copies."""

    keys: IntArray
    value_tecu: FloatArray
    variance_tecu2: FloatArray
    since_gps_s: FloatArray
    seen_gps_s: FloatArray


@dataclass(frozen=True, eq=False)
class Jumps(Columns):
    """Biases that have lately jumped, and the start of the first arc that was levelled wholly after that."""

    keys: IntArray
    first_arc: IntArray


@dataclass(eq=False)
class Biases:
    """Every bias that is known, and the priors of those to come."""

    rows: BiasRows = field(default_factory=BiasRows.empty)
    jumps: Jumps = field(default_factory=Jumps.empty)
    settled: BiasRows = field(default_factory=BiasRows.empty)  # the filter's receivers, averaged over recent hours
    drift_tecu: float = 0.0  # how far the typical one now is from that average

    def admit(self, kalman: Kalman, samples: Samples, core: IntArray, priors: BiasRows, gps_s: float) -> None:
        """Give new satellites and receivers a bias, and make the filter hold just those that it should."""
        satellite, receiver = bias_keys(samples)
        in_core = is_among(samples.station, core)
        if len(core) > _JOINT_GLONASS_STATIONS:  # a spread of stations is enough to learn the satellites' biases
            few = core[np.linspace(0, len(core) - 1, _JOINT_GLONASS_STATIONS).astype(int)]
            held = np.unique(station_of(kalman.keys[_is_glonass_receiver(kalman.keys)]))
            few = np.append(held, np.setdiff1d(few, held))[:_JOINT_GLONASS_STATIONS]
            in_core &= (system_of(samples.sat) != System.GLONASS) | is_among(samples.station, few)
        self._add_rows(np.union1d(satellite[in_core], receiver), priors, gps_s)
        self.rows.seen_gps_s[is_among(self.rows.keys, np.append(satellite, receiver))] = gps_s
        self.rows = self.rows[gps_s - self.rows.seen_gps_s < FORGET_AFTER_S]

        kind = kind_of(kalman.keys)
        stays = is_among(kalman.keys, self.rows.keys) & (
            (kind == StateKind.SATELLITE) | is_among(station_of(kalman.keys), core)
        )
        kalman.keep(stays | (kind == StateKind.MODEL) | (kind == StateKind.ARC))
        self._join_satellites(kalman, np.setdiff1d(satellite[in_core], kalman.keys))
        room = _JOINT_RECEIVERS + 14 * _JOINT_GLONASS_STATIONS - (kind_of(kalman.keys) == StateKind.RECEIVER).sum()
        joining = self.rows[find_keys(self.rows.keys, np.setdiff1d(receiver[in_core], kalman.keys)[: max(room, 0)])]
        # A follower's variance leaves out its tie to the map, so it joins with a wide one.
        followed = joining.since_gps_s < gps_s
        kalman.add(joining.keys, joining.value_tecu, np.diag(joining.variance_tecu2 + 5.0**2 * followed))

    def _add_rows(self, keys: IntArray, priors: BiasRows, gps_s: float) -> None:
        keys = np.setdiff1d(keys, self.rows.keys)
        value = np.zeros(len(keys))
        variance = np.where(kind_of(keys) == StateKind.SATELLITE, SATELLITE_SIGMA_TECU, RECEIVER_SIGMA_TECU) ** 2
        prior = find_keys(priors.keys, keys)
        known = prior != ABSENT
        value[known], variance[known] = priors.value_tecu[prior[known]], priors.variance_tecu2[prior[known]]
        times = np.full((2, len(keys)), float(gps_s))
        self.rows = BiasRows.concatenate([self.rows, BiasRows(keys, value, variance, *times)])

    def _join_satellites(self, kalman: Kalman, keys: IntArray) -> None:
        """The datum: the first satellites of a system and pair sum to zero, unless priors already fix them."""
        held = datum_of(kalman.keys[kind_of(kalman.keys) == StateKind.SATELLITE])
        for datum in np.unique(datum_of(keys)):
            rows = self.rows[find_keys(self.rows.keys, keys[datum_of(keys) == datum])]
            covariance = np.diag(rows.variance_tecu2)
            if datum not in held and (rows.variance_tecu2 == SATELLITE_SIGMA_TECU**2).all():
                covariance -= 0.9999 * SATELLITE_SIGMA_TECU**2 / len(rows)
            kalman.add(rows.keys, rows.value_tecu, covariance)

    def predict(self, kalman: Kalman, elapsed_s: float) -> None:
        """Let the biases wander, but not their datum."""
        kind = kind_of(kalman.keys)
        kalman.loosen(np.flatnonzero(kind == StateKind.RECEIVER), RECEIVER_WALK_TECU2_S * elapsed_s)
        states = np.flatnonzero(kind == StateKind.SATELLITE)
        shared = np.equal.outer(*[datum_of(kalman.keys[states])] * 2)
        walk = np.eye(len(states)) - shared / shared.sum(0)
        kalman.covariance[np.ix_(states, states)] += SATELLITE_WALK_TECU2_S * elapsed_s * walk
        # A young follower forgets quickly, because the map that it follows is itself still settling.
        memory_s = ((self.rows.seen_gps_s - self.rows.since_gps_s) / 3).clip(600, _FOLLOWER_MEMORY_S)
        grown = self.rows.variance_tecu2 * np.exp(np.minimum(elapsed_s / memory_s, 20))
        self.rows.variance_tecu2[:] = np.minimum(grown, RECEIVER_SIGMA_TECU**2)

    def copy_from(self, kalman: Kalman) -> None:
        """Take the values of the filter's states."""
        state = kalman.find(self.rows.keys)
        joint = state != ABSENT
        self.rows.value_tecu[joint] = kalman.mean[state[joint]]
        self.rows.variance_tecu2[joint] = kalman.covariance.diagonal()[state[joint]]

    def watch_drift(self, kalman: Kalman, gps_s: float) -> None:
        """True biases hardly move. While their estimates do, the absolute level is no surer than that."""
        rows = self.rows[is_among(self.rows.keys, kalman.keys[kind_of(kalman.keys) == StateKind.RECEIVER])]
        before = find_keys(self.settled.keys, rows.keys)
        known = (before != ABSENT) & (rows.seen_gps_s == gps_s)
        old = self.settled[before[known]]
        memory_s = ((gps_s - rows.since_gps_s[known]) / 4).clip(1, _DRIFT_MEMORY_S)
        drift_tecu = (rows.value_tecu[known] - old.value_tecu) * np.exp((old.seen_gps_s - gps_s) / memory_s)
        rows.value_tecu[known] -= drift_tecu
        self.settled, self.drift_tecu = rows, float(np.median(abs(drift_tecu))) if known.any() else 0.0

    def follow(self, samples: Samples, residual_tecu: FloatArray, variance_tecu2: FloatArray) -> None:
        """Move followers' biases by their rays' residuals against the map."""
        row = find_keys(self.rows.keys, bias_keys(samples)[1])
        spread = self.rows.variance_tecu2[row] + variance_tecu2
        weight = 1 / (_FOLLOWER_CORRELATION * variance_tecu2 * np.maximum(1, residual_tecu**2 / (9 * spread)))
        self.rows.variance_tecu2[:] = 1 / (1 / self.rows.variance_tecu2 + np.bincount(row, weight, len(self.rows)))
        self.rows.value_tecu[:] += self.rows.variance_tecu2 * np.bincount(row, weight * residual_tecu, len(self.rows))

    def reopen(self, kalman: Kalman, key: int, step_tecu: float, first_arc: int, gps_s: float) -> None:
        """Estimate afresh a bias that has jumped."""
        others = self.jumps[(self.jumps.keys != key) & (gps_s - self.jumps.first_arc < FORGET_AFTER_S)]
        self.jumps = Jumps.concatenate([others, Jumps(np.array([key]), np.array([first_arc]))])
        variance_tecu2 = 25 + step_tecu**2
        row, state = np.flatnonzero(self.rows.keys == key), np.flatnonzero(kalman.keys == key)
        self.rows.value_tecu[row] += step_tecu
        self.rows.variance_tecu2[row] += variance_tecu2
        self.rows.since_gps_s[row] = gps_s
        kalman.mean[state] += step_tecu
        kalman.loosen(state, variance_tecu2)

    def straddle_jump(self, samples: Samples) -> BoolArray:
        """Which samples were levelled partly before a jump, and so hold neither the old bias nor the new."""
        first_arc = np.append(self.jumps.first_arc, 0)
        satellite, receiver = (first_arc[find_keys(self.jumps.keys, keys)] for keys in bias_keys(samples))
        return np.asarray(samples.arc < np.maximum(satellite, receiver))

    def of(self, samples: Samples) -> tuple[FloatArray, FloatArray]:
        """The sum of each sample's two biases and its variance; NaN where one is unknown."""
        rows = np.array([find_keys(self.rows.keys, keys) for keys in bias_keys(samples)])
        value, variance = (np.append(column, np.nan) for column in (self.rows.value_tecu, self.rows.variance_tecu2))
        return value[rows].sum(0), variance[rows].sum(0)


def _is_glonass_receiver(keys: IntArray) -> BoolArray:
    return np.asarray((kind_of(keys) == StateKind.RECEIVER) & (system_of(sat_of(keys)) == System.GLONASS))
