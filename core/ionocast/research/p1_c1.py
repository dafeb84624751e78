"""GPS receiver biases for the C/A code, from files that list them only as P1-P2.

CODE's DCB and IONEX files give P1-C1 for the satellites alone. A receiver's can reach several TECU, but one that
tracks both codes shows it directly. For one that tracks no P1, the value listed is already that of C1.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.files.opening import open_file, usable_or_warn
from ionocast.files.recordings import StationFiles, parse_recordings
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.observations import Observations
from ionocast.gnss.satellites import SATELLITE_SLOTS, System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, pair_id, signal_id

_C1, _P1, _P2 = map(signal_id, ("1C", "1W", "2W"))
_C1_P2, _P1_P2 = pair_id(_C1, _P2), pair_id(_P1, _P2)


def with_c1_receivers(given: CodeBiases, stations: list[StationFiles]) -> CodeBiases:
    """The given biases, and C1-P2 of the stations that lack it. It is measured on the first file of each."""
    gps = given[system_of(given.sat) == System.GPS]
    satellite_ns = np.full((2, SATELLITE_SLOTS), np.nan)
    for values_ns, pair in zip(satellite_ns, (_C1_P2, _P1_P2), strict=True):
        rows = gps[(gps.station == "") & (gps.pair == pair)]
        values_ns[rows.sat] = rows.bias_ns
    return CodeBiases.concatenate([given, *_added(gps, stations, satellite_ns[0] - satellite_ns[1])])


def _added(gps: CodeBiases, stations: list[StationFiles], satellite_ns: FloatArray) -> Iterator[CodeBiases]:
    for files in stations:
        own = gps[gps.station == files.station.name]
        if _P1_P2 in own.pair and _C1_P2 not in own.pair:
            with usable_or_warn():
                parts = parse_recordings(open_file(files.files[0][1]), files.date)
                step_ns = _c1_less_p1_ns(Observations.concatenate([part.observations for part in parts]), satellite_ns)
                listed = own[own.pair == _P1_P2]
                yield replace(listed, pair=np.full(len(listed), _C1_P2), bias_ns=listed.bias_ns + step_ns)


def _c1_less_p1_ns(observed: Observations, satellite_ns: FloatArray) -> float:
    observed = observed[np.isfinite(observed.code_m + satellite_ns[observed.sat])]
    c1, p1 = (observed[observed.signal == signal] for signal in (_C1, _P1))
    rays = (np.rint(1000 * one.gps_s).astype(np.int64) * SATELLITE_SLOTS + one.sat for one in (c1, p1))
    _, first, second = np.intersect1d(next(rays), next(rays), return_indices=True)
    if not len(first):
        return 0.0
    both_ns = 1e9 * (c1.code_m[first] - p1.code_m[second]) / SPEED_OF_LIGHT_M_S
    return float(np.median(both_ns - satellite_ns[c1.sat[first]]))
