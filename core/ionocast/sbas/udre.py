"""The tables of RTCA DO-229, appendix A, for the satellites' corrections and their bounds."""

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S

UDRE_VARIANCE_M2 = np.array([
    0.0520, 0.0924, 0.1444, 0.2830, 0.4678, 0.8315, 1.2992, 1.8709,
    2.5465, 3.3260, 5.1968, 20.7870, 230.9661, 2078.695, np.nan, np.nan,
])  # fmt: skip
UDRE_SIGMA_M = np.sqrt(UDRE_VARIANCE_M2)
NO_APPROACH_UDREI = 12  # from here up, a satellite may not be used in precision approach
LARGEST_UDREI, NOT_MONITORED_UDREI, DO_NOT_USE_UDREI = 13, 14, 15

MASK_SLOTS, SLOTS_PER_FAST_MESSAGE = 51, 13
ALERT_IODF = 3  # otherwise the issue of a fast correction goes round 0, 1, 2

PRC_STEP_M = ORBIT_STEP_M = 0.125
CLOCK_STEP_M = 2**-31 * SPEED_OF_LIGHT_M_S
ORBIT_RATE_STEP_M_S, CLOCK_RATE_STEP_M_S = 2**-11, 2**-39 * SPEED_OF_LIGHT_M_S
TIME_OF_DAY_STEP_S = 16

# By the indicator ai of type 7: the acceleration that degrades a fast correction, and its time-out in an approach
FAST_ACCELERATION_M_S2 = tuple(1e-5 * a for a in (0, 5, 9, 12, 15, 20, 30, 45, 60, 90, 150, 210, 270, 330, 460, 580))
FAST_TIMEOUT_S = 120, 120, 102, 90, 90, 78, 66, 54, 42, 30, 30, 18, 18, 18, 12, 12

REGION_FACTORS = 1, 1.1, 1.25, 1.5, 2, 3, 4, 5, 6, 8, 10, 20, 30, 40, 50, 100  # of UDRE, by type 27's indicator
COVARIANCE_SCALE_BIAS = 5  # type 28's matrix is in steps of 2^(scale - 5)
_ROWS, _COLUMNS = np.hstack([np.diag_indices(4), np.triu_indices(4, 1)])  # of its codes: the diagonal comes first


def udrei_covering(sigma_m: FloatArray) -> IntArray:
    """The smallest indicator whose sigma is no less; not monitored beyond the table and for NaN."""
    return np.searchsorted(UDRE_SIGMA_M[:NOT_MONITORED_UDREI], sigma_m)


def shape_matrices(codes: IntArray) -> FloatArray:
    """Type 28's triangular R, for rows of scale, four diagonal and six upper codes. UDRE is multiplied by |R h|."""
    matrices = np.zeros((len(codes), 4, 4))
    matrices[:, _ROWS, _COLUMNS] = codes[:, 1:]
    return np.asarray(matrices * 2.0 ** (codes[:, :1, None] - COVARIANCE_SCALE_BIAS))


def shape_codes(matrices: FloatArray) -> IntArray:
    """The nearest rows of codes. They never give a singular matrix, but one beyond their range is clipped."""
    largest = np.maximum(abs(matrices).max((1, 2)) / 511, 2.0**-COVARIANCE_SCALE_BIAS)
    scale = np.minimum(np.ceil(np.log2(largest)) + COVARIANCE_SCALE_BIAS, 7)
    steps = np.rint(matrices[:, _ROWS, _COLUMNS] / 2.0 ** (scale[:, None] - COVARIANCE_SCALE_BIAS)).clip(-511, 511)
    return np.column_stack([scale, np.maximum(steps[:, :4], 1), steps[:, 4:]]).astype(np.int64)
