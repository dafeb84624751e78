"""The bound on a satellite's corrected range."""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import SEMI_MAJOR_AXIS_M
from ionocast.satellites.broadcast import sensitivities

INFLATION = 1.3  # of the filter's sigma, since its errors are not as independent as it takes them to be
# A step just short of the monitor's limit, the clock's wander until the time-out, and the user's own receiver.
# Makes differ in each satellite's code bias: at BRST, Europe's one Trimble in 2016, 0.3 m covered 98 % of the ranges.
FLOOR_M = 0.45
LARGEST_SIGMA_M = 2.0  # beyond this a correction is no better than the broadcast
_LOWEST_SINE = np.sin(np.radians(5.0))


def bounding_covariances_m2(covariance_m2: FloatArray, direction: FloatArray, share: FloatArray) -> FloatArray:
    """A 4 by 4 block for each satellite, from the covariance of all of them.

    An error common to a system goes into the receiver's clock, so it is taken out. `share[i, j]` is the weight of
    satellite j in the mean that is taken from satellite i, and `direction` is that from the network to each.
    """
    count = len(direction)
    less_mean = np.eye(4 * count)
    less_mean[3::4] -= (share[:, :, None] * sensitivities(direction)).reshape(count, -1)
    rows = less_mean.reshape(count, 4, -1)
    blocks_m2 = INFLATION**2 * (rows @ covariance_m2) @ rows.swapaxes(1, 2)
    blocks_m2[:, 3, 3] += FLOOR_M**2
    return np.asarray((blocks_m2 + blocks_m2.swapaxes(1, 2)) / 2)


def worst_sigmas_m(covariance_m2: FloatArray, position_m: FloatArray, places: FloatArray) -> FloatArray:
    """Each satellite's largest sigma at those of some unit vectors that see it, or if none does at the nearest."""
    offset_m = position_m[:, None] - SEMI_MAJOR_AXIS_M * places
    direction = offset_m / np.linalg.norm(offset_m, axis=-1, keepdims=True)
    sine, rows = (direction * places).sum(-1), sensitivities(direction)
    sees = sine >= np.minimum(_LOWEST_SINE, sine.max(1, keepdims=True))
    return np.asarray(np.sqrt((sees * ((rows @ covariance_m2) * rows).sum(-1)).max(1)))
