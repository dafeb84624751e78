"""Code point positioning: weighted least squares for all epochs at once, with one clock for each system."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray
from ionocast.gnss.geodesy import directions_deg, is_on_ground, local_frames, to_geodetic
from ionocast.gnss.observations import Observations
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.gnss.troposphere import hopfield_delay_m
from ionocast.user.least_squares import by_epoch, design_matrix, projection
from ionocast.user.ranges import Ranges, first_frequency_ranges

_ROUGH_STEPS = 5  # from the Earth's centre to within metres, before elevations mean anything
_FINE_STEPS = 3
_SETTLED_M = 0.01
_CHECKED_SATELLITES, _SOUND_M = 5, 30.0


@dataclass(frozen=True, eq=False)
class Positions(Columns):
    """One row for each epoch that has a solution."""

    gps_s: FloatArray
    position_m: FloatArray  # Earth-fixed, three columns
    satellites: IntArray  # how many were used
    residual_rms_m: FloatArray


def satellite_states_m(ranges: Ranges, orbits: Orbits) -> tuple[FloatArray, FloatArray]:
    """Where each satellite was when it sent the signal, and its clock offset then as a length."""
    sent_s = ranges.gps_s - ranges.code_m / SPEED_OF_LIGHT_M_S
    clock_s = orbits.clocks_s(ranges.sat, sent_s)
    return orbits.positions_m(ranges.sat, sent_s - np.nan_to_num(clock_s)), SPEED_OF_LIGHT_M_S * clock_s


def solve_positions(
    ranges: Ranges,
    orbits: Orbits,
    *,
    delays_m: FloatArray | None = None,
    sigma_m: FloatArray | None = None,
    mask_deg: float = 10.0,
    troposphere: bool = True,
) -> Positions:
    """A position for each epoch with enough satellites.

    `delays_m` are subtracted from the codes, and `sigma_m` weights them (by default all alike). A NaN in either leaves
    that range out.
    """
    satellite_m, clock_m = satellite_states_m(ranges, orbits)
    code_m = ranges.code_m + clock_m - (0.0 if delays_m is None else delays_m)
    sigma_m = np.ones(len(ranges)) if sigma_m is None else sigma_m
    rows = np.flatnonzero(np.isfinite(code_m + satellite_m[:, 0] + sigma_m))
    if not len(rows):
        return Positions(np.empty(0), np.empty((0, 3)), np.empty(0, np.intp), np.empty(0))
    epochs_s, table, filled = by_epoch(ranges.gps_s[rows])
    table = rows[table]
    sat, satellite_m, code_m = ranges.sat[table], satellite_m[table], code_m[table]

    position_m, solved = np.zeros((len(epochs_s), 3)), np.ones(len(epochs_s), bool)
    for step in range(_ROUGH_STEPS + _FINE_STEPS):
        offset_m, used = satellite_m - position_m[:, None], filled
        miss_m = code_m - flight_range_m(satellite_m, position_m[:, None])
        if step >= _ROUGH_STEPS:
            lat_deg, lon_deg, height_m = to_geodetic(position_m)
            _, elevation_deg = directions_deg(local_frames(lat_deg, lon_deg)[:, None], offset_m)
            used = filled & (elevation_deg >= mask_deg)
            if troposphere:
                miss_m -= hopfield_delay_m(height_m[:, None], elevation_deg)
        design = design_matrix(sat, offset_m / np.linalg.norm(offset_m, axis=-1, keepdims=True))
        change_m = projection(design, np.where(used, sigma_m[table], np.inf)) @ miss_m[..., None]
        solved &= np.isfinite(change_m[:, 0, 0])
        position_m[solved] += change_m[solved, :3, 0]

    solved &= np.linalg.norm(change_m[:, :3, 0], axis=-1) < _SETTLED_M
    residual_m2 = np.where(used, miss_m - (design @ change_m)[..., 0], 0)[solved] ** 2
    satellites = used[solved].sum(1)
    return Positions(epochs_s[solved], position_m[solved], satellites, np.sqrt(residual_m2.sum(1) / satellites))


def rough_position_m(observations: Observations, orbits: Orbits) -> FloatArray | None:
    """Where a fixed receiver is, to some tens of metres. None unless most of its epochs give a sound fix, and agree."""
    fixes = solve_positions(first_frequency_ranges(observations, orbits), orbits, mask_deg=5)
    sound = fixes[(fixes.satellites >= _CHECKED_SATELLITES) & (fixes.residual_rms_m < _SOUND_M)]
    if 2 * len(sound) <= len(fixes):
        return None
    middle_m: FloatArray = np.median(sound.position_m, axis=0)
    agree = np.median(np.linalg.norm(sound.position_m - middle_m, axis=1)) < _SOUND_M
    return middle_m if agree and is_on_ground(middle_m) else None


def local_errors_m(positions: Positions, true_position_m: FloatArray) -> FloatArray:
    """East, north and up of each position from the true one."""
    lat_deg, lon_deg, _ = to_geodetic(true_position_m)
    return np.asarray((positions.position_m - true_position_m) @ local_frames(lat_deg, lon_deg).T)
