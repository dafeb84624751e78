"""The grid in force, or at a time, as JSON, GeoJSON and binary."""

import functools
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from starlette.responses import Response

from ionocast.formats.grid_binary import grid_to_bytes
from ionocast.formats.grid_json import grid_to_geojson
from ionocast.gnss.box import Bbox
from ionocast.sbas.give import Degradation
from ionocast.sbas.grid import Grid
from ionocast.store import Source
from ionocast_service.dependencies import GridAt, ServiceDep
from ionocast_service.documents import NOT_MODIFIED, Document, documented, to_json
from ionocast_service.express import ExpressRoutes
from ionocast_service.grid_json import grid_members
from ionocast_service.parameters import AtQuery, BboxQuery
from ionocast_service.replies import FromGrid, PointValues

router = APIRouter(tags=["grid"])


class GridQuery(BaseModel):
    """Which grid, and which part of it."""

    bbox: BboxQuery = None
    at: AtQuery = None


class GridPoint(PointValues):
    """One point of the SBAS grid."""

    lat_deg: int = Field(examples=[-15])
    lon_deg: int = Field(examples=[-50])
    band: int = Field(examples=[3])
    model_vtec_tecu: float | None = Field(None, examples=[27.31])
    """The model's own vertical TEC. `vtec_tecu` is shaped for positioning; this is the one for those who want TEC."""
    slant_sigma_m: float | None = Field(None, examples=[0.312])
    """The vertical standard deviation at L1 that bounds /v1/slant here."""


class GridReply(FromGrid):
    """Vertical delays and their bounds, with exactly the values that the SBAS messages carry."""

    gps_s: float = Field(examples=[1394982300.0])
    """When the grid became available."""
    time: str = Field(examples=["2024-03-20T15:04:42Z"])
    """The same in UTC."""
    iodi: int = Field(examples=[0])
    """Changes with the set of points."""
    degradation: Degradation
    """How a bound grows with the grid's age, as in SBAS message type 10."""
    igps: list[GridPoint]


@router.get("/v1/grid", summary="The grid", response_model=GridReply, responses=NOT_MODIFIED)
async def grid(query: Annotated[GridQuery, Query()], service: ServiceDep) -> Response:
    """The grid in force, with every alert applied. Poll it with If-None-Match."""
    grids = service.grids
    chosen = (await grids.entry_at(query.at)).grid
    return _document(chosen, query.bbox, grids.source, query.at is not None and grids.has_expired(chosen))


@functools.lru_cache(maxsize=256)
def _document(grid: Grid, bbox: Bbox | None, source: Source, expired: bool) -> Document:
    head = to_json({"source": source, "expired": expired})
    return Document(b"%s,%s}" % (head[:-1], grid_members(grid, bbox).encode()))


@router.get(
    "/v1/grid.geojson", summary="The grid as GeoJSON", **documented("application/geo+json", "One feature a point.")
)
async def geojson(chosen: GridAt, service: ServiceDep, bbox: BboxQuery = None) -> Response:
    """Each feature's properties are those of a point of /v1/grid."""
    return _geojson(chosen, bbox, service.grids.source, service.grids.has_expired(chosen))


@functools.lru_cache(maxsize=16)
def _geojson(grid: Grid, bbox: Bbox | None, source: Source, expired: bool) -> Document:
    fields = grid_to_geojson(grid.inside(bbox)) | {"source": source, "expired": expired}
    return Document(to_json(fields), "application/geo+json")


@router.get(
    "/v1/grid.bin", summary="The grid in binary", **documented("application/octet-stream", "Four bytes a point.")
)
async def binary(chosen: GridAt, bbox: BboxQuery = None) -> Response:
    """For narrow links. `ionocast.formats.grid_binary` reads it."""
    return _binary(chosen, bbox)


@functools.lru_cache(maxsize=256)
def _binary(grid: Grid, bbox: Bbox | None) -> Document:
    return Document(grid_to_bytes(grid.inside(bbox)), "application/octet-stream")


EXPRESS: ExpressRoutes = {"/v1/grid": (GridQuery, grid)}
