"""The weather that the stations measure in the troposphere's zenith delay, carried to any place."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ionocast.arrays import Columns, FloatArray
from ionocast.gnss.geodesy import to_geodetic

_RANGE_M = 600e3  # the size of a weather system
_RANGE_OF_HEIGHT_M = 2000.0  # the scale height of water vapour
_NOISE_SHARE = 0.05  # of the variance


@dataclass(frozen=True, eq=False)
class Weather(Columns):
    """Simple kriging of the stations' zenith delays beyond the climatology. Far from them it adds nothing."""

    place_m: FloatArray
    weight_m: FloatArray

    @classmethod
    def of(cls, place_m: FloatArray, excess_m: FloatArray) -> Self:
        """From each station's delay less the climatology's."""
        covariance = _correlation(place_m, place_m) + _NOISE_SHARE * np.eye(len(place_m))
        return cls(place_m, np.linalg.solve(covariance, excess_m))

    def excess_m(self, place_m: FloatArray) -> FloatArray:
        """The zenith delay at each place beyond the climatology's."""
        return _correlation(place_m, self.place_m) @ self.weight_m if len(self) else np.zeros(len(place_m))


def _correlation(one_m: FloatArray, other_m: FloatArray) -> FloatArray:
    apart_m = np.linalg.norm(one_m[:, None] - other_m, axis=-1)
    above_m = to_geodetic(one_m)[2][:, None] - to_geodetic(other_m)[2]
    return np.asarray(np.exp(-apart_m / _RANGE_M - abs(above_m) / _RANGE_OF_HEIGHT_M))
