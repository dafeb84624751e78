"""The products in the standard formats that existing software reads."""

import asyncio
import functools
from collections.abc import Callable
from enum import IntEnum
from typing import Annotated

from fastapi import APIRouter, Query
from starlette.responses import Response

from ionocast.formats.bias_files import bias_sinex_text
from ionocast.formats.ionex_writer import ionex_text
from ionocast.formats.sbas.logs import Stamped, ems_text, sbs_text, stamped_messages
from ionocast.formats.tec_maps import tec_map_lines
from ionocast.gnss.biases import CodeBiases
from ionocast.model.slant import SlantGrid
from ionocast.products import Update
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast_service.dependencies import GridAt, ServiceDep, Span, SpanDep
from ionocast_service.documents import Document, documented
from ionocast_service.parameters import AtQuery
from ionocast_service.refusals import Refusal, nothing_monitored
from ionocast_service.service import Service
from ionocast_service.streaming.vtec_mounts import frame_at

_TEXT, _BINARY = "text/plain", "application/octet-stream"

router = APIRouter(tags=["standard formats"])


class VtecNumber(IntEnum):
    """4076 is IGS-SSR subtype 201; 1264 is the RTCM message of the same content."""

    IGS = 4076
    RTCM = 1264


@router.get("/v1/grid.ems", summary="SBAS frames as EMS", **documented(_TEXT, "MT10, MT18 and MT26, one a line."))
async def ems(grid: GridAt) -> Response:
    """The grid with its alerts applied. Every frame has the grid's own time, so an alert never defers the time-out."""
    return _sbas_log(grid, ems_text)


@router.get("/v1/grid.sbs", summary="SBAS frames for RTKLIB", **documented(_TEXT, "MT10, MT18 and MT26, one a line."))
async def sbs(grid: GridAt) -> Response:
    """The same frames as /v1/grid.ems."""
    return _sbas_log(grid, sbs_text)


@functools.lru_cache(maxsize=8)
def _sbas_log(grid: Grid, write: Callable[[list[Stamped]], str]) -> Document:
    return Document(write(stamped_messages(grid)).encode(), _TEXT)


@router.get("/v1/maps.inx", summary="IONEX maps", **documented(_TEXT, "IONEX 1.0, with RMS maps and biases."))
async def maps(span: SpanDep, service: ServiceDep) -> Response:
    """The grid in force, or with `from` or `to`, the grids of that span. Alerts are applied."""
    if span.asked:
        return await _maps_between(service, span)
    update, grid = await service.grids.update_at(None), await service.grids.grid_at(None)
    if not len(grid.givei):
        raise nothing_monitored()
    return _latest_map(grid, update)


@functools.lru_cache(maxsize=2)
def _latest_map(grid: Grid, update: Update) -> Document:
    return _ionex([grid], update.biases)


async def _maps_between(service: Service, span: Span, *, of_tec: bool = False) -> Document:
    async with service.long_jobs:
        entries = await service.store.journal.between(span.start_gps_s, span.end_gps_s)
        last_revisions = {entry.grid.sequence: entry.grid for entry in entries}
        grids = [grid for grid in last_revisions.values() if grid.gps_s >= span.start_gps_s and len(grid.givei)]
        if not grids:
            raise Refusal(404, "not_in_history", "The history has no grid in that span.")
        last = await service.store.updates.at(grids[-1].gps_s)
        biases = last.biases if last else CodeBiases.empty()
        if not of_tec:
            return await asyncio.to_thread(_ionex, grids, biases)
        states = []
        for grid in grids:  # one at a time: only their models are kept
            update = await service.store.updates.at(grid.gps_s)
            states.append(SlantGrid.of(grid, update.slant if update and update.grid.gps_s == grid.gps_s else None))
        return await asyncio.to_thread(_tec_maps, states, biases)


def _ionex(grids: list[Grid], biases: CodeBiases) -> Document:
    return Document(ionex_text(grids, biases).encode(), _TEXT).compressed()


@router.get("/v1/tec.inx", summary="IONEX maps of TEC itself", **documented(_TEXT, "IONEX 1.0: 450 km, 2.5 degrees."))
async def tec_maps(span: SpanDep, service: ServiceDep) -> Response:
    """The model's own vertical TEC, which has no offset for positioning: now, or over the span asked for."""
    if span.asked:
        return await _maps_between(service, span, of_tec=True)
    update, (_, grid) = await service.grids.update_at(None), await service.grids.slant_entry_at(None)
    if not len(grid.givei):
        raise nothing_monitored()
    return _latest_tec_map(grid, update)


@functools.lru_cache(maxsize=2)
def _latest_tec_map(grid: SlantGrid, update: Update) -> Document:
    return _tec_maps([grid], update.biases)


def _tec_maps(grids: list[SlantGrid], biases: CodeBiases) -> Document:
    return Document("".join(tec_map_lines(grids, biases)).encode(), _TEXT).compressed()


@router.get("/v1/vtec.rtcm3", summary="A VTEC message", **documented(_BINARY, "One RTCM 3 frame."))
async def vtec(
    service: ServiceDep, message: Annotated[VtecNumber, Query()] = VtecNumber.IGS, at: AtQuery = None
) -> Response:
    """The model refitted to geographic harmonics. It has no bound, and means nothing outside the service area."""
    return Document(await frame_at(service, message.value, at), _BINARY)


@router.get("/v1/biases.bia", summary="Code biases", **documented(_TEXT, "Bias-SINEX 1.00."))
async def biases(service: ServiceDep, at: AtQuery = None) -> Response:
    """The differential code biases of satellites and stations, as the filter has them."""
    return _bias_sinex(await service.grids.update_at(at))


@functools.lru_cache(maxsize=2)
def _bias_sinex(update: Update) -> Document:
    gps_s = update.grid.gps_s
    return Document(bias_sinex_text(update.biases, gps_s, gps_s + UPDATE_INTERVAL_S).encode(), _TEXT)
