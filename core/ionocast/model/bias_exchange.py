"""The filter's biases as the nanoseconds that bias files hold, and those files' values as priors."""

from dataclasses import replace

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, frequency_hz, tecu_per_m
from ionocast.model import bias_keys as keys
from ionocast.model.biases import RECEIVER_SIGMA_TECU, BiasRows
from ionocast.model.estimator import Estimator
from ionocast.network.roster import Member

# What a published bias may differ from ours by: another day, another mapping function, another receiver type
_PRIOR_FLOOR_SATELLITE_TECU, _PRIOR_FLOOR_RECEIVER_TECU = 1.0, 3.0
# The same two bands, but other codes on them
_SUBSTITUTE_SIGMA_TECU = {keys.StateKind.SATELLITE: 4.0, keys.StateKind.RECEIVER: 10.0}
_UNSETTLED_TECU = RECEIVER_SIGMA_TECU / 4


def tecu_per_ns(sat: IntArray, pair: IntArray, channel: IntArray) -> FloatArray:
    """Negative: a bias is first code less second, and slant TEC is second less first."""
    carriers_hz = (frequency_hz(sat, signal, channel) for signal in np.divmod(pair, 1000))
    return -SPEED_OF_LIGHT_M_S * 1e-9 * tecu_per_m(*carriers_hz)


def estimated_biases(estimator: Estimator, members: list[Member], channels: IntArray) -> CodeBiases:
    """The biases with each system and pair's satellites summing to zero. `channels` is indexed by satellite."""
    rows = estimator.biases.rows
    is_satellite = keys.kind_of(rows.keys) == keys.StateKind.SATELLITE
    datums, datum = np.unique(keys.datum_of(rows.keys), return_inverse=True)
    count = np.bincount(datum, is_satellite, len(datums))
    mean_tecu = np.bincount(datum, is_satellite * rows.value_tecu, len(datums)) / np.maximum(count, 1)
    value_tecu = rows.value_tecu + np.where(is_satellite, -1, 1) * mean_tecu[datum]
    return code_biases(replace(rows, value_tecu=value_tecu), estimator.kalman.keys, members, channels)


def code_biases(rows: BiasRows, joint: IntArray, members: list[Member], channels: IntArray) -> CodeBiases:
    """The settled rows in nanoseconds. Of the receivers' GLONASS biases, only those with `joint` keys are listed."""
    names = np.full(1 + max((member.number for member in members), default=0), "", object)
    names[[member.number for member in members]] = [member.name for member in members]
    is_satellite = keys.kind_of(rows.keys) == keys.StateKind.SATELLITE
    station = np.where(is_satellite, "", names.take(keys.station_of(rows.keys), mode="clip"))
    glonass = system_of(keys.sat_of(rows.keys)) == System.GLONASS
    reported = (rows.variance_tecu2 < _UNSETTLED_TECU**2) & (is_satellite | (station != ""))

    # A receiver's GLONASS bias belongs to a channel, and is listed under each satellite on it.
    by_channel = np.flatnonzero(reported & glonass & ~is_satellite & np.isin(rows.keys, joint))
    satellites = np.unique(keys.sat_of(rows.keys[glonass & is_satellite]))
    which, on_channel = np.nonzero(keys.channel_of(rows.keys[by_channel])[:, None] == channels[satellites])
    plain = np.flatnonzero(reported & (is_satellite | ~glonass))
    row, sat = np.append(plain, by_channel[which]), np.append(keys.sat_of(rows.keys[plain]), satellites[on_channel])
    pair = keys.pair_of(rows.keys[row])
    scale = tecu_per_ns(sat, pair, channels[sat])
    return CodeBiases(
        station=station[row].astype(str),
        sat=sat.astype(np.int16),
        pair=pair.astype(np.int32),
        bias_ns=rows.value_tecu[row] / scale,
        sigma_ns=np.sqrt(rows.variance_tecu2[row]) / abs(scale),
    )


def prior_rows(priors: CodeBiases, wanted: IntArray, members: list[Member], channels: IntArray) -> BiasRows:
    """Priors for those of the wanted keys that have one. A bias for other codes counts for less."""
    names = {member.number: member.name for member in members}
    bands = priors.pair // 100_000 * 10 + priors.pair % 1000 // 100
    found = []
    for key, sat, pair in zip(wanted, keys.sat_of(wanted), keys.pair_of(wanted), strict=True):
        if keys.kind_of(key) == keys.StateKind.SATELLITE:
            channel, floor_tecu = channels[sat], _PRIOR_FLOOR_SATELLITE_TECU
            own = (priors.station == "") & (priors.sat == sat)
        else:
            channel, floor_tecu = keys.channel_of(key), _PRIOR_FLOOR_RECEIVER_TECU
            own = priors.of_station(names[int(keys.station_of(key))]) & (system_of(priors.sat) == system_of(sat))
            own &= (system_of(sat) != System.GLONASS) | ((priors.sat != sat) & (channels[priors.sat] == channel))
        match = np.flatnonzero(own & (priors.pair == pair))
        if not len(match):
            match = np.flatnonzero(own & (bands == pair // 100_000 * 10 + pair % 1000 // 100))
            floor_tecu = _SUBSTITUTE_SIGMA_TECU[keys.StateKind(int(keys.kind_of(key)))]
        if len(match) and np.isfinite(priors.bias_ns[match[-1]]):
            scale = tecu_per_ns(np.array(sat), np.array(pair), np.array(channel))
            sigma_tecu = np.nan_to_num(scale * priors.sigma_ns[match[-1]])
            found.append((key, scale * priors.bias_ns[match[-1]], sigma_tecu**2 + floor_tecu**2, 0.0, 0.0))
    return BiasRows(*map(np.array, zip(*found, strict=True))) if found else BiasRows.empty()
