"""Lines of sight from the ground, real or imagined."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, Floats
from ionocast.gnss.shell import EARTH_RADIUS_M, SBAS_SHELL_HEIGHT_M, central_cosine_sine, obliquity, pierce_point_deg


@dataclass(frozen=True, eq=False)
class Sightlines(Columns):
    """A place and a direction in each row."""

    lat_deg: FloatArray
    lon_deg: FloatArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray

    def pierce_deg(self, shell_height_m: float = SBAS_SHELL_HEIGHT_M) -> tuple[FloatArray, FloatArray]:
        """Latitude and longitude where each line crosses a shell."""
        seen_m = self._as_seen_m(shell_height_m)
        return pierce_point_deg(self.lat_deg, self.lon_deg, self.azimuth_deg, self.elevation_deg, seen_m)

    def pierce_directions(self, shell_heights_m: Sequence[float]) -> FloatArray:
        """The same as unit vectors from the Earth's centre: three rows for each of several shells."""
        angles = np.radians([self.lat_deg, self.lon_deg, self.azimuth_deg])
        (lat_sine, lon_sine, eastward), (lat_cosine, lon_cosine, northward) = np.sin(angles), np.cos(angles)
        up, inward = np.array([lat_cosine * lon_cosine, lat_cosine * lon_sine, lat_sine]), northward * lat_sine
        level = np.array(
            [
                -inward * lon_cosine - eastward * lon_sine,
                eastward * lon_cosine - inward * lon_sine,
                northward * lat_cosine,
            ]
        )
        centrals = (central_cosine_sine(self.elevation_deg, self._as_seen_m(one_m)) for one_m in shell_heights_m)
        return np.array([cosine * up + sine * level for cosine, sine in centrals])

    def obliquity(self, shell_height_m: float = SBAS_SHELL_HEIGHT_M) -> FloatArray:
        """Slant over vertical delay in that shell."""
        return obliquity(self.elevation_deg, self._as_seen_m(shell_height_m))

    def _as_seen_m(self, shell_height_m: float) -> Floats:
        return shell_height_m


@dataclass(frozen=True, eq=False)
class RaisedSightlines(Sightlines):
    """Lines that start above the ground, and so meet each shell sooner and at a flatter angle."""

    height_m: FloatArray

    def _as_seen_m(self, shell_height_m: float) -> FloatArray:
        """Only the ratio of the two radii matters, so this shell looks the same from the ground."""
        return np.asarray(EARTH_RADIUS_M * (shell_height_m - self.height_m) / (EARTH_RADIUS_M + self.height_m))


def zeniths(lat_deg: FloatArray, lon_deg: FloatArray) -> Sightlines:
    """Lines straight up."""
    lat_deg, lon_deg = np.asarray(lat_deg, float), np.asarray(lon_deg, float)
    return Sightlines(lat_deg, lon_deg, np.zeros_like(lat_deg), np.full_like(lat_deg, 90.0))
