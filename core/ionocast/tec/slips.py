"""Cutting phase into arcs with no cycle slip inside.

A jump in the geometry-free phase can be a slip, one wild value, or a real change in a plasma bubble. One sample cannot
tell them apart, so a doubtful sample is held back and the next one decides. Code combinations that the ionosphere does
not touch (Melbourne-Wübbena, and code less phase) catch the slips that a restless ionosphere would hide.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, compiled, inner
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, tecu_per_m
from ionocast.tec.memory import Records

DROPPED = 0  # in place of an arc
_LONGEST_GAP_S = 125.0
_LONGEST_INTERVAL_S = 300.0
_SMALLEST_JUMP_TECU = 0.3  # a slip of one cycle on both L1 and L2 is 0.51 TECU
_JUMP_SIGMAS = 5.0
_FIRST_RATE_SIGMA_TECU_S = 0.02
_RATE_MEMORY_S = 60.0
_CODE_MEMORY_SAMPLES = 30.0
_IDLE_FLAG_SHARE = 0.12
_CLOCK_STEP_M = SPEED_OF_LIGHT_M_S / 1000


@dataclass(frozen=True, eq=False)
class Combinations(Columns):
    """The linear combinations of one pair of signals."""

    phase_tecu: FloatArray  # geometry-free: slant TEC plus a constant
    code_tecu: FloatArray  # geometry-free: slant TEC plus biases and noise
    wide_lane_cycles: FloatArray  # Melbourne-Wübbena
    clock_step_cycles: FloatArray  # what a 1 ms step in code alone adds to the wide lane


def combine(code_m: FloatArray, phase_cycles: FloatArray, frequency_hz: FloatArray) -> Combinations:
    """Each argument has two rows, the higher frequency first."""
    phase_m = phase_cycles * (SPEED_OF_LIGHT_M_S / frequency_hz)
    scale = tecu_per_m(*frequency_hz)
    cycles_per_m = (frequency_hz[0] - frequency_hz[1]) / SPEED_OF_LIGHT_M_S
    narrow_code_m = (frequency_hz * code_m).sum(0) / frequency_hz.sum(0)
    return Combinations(
        phase_tecu=scale * (phase_m[0] - phase_m[1]),
        code_tecu=scale * (code_m[1] - code_m[0]),
        wide_lane_cycles=phase_cycles[0] - phase_cycles[1] - narrow_code_m * cycles_per_m,
        clock_step_cycles=_CLOCK_STEP_M * cycles_per_m,
    )


def cut_arcs(
    gps_s: FloatArray,
    interval_s: FloatArray,
    slot: IntArray,
    pair: IntArray,
    lost_lock: BoolArray,
    samples: Combinations,
    satellites: Records,
) -> tuple[IntArray, int]:
    """The arc of each sample, or DROPPED, and the number of slips found."""
    arc = np.full(len(gps_s), DROPPED, np.int64)
    combinations = samples.phase_tecu, samples.code_tecu, samples.wide_lane_cycles, samples.clock_step_cycles
    return arc, _cut(gps_s, interval_s, slot, pair, lost_lock, *combinations, satellites, arc)


@compiled
def _cut(
    gps_s: FloatArray,
    interval_s: FloatArray,
    slot: IntArray,
    pair: IntArray,
    lost_lock: BoolArray,
    phase_tecu: FloatArray,
    code_tecu: FloatArray,
    wide_lane_cycles: FloatArray,
    clock_step_cycles: FloatArray,
    satellites: Records,
    arc: IntArray,
) -> int:
    slips = 0
    for row in range(len(gps_s)):
        own, now_s, phase = satellites[slot[row]], gps_s[row], phase_tecu[row]
        elapsed_s, offset_tecu = now_s - own.last_s, code_tecu[row] - phase
        wide_lane_miss = wide_lane_cycles[row] - own.wide_lane_cycles
        clock_steps_cycles = np.rint(wide_lane_miss / clock_step_cycles[row]) * clock_step_cycles[row]
        wide_lane_miss -= clock_steps_cycles
        offset_miss_tecu = offset_tecu - own.code_less_phase_tecu
        miss_tecu = phase - own.phase_tecu - own.rate_tecu_s * elapsed_s
        stretch = max(1.0, elapsed_s / max(interval_s[row], 10.0))
        noise_tecu = np.sqrt(own.miss_tecu2) if own.samples > 1 else _FIRST_RATE_SIGMA_TECU_S * elapsed_s / stretch
        limit_tecu = max(_SMALLEST_JUMP_TECU, _JUMP_SIGMAS * noise_tecu)
        jumped = abs(miss_tecu) > limit_tecu * np.sqrt(stretch)
        code_says_slip = _code_says_slip(own, wide_lane_miss, offset_miss_tecu, jumped or limit_tecu > 1.0)

        continues = pair[row] == own.pair and elapsed_s <= max(
            _LONGEST_GAP_S, 2.1 * min(interval_s[row], _LONGEST_INTERVAL_S)
        )
        # Some receivers flag most epochs of a sound arc. Theirs are left to the tests on the phase itself.
        slipped = continues and lost_lock[row] and own.flagged_share < _IDLE_FLAG_SHARE
        own.flagged_share += 0.05 * (lost_lock[row] - own.flagged_share)
        # The code moved with the phase, by far more than its noise: no slip does that, so there is no need to wait.
        is_real = abs(miss_tecu) > 2 * _offset_limit_tecu(own) and not code_says_slip
        if continues and not slipped and not is_real and (jumped or code_says_slip):
            slipped = own.held_s > 0 and (
                (code_says_slip and own.held_code_says_slip > 0) or (jumped and _is_step(own, now_s, phase, limit_tecu))
            )
            # A receiver that is losing lock may slip over two samples, and the code show it only at the second
            if not slipped and (not own.held_s or (jumped and code_says_slip)):
                own.held_s, own.held_phase_tecu, own.held_code_says_slip = now_s, phase, code_says_slip
                continue
        if continues and not slipped:
            _extend(own, elapsed_s, miss_tecu / stretch, miss_tecu, wide_lane_miss, offset_miss_tecu)
            own.wide_lane_cycles += clock_steps_cycles
        else:
            slips += slipped
            own.pair, own.arc, own.samples = pair[row], max(np.rint(now_s), own.arc + 1), 1
            own.rate_tecu_s, own.miss_tecu2 = 0.0, 0.0
            own.wide_lane_cycles, own.wide_lane_cycles2 = wide_lane_cycles[row], 0.5
            own.code_less_phase_tecu, own.code_less_phase_tecu2 = offset_tecu, 64.0
        own.last_s, own.phase_tecu, own.held_s = now_s, phase, 0.0
        arc[row] = own.arc
    return slips


@inner
def _code_says_slip(own: Any, wide_lane_miss: float, offset_miss_tecu: float, phase_is_restless: bool) -> bool:
    """While the phase is smooth a slip could do little harm, so multipath must not be taken for one."""
    sigmas, least_cycles = (3.0, 0.7) if phase_is_restless else (5.0, 1.5)
    wide_lane_limit = max(least_cycles, sigmas * np.sqrt(own.wide_lane_cycles2))
    return bool(abs(wide_lane_miss) > wide_lane_limit or abs(offset_miss_tecu) > _offset_limit_tecu(own))


@inner
def _offset_limit_tecu(own: Any) -> float:
    return float(max(8.0, 5 * np.sqrt(own.code_less_phase_tecu2)))


@inner
def _is_step(own: Any, now_s: float, phase_tecu: float, limit_tecu: float) -> bool:
    """Whether the phase jumped once and then went on as before, which is what a slip does."""
    jump_tecu = own.held_phase_tecu - own.phase_tecu - own.rate_tecu_s * (own.held_s - own.last_s)
    after_tecu = phase_tecu - own.held_phase_tecu - own.rate_tecu_s * (now_s - own.held_s)
    smaller_tecu, larger_tecu = min(abs(jump_tecu), abs(after_tecu)), max(abs(jump_tecu), abs(after_tecu))
    return bool(smaller_tecu < max(0.6 * limit_tecu, 0.1 * larger_tecu))


@inner
def _extend(
    own: Any, elapsed_s: float, noise_tecu: float, miss_tecu: float, wide_lane_miss: float, offset_miss_tecu: float
) -> None:
    """Follow the rate of TEC and the scatter of each combination."""
    if own.samples == 1:
        own.rate_tecu_s, own.miss_tecu2 = miss_tecu / elapsed_s, (0.25 * _FIRST_RATE_SIGMA_TECU_S * elapsed_s) ** 2
    else:
        own.rate_tecu_s += miss_tecu / elapsed_s * max(1 / own.samples, min(1.0, elapsed_s / _RATE_MEMORY_S))
        own.miss_tecu2 += 0.15 * (noise_tecu**2 - own.miss_tecu2)
    own.samples += 1
    gain = 1 / min(own.samples, _CODE_MEMORY_SAMPLES)
    own.wide_lane_cycles += gain * wide_lane_miss
    own.code_less_phase_tecu += gain * offset_miss_tecu
    gain = 1 / min(own.samples + 3, _CODE_MEMORY_SAMPLES / 2)
    own.wide_lane_cycles2 += gain * (wide_lane_miss**2 - own.wide_lane_cycles2)
    own.code_less_phase_tecu2 += gain * (offset_miss_tecu**2 - own.code_less_phase_tecu2)
