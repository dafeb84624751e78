"""Which grid points a receiver uses for a pierce point, and with what weights (RTCA DO-229, A.4.4.10.2 and 3)."""

import functools

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, compiled, inner
from ionocast.sbas.grid import Grid
from ionocast.sbas.points import place_number

NONE = -1
_SOUTH_WEST, _SOUTH_EAST, _NORTH_WEST, _NORTH_EAST = range(4)


class Mask:
    """The grid points that a service broadcasts."""

    def __init__(self, lat_deg: IntArray, lon_deg: IntArray) -> None:
        self._index = np.full(37 * 72, NONE, np.int64)
        self._index[place_number(lat_deg, lon_deg)] = np.arange(len(lat_deg))
        self._all_usable = np.ones(len(lat_deg), bool)

    def weights(
        self, pierce_lat_deg: FloatArray, pierce_lon_deg: FloatArray, usable: BoolArray | None = None
    ) -> tuple[IntArray, FloatArray]:
        """Four points and weights for each pierce point.

        The mask alone decides the points; NONE stands for a triangle's fourth, and for all four where no figure fits.
        Weights are NaN there, and also where the points that are not `usable` leave no triangle around the ray.
        """
        point, weight = np.full((len(pierce_lat_deg), 4), NONE, np.int64), np.empty((len(pierce_lat_deg), 4))
        lat_deg, lon_deg = (np.ascontiguousarray(angle, float) for angle in (pierce_lat_deg, pierce_lon_deg))
        _weigh(self._index, self._all_usable if usable is None else usable, lat_deg, lon_deg, point, weight)
        return point, weight


@functools.lru_cache(maxsize=16)
def mask_of(grid: Grid) -> Mask:
    """The grid's mask, built once."""
    return Mask(grid.lat_deg, grid.lon_deg)


@compiled
def _weigh(
    index: IntArray, usable: BoolArray, lat_deg: FloatArray, lon_deg: FloatArray, points: IntArray, weights: FloatArray
) -> None:
    for ray in range(len(lat_deg)):
        lat, lon, point, weight = lat_deg[ray], lon_deg[ray], points[ray], weights[ray]
        found, x, y = False, 0.0, 0.0
        if abs(lat) <= 75 and abs(lon) < 1e6:
            found, x, y = _choose_cell(index, lat, lon, point, weight)
        elif abs(lat) <= 90 and abs(lon) < 1e6:
            found = _choose_polar(index, lat, lon, point, weight)
        lacking, corner = 0, NONE
        for k in range(4):
            if not found:
                point[k] = NONE
            elif point[k] == NONE or not usable[point[k]]:
                lacking, corner = lacking + 1, k
        # The status of the points never sends the choice back to a larger cell.
        if not found or lacking > 1 or (lacking and (abs(lat) > 75 or not _fill(weight, x, y, corner))):
            for k in range(4):
                weight[k] = np.nan


@inner
def _at(index: IntArray, lat_deg: float, lon_deg: float) -> int:
    return int(index[int(lat_deg + 90) // 5 * 72 + int(lon_deg + 180) // 5 % 72])


@inner
def _fill(weight: FloatArray, x: float, y: float, absent: int) -> bool:
    """Weights in a rectangle, or in its triangle without one corner. Returns whether the point is inside."""
    weight[0], weight[1], weight[2], weight[3] = (1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y
    if absent != NONE:
        # The triangle's plane is the bilinear surface less its twist, scaled to cancel the absent corner.
        twist = weight[absent] * (1 if absent in (_SOUTH_WEST, _NORTH_EAST) else -1)
        weight[0], weight[1] = weight[0] - twist, weight[1] + twist
        weight[2], weight[3] = weight[2] + twist, weight[3] - twist
    return bool(min(weight[0], weight[1], weight[2], weight[3]) >= -1e-12)


@inner
def _choose_cell(
    index: IntArray, lat: float, lon: float, point: IntArray, weight: FloatArray
) -> tuple[bool, float, float]:
    """The small cell, its triangle, then the four 10-degree squares that hold the point, then their triangles."""
    for trial in range(10):
        height, width = (5.0, 5.0 if abs(lat) <= 60 else 10.0) if trial < 2 else (10.0, 10.0)
        shift = (trial - 2) % 4 if trial >= 2 else 0
        south = min(np.floor(lat / 5) * 5, 70.0) - 5 * (shift >= 2)
        west = np.floor(lon / width) * width if trial < 2 else np.floor(lon / 5) * 5 - 5 * (shift in (1, 2))
        x, y = (lon - west) / width, (lat - south) / height
        lacking, corner = 0, NONE
        for k in range(4):
            point[k] = _at(index, south + height * (k >= _NORTH_WEST), west + width * (k % 2))
            if point[k] == NONE:
                lacking, corner = lacking + 1, k
        if lacking == (trial == 1 or trial >= 6) and _fill(weight, x, y, corner):
            return True, x, y
    return False, 0.0, 0.0


@inner
def _choose_polar(index: IntArray, lat: float, lon: float, point: IntArray, weight: FloatArray) -> bool:
    side = 1.0 if lat > 0 else -1.0
    origin = 0.0 if lat > 0 else 40.0  # of the points at 85 degrees
    if abs(lat) > 85:
        west, y = origin + np.floor((lon - origin) / 90) * 90, (abs(lat) - 85) / 10
        for k, quarter in enumerate((0, 1, 3, 2)):
            point[k] = _at(index, 85 * side, west + 90 * quarter)
        _fill(weight, (1 - 2 * y) * (lon - west) / 90 + y, y, NONE)
        return bool(min(point[0], point[1], point[2], point[3]) != NONE)
    west = np.floor(lon / 10) * 10
    point[0], point[1] = _at(index, 75 * side, west), _at(index, 75 * side, west + 10)
    _fill(weight, (lon - west) / 10, (abs(lat) - 75) / 10, NONE)
    for spacing in (30.0, 90.0):
        polar_west = origin + np.floor((lon - origin) / spacing) * spacing
        point[2], point[3] = _at(index, 85 * side, polar_west), _at(index, 85 * side, polar_west + spacing)
        if min(point[0], point[1], point[2], point[3]) != NONE:
            # Two virtual points on the 85th parallel come to the same as interpolating along it.
            polar, eastward = weight[2] + weight[3], (lon - polar_west) / spacing
            weight[2], weight[3] = polar * (1 - eastward), polar * eastward
            return True
    return False
