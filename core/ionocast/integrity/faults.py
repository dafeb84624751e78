"""Finding faulty stations and bias jumps.

A station is never set aside merely for disagreeing with the map: it may be the only one to see a real disturbance.
Each test here looks at something that the ionosphere cannot cause.
"""

from collections.abc import Iterator

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.satellites import satellite_name
from ionocast.model.bias_keys import StateKind, bias_keys, kind_of
from ionocast.model.estimator import Estimator
from ionocast.network.roster import Member
from ionocast.network.samples import Samples
from ionocast.products import Event

RANGE_RATE_LIMIT_M_S = 1.0  # a position error of about 15 km
CODE_NOISE_LIMIT_TECU = 9.0  # at the zenith; geodetic receivers show 1 to 4
_VERDICTS_TO_SET_ASIDE, _VERDICTS_TO_TAKE_BACK = 2, 6
_JUMP_SIGMAS, _SMALLEST_JUMP_TECU = 3.5, 4.0
_NEW_ARC_S = 900
_TELLING_ELEVATION_DEG, _CALM_ROTI_TECU_MIN = 15.0, 0.5
_REVIEWED_S = 120


def group_medians(group: IntArray, values: FloatArray) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
    """For each group: its label, its size, its median, and the median absolute deviation from that."""
    labels, member, sizes = np.unique(group, return_inverse=True, return_counts=True)
    starts = np.cumsum(sizes) - sizes

    def medians(of: FloatArray) -> FloatArray:
        ordered = of[np.lexsort((of, member))]
        return np.asarray(ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2

    middle = medians(values)
    return labels, sizes, middle, medians(abs(values - middle[member]))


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


def reopen_jumped_biases(estimator: Estimator, samples: Samples, names: dict[int, str]) -> Iterator[Event]:
    """Estimate afresh each bias whose freshly levelled arcs have all moved by the same amount.

    The ionosphere would have moved the arcs with unbroken phase too, or made the rays flicker.
    """
    stec_tecu, variance_tecu2 = estimator.calibrate(samples)
    telling = (
        np.isfinite(stec_tecu)
        & (samples.elevation_deg > _TELLING_ELEVATION_DEG)
        & ~(samples.roti_tecu_min > _CALM_ROTI_TECU_MIN)
    )
    fresh = telling & (estimator.gps_s - samples.arc < _NEW_ARC_S)
    groups = [(keys, np.unique(keys[fresh], return_counts=True)) for keys in reversed(bias_keys(samples))]
    suspects = [(keys, key) for keys, (labels, counts) in groups for key in labels[counts >= 3]]
    if not suspects:
        return
    model_tecu = estimator.map.stec_tecu(samples, samples.gps_s)
    innovation_tecu = stec_tecu - model_tecu
    weight = 1 / (variance_tecu2 + estimator.roughness * estimator.model_noise_tecu2(samples, model_tecu))
    for keys, key in suspects:
        new, old = fresh & (keys == key), telling & ~fresh & (keys == key)
        step_tecu = float(np.average(innovation_tecu[new], weights=weight[new]))
        scatter_tecu = np.median(abs(innovation_tecu[new] - step_tecu))
        sigma_tecu = (weight[new].mean() * min(new.sum(), 6)) ** -0.5  # the rays' errors are not all independent
        significant = abs(step_tecu) > max(_SMALLEST_JUMP_TECU, _JUMP_SIGMAS * sigma_tecu, 2 * scatter_tecu)
        if significant and not (old.any() and np.median(innovation_tecu[old]) / step_tecu > 0.5):
            estimator.reopen(key, step_tecu, int(samples.arc[new].min()))
            innovation_tecu[new] -= step_tecu
            is_receiver = kind_of(key) == StateKind.RECEIVER
            subject = names[samples.station[new][0]] if is_receiver else satellite_name(samples.sat[new][0])
            message = f"a code bias of {subject} jumped by {step_tecu:+.0f} TECU and is estimated afresh"
            yield Event(
                estimator.gps_s, "station_bias_jump" if is_receiver else "satellite_bias_step", subject, message
            )
