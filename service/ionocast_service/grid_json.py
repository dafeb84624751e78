"""A grid's JSON, encoded point by point once, so that a cut to any box is only a join."""

import functools
from itertools import compress

from ionocast.formats.grid_json import grid_to_json
from ionocast.gnss.box import Bbox
from ionocast.sbas.grid import Grid
from ionocast_service.documents import to_json


@functools.lru_cache(maxsize=64)
def _encoded(grid: Grid) -> tuple[str, list[str]]:
    fields = grid_to_json(grid)
    points = [to_json(point).decode() for point in fields.pop("igps")]
    return to_json(fields).decode()[1:-1], points


@functools.lru_cache(maxsize=64)
def grid_members(grid: Grid, bbox: Bbox | None) -> str:
    """The members of the grid's JSON object, without the braces, for the points inside a box."""
    head, points = _encoded(grid)
    inside = compress(points, bbox.contains(grid.lat_deg, grid.lon_deg).tolist()) if bbox else points
    return f'{head},"igps":[{",".join(inside)}]'
