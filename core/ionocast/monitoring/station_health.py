"""Each station's state, for operators."""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.satellites import System, system_of
from ionocast.network.roster import Member, Roster
from ionocast.network.samples import Samples
from ionocast.products import StationHealth, StationState

_SETTLED_TECU = 5.0


def station_health(
    roster: Roster, samples: Samples, residual_tecu: FloatArray, variance_tecu2: FloatArray, biases: CodeBiases
) -> list[StationHealth]:
    """By name. The samples are the newest of the interval, with their vertical residuals and calibration variances."""
    receivers = biases[(biases.station != "") & (system_of(biases.sat) != System.GLONASS)]
    receivers = receivers[np.argsort(-receivers.sigma_ns, kind="stable")]  # the best known of a station comes last
    bias_ns = dict(zip(receivers.station.tolist(), receivers.bias_ns.tolist(), strict=True))
    known = np.isfinite(residual_tecu)
    rays, settled, compared, square_tecu2 = (
        np.bincount(samples.station, weight, roster.next_number + 1)  # the spare last entry serves number -1
        for weight in (None, variance_tecu2 < _SETTLED_TECU**2, known, np.where(known, residual_tecu**2, 0))
    )
    health = []
    for name, member in sorted(roster.members.items()):
        at = member.number
        state, reason = _state(member, heard=rays[at] > 0, settled=settled[at] > 0)
        health.append(
            StationHealth(
                name=name,
                monitor=member.monitor,
                state=state,
                reason=reason,
                lat_deg=member.lat_deg,
                lon_deg=member.lon_deg,
                last_gps_s=member.last_gps_s,
                satellites=int(rays[at]),
                slips=member.slips,
                residual_rms_tecu=float(np.sqrt(square_tecu2[at] / compared[at])) if compared[at] else None,
                bias_ns=bias_ns.get(name),
            )
        )
    return health


def _state(member: Member, heard: bool, settled: bool) -> tuple[StationState, str]:
    if not (heard or member.is_restricted):
        return StationState.SILENT, member.problem or "no rays in the last update interval"
    if member.fault:
        return StationState.SET_ASIDE, member.fault
    return (StationState.OK, "") if settled else (StationState.STARTING, "its biases are not yet known well")
