"""The route that Prometheus scrapes."""

import asyncio

from fastapi import APIRouter
from prometheus_client import generate_latest
from starlette.responses import PlainTextResponse

from ionocast.monitoring.status import Reading
from ionocast.store import StoreError
from ionocast_service.dashboard.metrics import ServiceMetrics
from ionocast_service.dependencies import OPERATOR, ServiceDep
from ionocast_service.refusals import Refusal

router = APIRouter(tags=["operators"], dependencies=[OPERATOR])


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
async def metrics(service: ServiceDep) -> PlainTextResponse:
    """The grid, integrity, every station and every worker. Without Redis, only `ionocast_store_up 0`."""
    try:
        await service.grids.confirm()
        reading = await Reading.of(service.store)
    except (Refusal, StoreError):
        reading = None
    text = await asyncio.to_thread(generate_latest, ServiceMetrics(reading))
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")
