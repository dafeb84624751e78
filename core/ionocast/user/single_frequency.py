"""Single-frequency observations with the ionosphere removed, for any positioning program."""

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ionocast.arrays import BoolArray, FloatArray
from ionocast.errors import InputError
from ionocast.gnss.geodesy import chords_km, directions_deg, local_frames, to_geodetic, unit_vectors
from ionocast.gnss.observations import Observations, Recording
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System
from ionocast.gnss.shell import obliquity
from ionocast.gnss.signals import L1_HZ, L1_M_PER_TECU, SPEED_OF_LIGHT_M_S, frequency_hz
from ionocast.model.slant import SlantGrid
from ionocast.sbas.grid import Grid, Status
from ionocast.user.interpolation import Corrections, Outcome, point_variances_m2
from ionocast.user.position_correction import correct_timed_rays
from ionocast.user.positioning import solve_positions
from ionocast.user.ranges import first_frequency_ranges

GridSource = Callable[[float], Grid | None]
"""The grid in force at a time, if there was one."""

_LOCATE_EVERY_S = 10.0
_REACH_KM = 1000.0


def is_first_band(system: int, signal: int) -> bool:
    """Whether a signal is on L1, G1, E1 or B1 of a system for which ionocast has orbits."""
    return system <= System.QZSS and (signal // 100 == 1 or (system == System.BEIDOU and signal // 100 == 2))


def remove_ionosphere(
    recording: Recording, orbits: Orbits, grid_at: GridSource, *, extrapolate: bool
) -> tuple[Observations, Counter[str]]:
    """The rows that have a correction, with the delay taken from code and given back to phase; and a count by outcome.

    With `extrapolate`, a ray just beyond the monitored area takes the delay of the nearest monitored points.
    Other rows are left out, since a program could not tell them from the corrected ones.
    """
    observed = recording.observations
    channel = orbits.channels_at(observed.sat, observed.gps_s, observed.channel)
    carrier_hz = frequency_hz(observed.sat, observed.signal, channel)
    epochs_s, firsts, epoch = np.unique(observed.gps_s, return_index=True, return_inverse=True)
    receiver_m = _track_m(recording, orbits, epochs_s)
    lat_deg, lon_deg, _ = to_geodetic(receiver_m)
    frames = local_frames(lat_deg, lon_deg)

    delay_m, outcomes = np.full(len(observed), np.nan), Counter[str]()
    spans = zip(map(grid_at, epochs_s.tolist()), firsts, [*firsts[1:], len(observed)], strict=True)
    for _, run in itertools.groupby(spans, key=lambda span: id(span[0])):
        (grid, *_), starts, ends = zip(*run, strict=True)
        rows = np.arange(starts[0], ends[-1])
        if grid is None:
            outcomes["no_grid"] += len(rows)
            continue
        offset_m = orbits.positions_m(observed.sat[rows], observed.gps_s[rows]) - receiver_m[epoch[rows]]
        azimuth_deg, elevation_deg = directions_deg(frames[epoch[rows]], offset_m)
        seen = (elevation_deg > 0) & np.isfinite(carrier_hz[rows])
        outcomes["no_orbit"] += int((~seen).sum())
        rows = rows[seen]
        ray = lat_deg[epoch[rows]], lon_deg[epoch[rows]], azimuth_deg[seen], elevation_deg[seen], carrier_hz[rows]
        corrections = correct_timed_rays(grid, observed.gps_s[rows], *ray)
        delay_m[rows] = corrections.slant_delay_m
        if extrapolate and (beyond := np.isin(corrections.outcome, [Outcome.MISSING, Outcome.NOT_MONITORED])).any():
            scale = obliquity(ray[3][beyond]) * (L1_HZ / ray[4][beyond]) ** 2
            delay_m[rows[beyond]] = scale * _extrapolated_m(grid, corrections[beyond], observed.gps_s[rows[-1]])
        words = np.array([outcome.name.lower() for outcome in Outcome])[corrections.outcome]
        outcomes.update(np.where(np.isfinite(delay_m[rows]) & ~corrections.ok, "extrapolated", words).tolist())

    kept = np.isfinite(delay_m)
    phase_cycles = observed.phase_cycles + delay_m * carrier_hz / SPEED_OF_LIGHT_M_S
    corrected = replace(observed, channel=channel, code_m=observed.code_m - delay_m, phase_cycles=phase_cycles)
    return replace(corrected, lost_lock=_carried_flags(observed, kept))[kept], +outcomes


def _extrapolated_m(grid: Grid, rays: Corrections, gps_s: float) -> FloatArray:
    """The vertical delay of the nearest monitored points; NaN if they are far, or a point near is do-not-use."""
    pierce = unit_vectors(rays.pierce_lat_deg, rays.pierce_lon_deg)
    distance_km = chords_km(pierce, unit_vectors(grid.lat_deg.astype(float), grid.lon_deg.astype(float)))
    in_reach = distance_km <= _REACH_KM
    usable = grid.usable & np.isfinite(point_variances_m2(grid, gps_s))
    weight = (in_reach & usable) / np.maximum(distance_km, 1) ** 6
    weight[(in_reach & (grid.status == Status.DO_NOT_USE)).any(1)] = 0
    total = weight.sum(1)
    vtec_tecu = grid.model_vtec_tecu if isinstance(grid, SlantGrid) else None
    delay_m = grid.delay_m if vtec_tecu is None else L1_M_PER_TECU * vtec_tecu
    return np.asarray(weight @ np.nan_to_num(delay_m) / np.where(total > 0, total, np.nan))


def _track_m(recording: Recording, orbits: Orbits, epochs_s: FloatArray) -> FloatArray:
    """Where the receiver was, from its own ranges: it may have moved, or its header may be wrong."""
    observed, station = recording.observations, recording.station
    sampled_s = epochs_s[np.unique(epochs_s // _LOCATE_EVERY_S, return_index=True)[1]]
    fixes = solve_positions(first_frequency_ranges(observed[np.isin(observed.gps_s, sampled_s)], orbits), orbits)
    fixes = fixes[fixes.residual_rms_m < 100]
    if len(fixes):
        return np.stack([np.interp(epochs_s, fixes.gps_s, axis_m) for axis_m in fixes.position_m.T], -1)
    if station.position_m is None:
        raise InputError(f"{station.name}: it states no position, and its ranges and these orbits give none")
    return np.tile(station.position_m, (len(epochs_s), 1))


def _carried_flags(observed: Observations, kept: BoolArray) -> BoolArray:
    """Loss of lock in a row that is left out goes to the next row of that signal that is kept."""
    order = np.lexsort((observed.gps_s, observed.signal, observed.sat))
    losses, flags = np.cumsum(observed.lost_lock[order]), np.zeros(len(kept), bool)
    flags[order[kept[order]]] = np.diff(losses[kept[order]], prepend=0) > 0
    return flags
