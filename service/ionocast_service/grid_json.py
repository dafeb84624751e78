"""A grid's JSON, encoded point by point once, so that a cut to any box is only a join."""

import functools
from itertools import compress

from ionocast.formats.grid_json import grid_to_json
from ionocast.gnss.box import Bbox
from ionocast.sbas.grid import Grid
from ionocast_service.documents import to_json


class PointChoice:
    """The points inside a box. They are found anew only for a grid whose points lie elsewhere, which is rare."""

    def __init__(self, bbox: Bbox | None) -> None:
        self._bbox = bbox
        self._places: bytes | None = None
        self._inside = b""

    def inside(self, grid: Grid) -> bytes | None:
        """One byte for each point, 1 if it is inside. None stands for all."""
        if self._bbox is None:
            return None
        if (places := _places(grid)) != self._places:
            self._places, self._inside = places, self._bbox.contains(grid.lat_deg, grid.lon_deg).tobytes()
        return self._inside


@functools.lru_cache(maxsize=64)
def _places(grid: Grid) -> bytes:
    return grid.lat_deg.tobytes() + grid.lon_deg.tobytes()


@functools.lru_cache(maxsize=64)
def _encoded(grid: Grid) -> tuple[bytes, list[bytes]]:
    fields = grid_to_json(grid)
    points = [to_json(point) for point in fields.pop("igps")]
    return to_json(fields)[1:-1], points


def chosen_members(grid: Grid, inside: bytes | None) -> bytes:
    """The members of the grid's JSON object, without the braces, for the points that a PointChoice gave."""
    head, points = _encoded(grid)
    return b'%s,"igps":[%s]' % (head, b",".join(points if inside is None else compress(points, inside)))


def grid_members(grid: Grid, bbox: Bbox | None) -> str:
    """The members of the grid's JSON object, without the braces, for the points inside a box."""
    return chosen_members(grid, PointChoice(bbox).inside(grid)).decode()
