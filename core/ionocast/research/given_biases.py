"""Published code biases, turned into those of the signals that a station tracks."""

import numpy as np

from ionocast.arrays import IntArray
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.satellites import System
from ionocast.model import bias_keys as keys
from ionocast.model.bias_exchange import tecu_per_ns
from ionocast.model.biases import BiasRows


def given_rows(given: CodeBiases, wanted: IntArray, names: list[str], channels: IntArray) -> BiasRows:
    """Those of the wanted keys that the given biases settle. `channels` is indexed by satellite."""
    given, found = given[np.isfinite(given.bias_ns)], []
    for key, sat, pair in zip(wanted, keys.sat_of(wanted), keys.pair_of(wanted), strict=True):
        if keys.kind_of(key) == keys.Kind.SATELLITE:
            channel, own = channels[sat], (given.station == "") & (given.sat == sat)
        else:
            channel = keys.channel_of(key)
            on_channel = (given.sat // 100 == System.GLONASS) & (channels[given.sat] == channel)
            own = (given.sat == sat) | (on_channel & (given.sat % 100 > 0) & (sat // 100 == System.GLONASS))
            own &= given.station == names[keys.station_of(key)]
        if chained := _chained_ns(given[own], int(pair)):
            scale = tecu_per_ns(np.array(sat), np.array(pair), np.array(channel))
            found.append((key, scale * chained[0], scale**2 * chained[1], 0.0, 0.0))
    return BiasRows(*map(np.array, zip(*found, strict=True))) if found else BiasRows.empty()


def _chained_ns(own: CodeBiases, pair: int) -> tuple[float, float] | None:
    """A pair's bias and variance by the shortest chain of others: C1C-C2W is C1C-C1W plus C1W-C2W."""
    rows = dict(zip(own.pair.tolist(), zip(own.bias_ns, np.nan_to_num(own.sigma_ns) ** 2, strict=True), strict=True))
    first, second = divmod(pair, 1000)
    reached, queue = {first: (0.0, 0.0)}, [first]
    for signal in queue:
        for link, (bias_ns, variance_ns2) in rows.items():
            one, other = divmod(link, 1000)
            for start, end, sign in ((one, other, 1), (other, one, -1)):
                if start == signal and end not in reached:
                    reached[end] = reached[signal][0] + sign * bias_ns, reached[signal][1] + variance_ns2
                    queue.append(end)
    return reached.get(second)
