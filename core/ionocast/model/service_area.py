"""The grid points that the service broadcasts, and where rays fall among them."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray
from ionocast.gnss.geodesy import chords_km, nearest_chord_km, unit_vectors
from ionocast.gnss.sightlines import Sightlines
from ionocast.sbas.cells import Mask
from ionocast.sbas.points import select_points

STATION_REACH_KM = 2300.0  # a ray at 5 degrees crosses the shell 1,580 km away, and its cell lies around that


def _summed(corners: FloatArray) -> FloatArray:
    """NumPy's own sum is slow along rows of four."""
    return np.asarray(corners[:, 0] + corners[:, 1] + corners[:, 2] + corners[:, 3])


@dataclass(frozen=True, eq=False)
class Footprints(Columns):
    """The four grid points that a receiver would use for each ray. Weights are zero where it would find none."""

    point: IntArray
    weight: FloatArray
    direction: FloatArray  # of the pierce point from the Earth's centre

    @property
    def covered(self) -> BoolArray:
        """Whether a receiver would find grid points."""
        return np.asarray(_summed(self.weight) > 0.5)

    def interpolate(self, values: FloatArray) -> FloatArray:
        """A value for each ray from one for each grid point; NaN where there is none."""
        return np.where(self.covered, _summed(np.where(self.weight > 0, self.weight * values[self.point], 0)), np.nan)

    def matrix(self, points: int) -> sparse.csr_array:
        """The weights with a row for each ray and a column for each grid point."""
        rows = 4 * np.arange(len(self) + 1)
        return sparse.csr_array((self.weight.ravel(), self.point.ravel(), rows), shape=(len(self), points))


class ServiceArea:
    """A mask of grid points in broadcast order, with what depends on it alone."""

    def __init__(self, band: IntArray, lat_deg: IntArray, lon_deg: IntArray) -> None:
        self.band, self.lat_deg, self.lon_deg = band, lat_deg.astype(float), lon_deg.astype(float)
        self.directions = unit_vectors(self.lat_deg, self.lon_deg)
        self._mask = Mask(lat_deg, lon_deg)
        self._precisions: dict[float, FloatArray] = {}

    def __len__(self) -> int:
        return len(self.band)

    @functools.cached_property
    def distances_km(self) -> FloatArray:
        """From each grid point to each."""
        return chords_km(self.directions, self.directions)

    def precision(self, range_km: float) -> FloatArray:
        """The inverse covariance of a unit field whose correlation falls off exponentially."""
        if range_km not in self._precisions:
            self._precisions[range_km] = np.linalg.inv(np.exp(-self.distances_km / range_km))
        return self._precisions[range_km]

    def footprints(self, lines: Sightlines, usable: BoolArray | None = None) -> Footprints:
        """Where lines fall, for a receiver that may use only the given points."""
        pierce_deg = lines.pierce_deg()
        point, weight = self._mask.weights(*pierce_deg, usable)
        found = np.isfinite(weight)
        return Footprints(np.where(found, point, 0).clip(0), np.where(found, weight, 0), unit_vectors(*pierce_deg))


def points_near(lat_deg: FloatArray, lon_deg: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
    """Band, latitude and longitude of the grid points that stations at these places can see."""
    stations = unit_vectors(lat_deg, lon_deg)
    return select_points(
        lambda lat, lon: nearest_chord_km(unit_vectors(1.0 * lat, 1.0 * lon), stations) < STATION_REACH_KM
    )
