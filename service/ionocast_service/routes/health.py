"""Probes for a supervisor or a load balancer. They need no key."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from ionocast.store import Source
from ionocast_service.dependencies import CurrentGrid, NowGpsS, ServiceDep
from ionocast_service.refusals import nothing_monitored

router = APIRouter(tags=["health"])


class Alive(BaseModel):
    """The process answers."""

    status: Literal["ok"] = "ok"


class Ready(BaseModel):
    """A receiver that asks now gets a correction somewhere."""

    status: Literal["ready"] = "ready"
    source: Source
    sequence: int = Field(examples=[288])
    revision: int = Field(examples=[0])
    age_s: float = Field(description="Since the grid's time, by the service clock.", examples=[41.5])
    monitored_points: int = Field(examples=[168])
    bounded: bool = Field(True, description="False under a research setting whose GIVE is no error bound.")


@router.get("/healthz", summary="Liveness")
async def healthz() -> Alive:
    """Succeeds while the process runs, whatever the state of Redis and the stations: a restart would mend neither."""
    return Alive()


@router.get("/readyz", summary="Freshness")
async def readyz(grid: CurrentGrid, now_gps_s: NowGpsS, service: ServiceDep) -> Ready:
    """Succeeds while a grid is in force and at least one of its points may be used."""
    monitored_points = int(grid.usable.sum())
    if not monitored_points:
        raise nothing_monitored()
    return Ready(
        source=service.grids.source,
        sequence=grid.sequence,
        revision=grid.revision,
        age_s=round(now_gps_s - grid.gps_s, 1),
        monitored_points=monitored_points,
        bounded=grid.bounded,
    )
