"""The slant delay straight from the three-dimensional model, with its own bound."""

import asyncio
import functools
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Depends, Query
from pydantic import ConfigDict
from starlette.responses import Response

from ionocast.formats.slant_json import slant_to_json
from ionocast.gnss.box import Bbox
from ionocast.model.slant import SlantGrid
from ionocast.user.slant import correct_slant
from ionocast_service.dependencies import ServiceDep
from ionocast_service.documents import Document, documented, to_json
from ionocast_service.parameters import AtQuery, BboxQuery, GpsTime, RequestModel
from ionocast_service.position_domain import Height
from ionocast_service.routes.correction import (
    Batch,
    BatchReply,
    CorrectionReply,
    Ray,
    limit_rays,
    ray_arguments,
    result_rows,
    time_and_head,
)

router = APIRouter(tags=["corrections"])


class SlantRay(Ray):
    """A ray that may begin above the ground."""

    height_m: Height = 0.0


class SlantQuery(SlantRay):
    """One such ray in a URL, which may also hold a key."""

    model_config = ConfigDict(extra="ignore")
    at: AtQuery = None


class SlantBatch(RequestModel):
    """Rays to answer from one state."""

    model_config = ConfigDict(json_schema_extra=Batch.model_config["json_schema_extra"])
    rays: list[SlantRay]
    at: GpsTime | None = None


@router.get("/v1/slant", summary="One ray's delay from the model", response_model=CorrectionReply)
async def slant(query: Annotated[SlantQuery, Query()], service: ServiceDep) -> Response:
    """As /v1/correction, with the same states, alerts and time-out, but with a smaller error and bound."""
    entry, grid = await service.grids.slant_entry_at(query.at)
    gps_s, head = await time_and_head(service, entry, query.at)
    return Response(to_json(_answers(grid, gps_s, [query])[0] | head), media_type="application/json")


@router.post(
    "/v1/slant",
    summary="Many rays' delays from the model",
    response_model=BatchReply,
    dependencies=[Depends(limit_rays)],
)
async def slants(batch: SlantBatch, service: ServiceDep) -> Response:
    """All are answered from the same state, at the same time."""
    entry, grid = await service.grids.slant_entry_at(batch.at)
    gps_s, head = await time_and_head(service, entry, batch.at)
    rows = await asyncio.to_thread(_answers, grid, gps_s, batch.rays)
    return Response(to_json(head | {"corrections": rows}), media_type="application/json")


def _answers(grid: SlantGrid, gps_s: float, rays: Sequence[SlantRay]) -> list[dict[str, object]]:
    columns = np.array([(*ray_arguments(ray), ray.height_m) for ray in rays]).reshape(-1, 6).T
    return result_rows(correct_slant(grid, gps_s, *columns), rays)


@router.get(
    "/v1/slant/state",
    summary="What a client needs to answer rays itself",
    **documented("application/json", "The fields of /v1/grid, with `harmonics` and `local`."),
)
async def state(service: ServiceDep, bbox: BboxQuery = None, at: AtQuery = None) -> Response:
    """`bbox` cuts the grid, and so the area that is served. The Python client evaluates it."""
    _, grid = await service.grids.slant_entry_at(at)
    return _state(grid, bbox)


@functools.lru_cache(maxsize=16)
def _state(grid: SlantGrid, bbox: Bbox | None) -> Document:
    return Document(to_json(slant_to_json(grid.inside(bbox))))
