"""How far the history reaches."""

from fastapi import APIRouter

from ionocast.store import Source
from ionocast_service.dependencies import NowGpsS, ServiceDep
from ionocast_service.refusals import Refusal
from ionocast_service.replies import Reply

router = APIRouter(tags=["corrections"])


class HistoryReply(Reply):
    """The times that `at` may name."""

    source: Source
    from_gps_s: float
    """When the oldest grid that is still kept came into force."""
    to_gps_s: float
    """The newest grid, alert or satellite corrections."""


@router.get("/v1/history", summary="The span of the history")
async def history(_: NowGpsS, service: ServiceDep) -> HistoryReply:
    """It also answers once a replay has ended."""
    store = service.store
    first, last, satellites = await store.journal.first(), await store.journal.latest(), await store.satellites.latest()
    if not (first and last):
        raise Refusal(503, "no_grid_yet", "No grid has been published yet.")
    to_gps_s = max(last.gps_s, satellites.since_gps_s if satellites else 0)
    return HistoryReply(source=service.grids.source, from_gps_s=first.gps_s, to_gps_s=to_gps_s)
