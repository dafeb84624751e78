"""Published code biases as values to hold. Unlike a prior, a bias of other signals is no substitute."""

import numpy as np

from ionocast.arrays import IntArray
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.satellites import System, system_of
from ionocast.model import bias_keys as keys
from ionocast.model.bias_exchange import tecu_per_ns
from ionocast.model.biases import BiasRows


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
            own &= given.station == names[keys.station_of(key)]
        match = np.flatnonzero(own & (given.pair == pair))
        if len(match):  # several where GLONASS satellites share a channel
            scale = tecu_per_ns(np.array(sat), np.array(pair), np.array(channel))
            sigma_tecu = np.nan_to_num(scale * given.sigma_ns[match].mean())
            found.append((key, scale * given.bias_ns[match].mean(), sigma_tecu**2, 0.0, 0.0))
    return BiasRows(*map(np.array, zip(*found, strict=True))) if found else BiasRows.empty()
