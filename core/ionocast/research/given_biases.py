"""Published code biases as values to hold. Unlike a prior, a bias of other signals is no substitute."""

import itertools
import logging

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.errors import InputError
from ionocast.gnss.biases import REACH_S, CodeBiases, DatedBiases
from ionocast.gnss.satellites import System, satellite_name, system_of
from ionocast.model import bias_keys as keys
from ionocast.model.bias_exchange import tecu_per_ns
from ionocast.model.biases import BiasRows
from ionocast.model.kalman import find_keys
from ionocast.network.samples import Samples
from ionocast.research.arcs import TrackedNetwork

_log = logging.getLogger(__name__)


def held_biases(given: DatedBiases, samples: Samples, tracked: TrackedNetwork) -> tuple[BiasRows, FloatArray]:
    """The first value of each bias that is given, and how much more each ray's biases are at its own time, in TECU."""
    first_s, last_s, owners = samples.gps_s.min(), samples.gps_s.max(), np.array(keys.bias_keys(samples))
    given = given[given.gaps_s(first_s, last_s) <= REACH_S]
    if not len(given):
        return BiasRows.empty(), np.zeros(len(samples))
    given = given[np.any([given.station == "", *map(given.of_station, tracked.names)], axis=0)]
    changes_s = np.union1d(given.from_gps_s, given.to_gps_s)
    changes_s = changes_s[(changes_s > first_s) & (changes_s <= last_s)]
    periods, value_tecu = [], np.full(owners.shape, np.nan)
    for start_s, end_s in itertools.pairwise([first_s, *changes_s, last_s + 1]):
        within = (samples.gps_s >= start_s) & (samples.gps_s < end_s)
        rows = given_rows(given.at(start_s), np.unique(owners[:, within]), tracked.names, tracked.channels)
        value_tecu[:, within] = _values_tecu(rows, owners[:, within])
        periods.append(rows)
    rows = BiasRows.concatenate(periods)
    rows = rows[np.unique(rows.keys, return_index=True)[1]]
    # A receiver's bias means nothing without the satellites' that it was solved with.
    rows = rows[np.isin(rows.keys, np.union1d(owners[0], owners[1, np.isin(owners[0], rows.keys)]))]
    if not len(rows):
        raise InputError(
            "the given biases hold none for the satellites and signals that were tracked. "
            "For a station with no P1, a P1-P2 file needs its P1-C1 file too"
        )
    _warn_of_lacking(np.setdiff1d(owners, rows.keys), tracked.names)
    return rows, np.nansum(value_tecu - _values_tecu(rows, owners), axis=0)


def _values_tecu(rows: BiasRows, wanted: IntArray) -> FloatArray:
    """NaN for a key that has no row."""
    return np.append(rows.value_tecu, np.nan)[find_keys(rows.keys, wanted.ravel())].reshape(wanted.shape)


def _warn_of_lacking(lacking: IntArray, names: list[str]) -> None:
    is_receiver = keys.kind_of(lacking) == keys.StateKind.RECEIVER
    owners = {names[number] for number in keys.station_of(lacking[is_receiver])}
    if owners := owners | {satellite_name(sat) for sat in keys.sat_of(lacking[~is_receiver])}:
        _log.warning("some biases of %s are not among those given, and are estimated", " ".join(sorted(owners)))


def given_rows(given: CodeBiases, wanted: IntArray, names: list[str], channels: IntArray) -> BiasRows:
    """Those of the wanted keys that the given biases settle. `channels` is indexed by satellite."""
    tracked = keys.sat_of(wanted[keys.kind_of(wanted) == keys.StateKind.SATELLITE])
    given, found = given[np.isfinite(given.bias_ns)], []
    for key, sat, pair in zip(wanted, keys.sat_of(wanted), keys.pair_of(wanted), strict=True):
        if keys.kind_of(key) == keys.StateKind.SATELLITE:
            channel, own = channels[sat], (given.station == "") & (given.sat == sat)
        else:
            channel = keys.channel_of(key)
            on_channel = (system_of(given.sat) == System.GLONASS) & (channels[given.sat] == channel)
            own = (given.sat == sat) | (on_channel & np.isin(given.sat, tracked) & (system_of(sat) == System.GLONASS))
            own &= given.of_station(names[keys.station_of(key)])
        match = np.flatnonzero(own & (given.pair == pair))
        if len(match):  # several where GLONASS satellites share a channel
            scale = tecu_per_ns(np.array(sat), np.array(pair), np.array(channel))
            sigma_tecu = np.nan_to_num(scale * given.sigma_ns[match].mean())
            found.append((key, scale * given.bias_ns[match].mean(), sigma_tecu**2, 0.0, 0.0))
    return BiasRows(*map(np.array, zip(*found, strict=True))) if found else BiasRows.empty()
