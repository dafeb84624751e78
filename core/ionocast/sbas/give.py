"""The GIVE indicator table of RTCA DO-229, and the degradation of a bound with age."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray, IntArray

GIVE_SIGMAS = 3.29  # GIVE is a two-sided 99.9 % bound
NOT_MONITORED_GIVEI = 15
GIVE_M = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.4, 2.7, 3.0, 3.6, 4.5, 6.0, 15.0, 45.0, np.nan])
GIVE_VARIANCE_M2 = np.array([
    0.0084, 0.0333, 0.0749, 0.1331, 0.2079, 0.2994, 0.4075, 0.5322,
    0.6735, 0.8315, 1.1974, 1.8709, 3.3260, 20.7870, 187.0826, np.nan,
])  # fmt: skip


def givei_covering(give_m: FloatArray) -> IntArray:
    """The smallest indicator whose GIVE is no less; not monitored beyond 45 m and for NaN."""
    return np.searchsorted(GIVE_M[:NOT_MONITORED_GIVEI], give_m).astype(np.uint8)


@dataclass(frozen=True)
class Degradation:
    """The ionospheric fields of message type 10: how a receiver widens a bound as it ages."""

    step_m: float = 0.0  # C_iono_step
    interval_s: int = 300  # I_iono
    ramp_m_s: float = 0.0  # C_iono_ramp
    root_sum_square: bool = False  # RSS_iono
