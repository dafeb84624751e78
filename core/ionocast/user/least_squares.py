"""The one position solver: weighted least squares for many fixes at once, with a clock for each system.

Tables have a row for each fix and a column for each satellite, with an infinite or NaN sigma where there is none.
"""

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.gnss.satellites import system_of

_WORST_CONDITION = 1e8


def by_epoch(gps_s: FloatArray) -> tuple[FloatArray, IntArray, BoolArray]:
    """The distinct times, a table of row numbers with a line for each, and which of its cells are more than padding."""
    order = np.argsort(gps_s, kind="stable")
    epochs_s, firsts, counts = np.unique(gps_s[order], return_index=True, return_counts=True)
    places = np.arange(counts.max())
    filled = places < counts[:, None]
    return epochs_s, order[firsts[:, None] + places * filled], filled


def design_matrix(sat: IntArray, directions: FloatArray) -> FloatArray:
    """How each range changes with the three axes of `directions`, unit vectors to the satellites, and each clock."""
    system = system_of(sat)
    return np.concatenate([-directions, system[..., None] == np.unique(system)], axis=-1)


def projection(design: FloatArray, sigma_m: FloatArray) -> FloatArray:
    """The matrix that turns each fix's range errors into errors of its unknowns; NaN where they cannot be solved."""
    used = np.isfinite(sigma_m)
    design = np.where(used[..., None], design, 0.0)
    weighted = np.swapaxes(design / np.where(used, sigma_m, 1.0)[..., None] ** 2, -1, -2)
    normal = weighted @ design
    clocks = np.arange(3, design.shape[-1])
    absent = normal[:, clocks, clocks] == 0  # a system with no satellite in this fix has no clock to solve for
    normal[:, clocks, clocks] += absent * weighted[:, 3:].sum((1, 2))[:, None]
    strengths = np.linalg.eigvalsh(normal)
    weak = strengths[:, 0] * _WORST_CONDITION <= strengths[:, -1]
    normal[weak] = np.eye(design.shape[-1])
    return np.where(weak[:, None, None], np.nan, np.linalg.inv(normal) @ weighted)


def range_weights(sat: IntArray, sigma_m: FloatArray, directions: FloatArray) -> FloatArray:
    """The three rows of the projection that give the position, along the axes of `directions`."""
    return projection(design_matrix(sat, directions), sigma_m)[:, :3]


def propagated_m2(weights: FloatArray, variance_m2: FloatArray) -> FloatArray:
    """The covariance of each fix that rows of a projection make of independent ranges."""
    return np.asarray((weights * variance_m2[:, None]) @ weights.swapaxes(1, 2))
