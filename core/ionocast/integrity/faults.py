"""Finding faulty stations.

A station is never set aside merely for disagreeing with the map: it may be the only one to see a real disturbance.
Each test here looks at something that the ionosphere cannot cause.
"""

from collections.abc import Iterator

import numpy as np

from ionocast.arrays import group_medians
from ionocast.network.roster import Member
from ionocast.network.samples import Samples
from ionocast.products import Event

RANGE_RATE_LIMIT_M_S = 1.0  # a position error of about 15 km
CODE_NOISE_LIMIT_TECU = 9.0  # at the zenith; geodetic receivers show 1 to 4
_VERDICTS_TO_SET_ASIDE, _VERDICTS_TO_TAKE_BACK = 2, 6
_REVIEWED_S = 120


def review_stations(members: list[Member], samples: Samples, gps_s: float) -> Iterator[Event]:
    """Set stations aside or take them back, on one update interval of their rays."""
    findings = _findings(samples[samples.gps_s > gps_s - _REVIEWED_S])
    for member in members:
        if member.number not in findings:
            continue
        finding = findings[member.number]
        member.verdicts = member.verdicts + 1 if bool(finding) != bool(member.fault) else 0
        if finding and (member.verdicts >= _VERDICTS_TO_SET_ASIDE or (not member.core and not member.fault)):
            member.fault, member.verdicts = finding, 0
            yield Event(gps_s, "station_set_aside", member.name, f"{member.name} is set aside: {finding}")
        elif not finding and member.verdicts >= _VERDICTS_TO_TAKE_BACK:
            member.fault, member.verdicts = "", 0
            yield Event(gps_s, "station_taken_back", member.name, f"{member.name} is sound again")


def _findings(samples: Samples) -> dict[int, str]:
    """What is wrong with each station that has enough rays to tell; "" for nothing."""
    order = np.argsort(samples.link, kind="stable")
    follows = samples.link[order][1:] == samples.link[order][:-1]
    now, before = order[1:][follows], order[:-1][follows]
    station, elapsed_s = samples.station[now], samples.gps_s[now] - samples.gps_s[before]

    # From epoch to epoch, code less distance changes alike for all satellites, by the receiver's clock.
    excess_m = samples.code_m - samples.range_m
    rate_m_s = np.nan_to_num((excess_m[now] - excess_m[before]) / elapsed_s)
    epochs, counts, _, scatter_m_s = group_medians(station << 34 | samples.gps_s[now].astype(np.int64), rate_m_s)
    stations, _, scatter_m_s, _ = group_medians(epochs[counts >= 4] >> 34, scatter_m_s[counts >= 4])
    # If most stations disagree with the orbits, the stations are not to blame.
    limit_m_s = max(RANGE_RATE_LIMIT_M_S, 3 * np.quantile(scatter_m_s, 0.25, method="lower")) if len(stations) else 0
    findings = {
        int(number): f"its ranges do not fit its position (off by roughly {15 * value:.0f} km) or its clock is wrong"
        if value > limit_m_s
        else ""
        for number, value in zip(stations, scatter_m_s, strict=True)
    }

    for number, _, value, _ in zip(*group_medians(samples.station, samples.code_noise_tecu), strict=True):
        if value > CODE_NOISE_LIMIT_TECU and not findings.get(int(number)):
            findings[int(number)] = f"heavy multipath or code noise, {value:.0f} TECU at the zenith"
    return findings
