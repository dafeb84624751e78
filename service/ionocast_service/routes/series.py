"""One grid point through the history."""

import asyncio
from collections.abc import Iterator

import numpy as np
from fastapi import APIRouter
from pydantic import Field
from starlette.responses import Response

from ionocast.gnss.geodesy import wrap_deg
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.sbas.grid import Grid, Status
from ionocast.store import Entry, Source
from ionocast_service.dependencies import ServiceDep, SpanDep
from ionocast_service.documents import NOT_MODIFIED, Document, to_json
from ionocast_service.parameters import Latitude, Longitude
from ionocast_service.refusals import Refusal
from ionocast_service.replies import PointValues, Reply

_REACH_DEG = 5  # beyond this from every point, a place is outside the service area

router = APIRouter(tags=["grid"])


class SeriesValue(PointValues):
    """The point as an update or an alert left it."""

    gps_s: float = Field(examples=[1394982300.0])
    """When these values came into force."""
    valid_until_gps_s: float = Field(examples=[1394982900.0])
    """Their time-out."""
    sequence: int = Field(examples=[288])
    revision: int = Field(examples=[0])


class SeriesReply(Reply):
    """The history of one grid point. A grid that did not hold the point gives no value."""

    lat_deg: int = Field(examples=[-15])
    lon_deg: int = Field(examples=[-50])
    source: Source
    values: list[SeriesValue]


@router.get("/v1/series", summary="One point through time", response_model=SeriesReply, responses=NOT_MODIFIED)
async def series(lat_deg: Latitude, lon_deg: Longitude, span: SpanDep, service: ServiceDep) -> Response:
    """The grid point nearest to a place, at each update and at each alert that changed it."""
    async with service.long_jobs:
        entries = await service.store.journal.between(span.start_gps_s, span.end_gps_s)
        return await asyncio.to_thread(_document, entries, lat_deg, lon_deg, service.grids.source)


def _document(entries: list[Entry], lat_deg: float, lon_deg: float, source: Source) -> Document:
    candidates = [found for entry in entries if (found := _nearest(entry.grid, lat_deg, lon_deg))]
    if not candidates:
        raise Refusal(404, "not_in_history", f"No grid of that span has a point within {_REACH_DEG} degrees.")
    _, point_lat_deg, point_lon_deg = min(candidates)
    values = list(_values(entries, point_lat_deg, point_lon_deg))
    fields = {"lat_deg": point_lat_deg, "lon_deg": point_lon_deg, "source": source, "values": values}
    return Document(to_json(fields)).compressed()


def _nearest(grid: Grid, lat_deg: float, lon_deg: float) -> tuple[float, int, int] | None:
    """Distance, latitude and longitude of the nearest point within reach."""
    east_deg = wrap_deg(grid.lon_deg - lon_deg) * np.cos(np.radians(lat_deg))
    distance_deg = np.hypot(grid.lat_deg - lat_deg, east_deg)
    if not (distance_deg <= _REACH_DEG).any():
        return None
    index = distance_deg.argmin()
    return float(distance_deg[index]), int(grid.lat_deg[index]), int(grid.lon_deg[index])


def _values(entries: list[Entry], lat_deg: int, lon_deg: int) -> Iterator[dict[str, object]]:
    for entry in entries:
        grid = entry.grid
        found = np.flatnonzero((grid.lat_deg == lat_deg) & (grid.lon_deg == lon_deg))
        if len(found) and (entry.alert is None or found[0] in entry.alert.points):
            delay_m = grid.delay_m[found[0]]
            yield {
                "gps_s": entry.gps_s,
                "valid_until_gps_s": grid.valid_until_gps_s,
                "sequence": grid.sequence,
                "revision": grid.revision,
                "delay_m": delay_m,
                "vtec_tecu": round(delay_m / L1_M_PER_TECU, 2),
                "give_m": grid.give_m[found[0]],
                "givei": grid.givei[found[0]],
                "status": Status(grid.status[found[0]]).name.lower(),
            }
