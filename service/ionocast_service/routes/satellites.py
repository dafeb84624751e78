"""Orbit and clock corrections, with their bounds."""

import functools

from fastapi import APIRouter
from starlette.responses import Response

from ionocast.formats.satellites_json import satellites_to_json
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import ASK_AGAIN_S
from ionocast.store import Source
from ionocast_service.dependencies import ServiceDep
from ionocast_service.documents import Document, documented, to_json
from ionocast_service.parameters import AtQuery

router = APIRouter(tags=["corrections"])


@router.get(
    "/v1/satellites",
    summary="Each satellite's orbit and clock correction",
    **documented("application/json", "`satellites`: each with its status, IODE, correction, covariance and bound."),
)
async def satellites(service: ServiceDep, at: AtQuery = None) -> Response:
    """Add `orbit_m` to the position and `clock_m` to the clock that issue `iode` gives for a single frequency."""
    return _document(await service.satellites.at(at), service.grids.source)


@functools.lru_cache(maxsize=2)
def _document(corrections: SatelliteCorrections, source: Source) -> Document:
    head = {"source": source, "ask_again_s": ASK_AGAIN_S}
    return Document(to_json(head | satellites_to_json(corrections)))
