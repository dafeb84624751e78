"""Causal levelling of phase to code, and the rate of TEC index (ROTI)."""

from typing import Any

import numpy as np

from ionocast.arrays import FloatArray, IntArray, compiled, inner
from ionocast.tec.memory import Records
from ionocast.tec.rays import EPOCH_S

_MULTIPATH_SAMPLES = 8.0  # epochs of code that are worth one independent sample
_FIRST_CODE_NOISE_TECU2 = 2.5**2  # at the zenith, until the station has shown its own
_FIRST_CODE_SAMPLES = 30.0
_CODE_MEMORY_SAMPLES = 300.0
_OUTLIER_SIGMAS = 4.0
_COMMON_MEMORY_WEIGHT = 20.0  # in samples at the zenith
_SMALLEST_COMMON_STEP_TECU, _COMMON_STEP_SHARE = 4.0, 1.3  # the share is of the code's noise
_ROTI_SAMPLES = 5.0  # an exponential memory this long weighs the past as a five-minute window does
_LARGEST_FIRST_MISS_TECU_MIN = 1.0
_ROTI_GAP_S = 330.0


def level(
    epoch_s: FloatArray,
    slot: IntArray,
    system: IntArray,
    arc: IntArray,
    elevation_deg: FloatArray,
    phase_tecu: FloatArray,
    code_tecu: FloatArray,
    satellites: Records,
    systems: Records,
) -> FloatArray:
    """Four rows: what to add to each phase, the variance of that, ROTI in TECU a minute, and the code's noise.

    The level is the arc's mean of code less phase so far, weighted by the squared sine of elevation. `arc` is
    changed where a jump in the receiver's bias begins new ones.
    """
    result = np.empty((4, len(epoch_s)))
    weight = np.sin(np.radians(elevation_deg)) ** 2
    _level(epoch_s, slot, system, arc, weight, phase_tecu, code_tecu, satellites, systems, result)
    return result


@compiled
def _level(
    epoch_s: FloatArray,
    slot: IntArray,
    system: IntArray,
    arc: IntArray,
    weight: FloatArray,
    phase_tecu: FloatArray,
    code_tecu: FloatArray,
    satellites: Records,
    systems: Records,
    result: FloatArray,
) -> None:
    for row in range(len(epoch_s)):
        own, peers = satellites[slot[row]], systems[system[row]]
        if not peers.code_samples:
            peers.code_samples, peers.code_noise_tecu2 = _FIRST_CODE_SAMPLES, _FIRST_CODE_NOISE_TECU2
        elapsed_s, offset_tecu = epoch_s[row] - own.level_s, code_tecu[row] - phase_tecu[row]
        if elapsed_s > _ROTI_GAP_S:
            own.rates = 0
        if peers.relevel_s <= epoch_s[row]:
            arc[row] = max(arc[row], peers.relevel_s)
        if arc[row] == own.level_arc:
            miss_tecu = offset_tecu - own.level_tecu
            spread = 1 / weight[row] + 1 / own.level_weight
            limit_tecu = _OUTLIER_SIGMAS * np.sqrt(peers.code_noise_tecu2 * spread)
            miss_tecu = min(max(miss_tecu, -limit_tecu), limit_tecu)
            peers.code_samples = min(peers.code_samples + 1, _CODE_MEMORY_SAMPLES)
            peers.code_noise_tecu2 += (miss_tecu**2 / spread - peers.code_noise_tecu2) / peers.code_samples
            peers.code_noise_tecu2 = max(peers.code_noise_tecu2, 0.01)
            _follow_common_miss(peers, epoch_s[row], miss_tecu, 1 / spread)
            own.level_weight += weight[row]
            own.level_tecu += miss_tecu * weight[row] / own.level_weight
            _follow_rate(own, 60 * (phase_tecu[row] - own.level_phase_tecu) / elapsed_s)
        else:
            own.level_arc, own.level_weight, own.level_tecu = arc[row], weight[row], offset_tecu
        own.level_s, own.level_phase_tecu = epoch_s[row], phase_tecu[row]
        samples = 1 + max(0.0, epoch_s[row] - arc[row]) / EPOCH_S
        result[0, row] = own.level_tecu
        result[1, row] = peers.code_noise_tecu2 * min(samples, _MULTIPATH_SAMPLES) / own.level_weight
        result[2, row] = np.sqrt(own.rate_tecu2_min2) if own.rates >= 3 else np.nan
        result[3, row] = np.sqrt(peers.code_noise_tecu2)


@inner
def _follow_common_miss(peers: Any, epoch_s: float, miss_tecu: float, weight: float) -> None:
    """When the code of all satellites moves together, the receiver's bias has changed: level every arc afresh."""
    peers.common_miss_tecu += weight / _COMMON_MEMORY_WEIGHT * (miss_tecu - peers.common_miss_tecu)
    if peers.common_miss_tecu**2 > max(_SMALLEST_COMMON_STEP_TECU**2, _COMMON_STEP_SHARE**2 * peers.code_noise_tecu2):
        peers.common_miss_tecu, peers.relevel_s = 0.0, epoch_s + EPOCH_S


@inner
def _follow_rate(own: Any, rate_tecu_min: float) -> None:
    own.rates += 1
    gain, miss = 1 / min(own.rates, _ROTI_SAMPLES), rate_tecu_min - own.rate_tecu_min
    if own.rates > 2:  # one slip that got through must not pass for irregularity; the real thing keeps coming
        limit = _LARGEST_FIRST_MISS_TECU_MIN + 3 * np.sqrt(own.rate_tecu2_min2)
        miss = min(max(miss, -limit), limit)
    own.rate_tecu_min += gain * miss
    own.rate_tecu2_min2 = (1 - gain) * (own.rate_tecu2_min2 + gain * miss**2)


def level_so_far(arc: IntArray, elevation_deg: FloatArray, satellites: Records, systems: Records) -> FloatArray:
    """The rows of `level` between epochs, for some satellites' records and their systems'. It changes no record.

    An arc that has begun since the last epoch is levelled on its code so far, counted as one sample.
    """
    known = arc == satellites["level_arc"]
    noise_tecu2 = np.where(systems["code_samples"] > 0, systems["code_noise_tecu2"], _FIRST_CODE_NOISE_TECU2)
    samples = np.where(known, (1 + (satellites["level_s"] - arc) / EPOCH_S).clip(1, _MULTIPATH_SAMPLES), 1)
    weight = np.where(known, satellites["level_weight"], np.sin(np.radians(elevation_deg)) ** 2)
    has_rates = (satellites["rates"] >= 3) & (satellites["last_s"] - satellites["level_s"] <= _ROTI_GAP_S)
    return np.array(
        [
            np.where(known, satellites["level_tecu"], satellites["code_less_phase_tecu"]),
            noise_tecu2 * samples / weight,
            np.where(has_rates, np.sqrt(satellites["rate_tecu2_min2"]), np.nan),
            np.sqrt(noise_tecu2),
        ]
    )
