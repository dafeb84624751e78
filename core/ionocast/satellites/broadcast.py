"""Which broadcast issue is corrected, and the ranges that it gives."""

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, is_among
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.geodesy import EARTH_ROTATION_RAD_S, dot
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, signal_id

# The code of a single-frequency receiver, and the other ways to track the same signal
FIRST_SIGNALS = {
    System.GPS: (signal_id("1C"),),
    System.GALILEO: tuple(map(signal_id, ("1C", "1X", "1B"))),
    System.BEIDOU: tuple(map(signal_id, ("2I", "2X", "2Q"))),
}
HANDOVER_S = 120  # RTCA DO-229: by then every receiver has a new ephemeris


def newest_issues(records: KeplerEphemerides, gps_s: float, heard_for_s: float = 0.0) -> KeplerEphemerides:
    """For each satellite the last record sent by then, preferring those that have been heard for a while."""
    rows = np.flatnonzero((records.sent_gps_s <= gps_s) & records.reach(gps_s))
    rows = rows[is_among(system_of(records.sat[rows]), list(FIRST_SIGNALS))]
    sat, sent_gps_s = records.sat[rows], records.sent_gps_s[rows]
    order = np.lexsort((records.toe_gps_s[rows], sent_gps_s, sent_gps_s <= gps_s - heard_for_s, sat))
    return records[rows[order[np.diff(sat[order], append=-1) != 0]]]


def states_m(records: KeplerEphemerides, gps_s: FloatArray | float) -> FloatArray:
    """X, Y, Z and minus the single-frequency clock, so that a range changes by (unit vector, 1) times their change."""
    states = records.states(np.broadcast_to(gps_s, len(records)))
    states[:, 3] = -SPEED_OF_LIGHT_M_S * (states[:, 3] - records.tgd_s)
    return states


def broadcast_ranges(
    records: KeplerEphemerides, sent_s: FloatArray, antenna_m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The path less the satellite's clock, and the unit vector to it. `sent_s` is by the satellite's own clock."""
    states = states_m(records, sent_s - records.af0 - records.af1 * (sent_s - records.toc_gps_s))
    offset_m = states[:, :3] - antenna_m
    range_m = flight_range_m(states[:, :3], antenna_m) + states[:, 3]
    return range_m, offset_m / np.sqrt(dot(offset_m, offset_m))[:, None]


def orbit_axes(records: KeplerEphemerides, gps_s: float) -> tuple[FloatArray, FloatArray]:
    """Each satellite's position, and a matrix whose columns are its radial, along-track and cross-track directions."""
    twice = records[np.tile(np.arange(len(records)), 2)]
    position_m, later_m = states_m(twice, np.repeat([gps_s, gps_s + 1], len(records)))[:, :3].reshape(2, -1, 3)
    velocity_m_s = later_m - position_m + np.cross((0, 0, EARTH_ROTATION_RAD_S), position_m)  # among the stars
    across = np.cross(position_m, velocity_m_s)
    axes = np.stack([position_m, np.cross(across, position_m), across], -1)
    return position_m, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def is_first_signal(sat: IntArray, pair: IntArray) -> BoolArray:
    """Whether each pair begins with the code that the corrections are for."""
    known = [1000 * system + signal for system, signals in FIRST_SIGNALS.items() for signal in signals]
    return is_among(1000 * system_of(sat) + pair // 1000, known)


def sensitivities(direction: FloatArray) -> FloatArray:
    """How a range changes with `states_m`."""
    return np.concatenate([direction, np.ones((*direction.shape[:-1], 1))], -1)
