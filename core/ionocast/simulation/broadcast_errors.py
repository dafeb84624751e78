"""How far the satellites truly are from their broadcast orbits and clocks."""

from collections.abc import Sequence

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.geodesy import dot, local_frames, to_cartesian_m, unit_vectors
from ionocast.gnss.tides import tide_m
from ionocast.simulation.chance import keys, wandering_pair
from ionocast.simulation.errors import Errors, Fault, SatelliteClockFault, SatelliteOrbitFault, in_force
from ionocast.simulation.ionosphere import TimedSightlines

_WANDER_S = 4 * 3600.0


def unannounced_range_m(
    errors: Errors, faults: Sequence[Fault], seed: int, sat: IntArray, lines: TimedSightlines
) -> FloatArray:
    """What each line's code and phase hold beyond the broadcast: the orbit's and the clock's errors, and the tide."""
    own = [fault for fault in faults if isinstance(fault, SatelliteClockFault | SatelliteOrbitFault)]
    if not (own or errors.orbit_m or errors.satellite_clock_m or errors.has_tides):
        return np.zeros(len(sat))
    x, y, z, clock = np.concatenate([wandering_pair(keys(seed, sat, name), lines.gps_s / _WANDER_S) for name in "ab"])
    offset_m, clock_m = errors.orbit_m * np.column_stack([x, y, z]), errors.satellite_clock_m * clock
    for fault in own:
        rows = (sat == fault.sat) & in_force(fault, lines.gps_s)
        since_s = lines.gps_s[rows] - fault.start_gps_s
        if isinstance(fault, SatelliteClockFault):
            clock_m[rows] += fault.step_m + fault.ramp_m_s * since_s
        else:
            offset_m[rows] += fault.offset_m + since_s[:, None] * fault.velocity_m_s
    for gps_s in np.unique(lines.gps_s).tolist() if errors.has_tides else ():
        rows = lines.gps_s == gps_s
        offset_m[rows] -= tide_m(to_cartesian_m(lines.lat_deg[rows], lines.lon_deg[rows]), gps_s)
    local = unit_vectors(lines.elevation_deg, 90 - lines.azimuth_deg)
    direction = np.einsum("ni,nij->nj", local, local_frames(lines.lat_deg, lines.lon_deg))
    return np.asarray(dot(direction, offset_m) - clock_m)
