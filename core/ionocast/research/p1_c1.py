"""Biases that files list only as P1-P2, for receivers that track the C/A code.

CODE's DCB and IONEX files give P1-C1 for the satellites alone. A receiver's can reach several TECU, but one that
tracks both codes shows it directly. For one that tracks no P1, the value listed is already that of C1. Where not
even the satellites' P1-C1 is given, a receiver that tracks P1 is read by that code.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.files.opening import usable_or_warn
from ionocast.files.recordings import StationFiles
from ionocast.gnss.biases import CodeBiases, DatedBiases
from ionocast.gnss.observations import Observations
from ionocast.gnss.satellites import SATELLITE_SLOTS, System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, pair_id, signal_id

_C1, _P1, _P2 = map(signal_id, ("1C", "1W", "2W"))
_C1_P2, _P1_P2 = pair_id(_C1, _P2), pair_id(_P1, _P2)
_P_CODES = {System.GPS: _P1, System.GLONASS: signal_id("1P")}
_USUAL_SHARE = 0.8


def fit_to_stations(given: CodeBiases, stations: list[StationFiles]) -> DatedBiases:
    """As `with_c1_receivers`. In a system whose satellites have biases for P1 alone, the stations are read by P1."""
    for_p1 = []
    for system, p1 in _P_CODES.items():
        firsts = given.pair[(given.station == "") & (system_of(given.sat) == system)] // 1000
        for_p1 += [system] * bool(p1 in firsts and _C1 not in firsts)
    for files in stations if for_p1 else ():
        files.adapt = partial(_by_p1, systems=for_p1)
    return with_c1_receivers(given, stations)


def _by_p1(observed: Observations, systems: list[System]) -> Observations:
    """Without C1, where P1 is there as a rule. Some receivers give P1 no phase, and then C1's serves."""
    phase_cycles, lost_lock, kept = (
        observed.phase_cycles.copy(),
        observed.lost_lock.copy(),
        np.ones(len(observed), bool),
    )
    for system in systems:
        own = np.flatnonzero((system_of(observed.sat) == system) & np.isfinite(observed.code_m))
        c1, p1 = (own[observed.signal[own] == signal] for signal in (_C1, _P_CODES[system]))
        c1_rows, p1_rows = (rows[at] for rows, at in zip((c1, p1), _common(observed[c1], observed[p1]), strict=True))
        if len(c1_rows) >= _USUAL_SHARE * len(c1):
            lacking = np.isnan(phase_cycles[p1_rows])
            for column in (phase_cycles, lost_lock):
                column[p1_rows[lacking]] = column[c1_rows[lacking]]
            kept[c1] = False
    return replace(observed, phase_cycles=phase_cycles, lost_lock=lost_lock)[kept]


def with_c1_receivers(given: CodeBiases, stations: list[StationFiles]) -> DatedBiases:
    """The given biases, and C1-P2 of the stations that lack it. It is measured on the first file of each."""
    dated = DatedBiases.of(given)
    return DatedBiases.concatenate([dated, *_added(dated[system_of(dated.sat) == System.GPS], stations)])


def _added(gps: DatedBiases, stations: list[StationFiles]) -> Iterator[DatedBiases]:
    for files in stations:
        own = gps[gps.of_station(files.station.name)]
        if _P1_P2 in own.pair and _C1_P2 not in own.pair:
            satellites, satellite_ns = (
                gps[gps.station == ""].at(files.next_gps_s),
                np.full((2, SATELLITE_SLOTS), np.nan),
            )
            for values_ns, pair in zip(satellite_ns, (_C1_P2, _P1_P2), strict=True):
                values_ns[satellites.sat[satellites.pair == pair]] = satellites.bias_ns[satellites.pair == pair]
            with usable_or_warn():
                observed = Observations.concatenate([part.observations for part in files.parts(_first_of_gps(files))])
                step_ns, listed = _c1_less_p1_ns(observed, satellite_ns[0] - satellite_ns[1]), own[own.pair == _P1_P2]
                yield replace(listed, pair=np.full(len(listed), _C1_P2), bias_ns=listed.bias_ns + step_ns)


def _first_of_gps(files: StationFiles) -> Path:
    with_gps = (path for path, head in files.heads.items() if System.GPS in system_of(head.sample.sat))
    return next(with_gps, files.files[0][1])


def _common(one: Observations, other: Observations) -> tuple[IntArray, IntArray]:
    """The rows of each that have an epoch and a satellite in common."""
    rays = (np.rint(1000 * rows.gps_s).astype(np.int64) * SATELLITE_SLOTS + rows.sat for rows in (one, other))
    return np.intersect1d(next(rays), next(rays), return_indices=True)[1:]


def _c1_less_p1_ns(observed: Observations, satellite_ns: FloatArray) -> float:
    observed = observed[np.isfinite(observed.code_m + satellite_ns[observed.sat])]
    c1, p1 = (observed[observed.signal == signal] for signal in (_C1, _P1))
    first, second = _common(c1, p1)
    if not len(first):
        return 0.0
    both_ns = 1e9 * (c1.code_m[first] - p1.code_m[second]) / SPEED_OF_LIGHT_M_S
    return float(np.median(both_ns - satellite_ns[c1.sat[first]]))
