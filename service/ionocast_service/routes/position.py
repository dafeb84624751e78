"""Corrections for receivers that give only a position."""

import asyncio
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter
from pydantic import Field, field_validator

from ionocast.gnss.satellites import satellite_id
from ionocast.user.position_correction import REASONS, FinishedFixes, ReceiverSettings, Weighting, correct_fixes
from ionocast_service.dependencies import NowGpsS, ServiceDep
from ionocast_service.parameters import GpsTime, Latitude, Longitude, Outlet, RequestModel
from ionocast_service.position_domain import Height, SharedOrbits
from ionocast_service.replies import Reply

router = APIRouter(tags=["position domain"])

_SatelliteName = Annotated[str, Field(pattern="^[GRECJ](0[1-9]|[1-9][0-9])$")]


class FixRequest(RequestModel):
    """A single-frequency fix on L1, G1, E1 or B1I."""

    at: GpsTime | None = None
    """When the fix was made; by default now."""
    lat_deg: Latitude
    lon_deg: Longitude
    height_m: Height = 0.0
    satellites: list[_SatelliteName] = Field(
        min_length=4, max_length=100, examples=[["G02", "G05", "G13", "G15", "G29"]]
    )
    """Every satellite that the fix used, named as in RINEX."""
    klobuchar_applied: bool
    """Whether the receiver had already removed the broadcast model's delay, as most do."""
    weighting: Weighting = Weighting.EQUAL
    """How the receiver weights its ranges: all alike, or by the sine of their elevation."""
    outlet: Outlet = Outlet.GRID
    """Where the delays and their bounds come from."""

    @field_validator("satellites")
    @classmethod
    def _each_once(cls, names: list[str]) -> list[str]:
        if len(set(names)) < len(names):
            raise ValueError("a satellite is listed twice")
        return names


class PositionReply(Reply):
    """Add north, east and up to the fix. The figures are null unless the status is ok."""

    status: Literal["ok", "unavailable"]
    reason: str | None = Field(None, json_schema_extra={"examples": [*REASONS]})
    """A fixed word for why there is no correction."""
    detail: str | None = None
    satellites_at_fault: list[str]
    """A fix made without these may be correctable."""
    north_m: float | None = None
    east_m: float | None = None
    up_m: float | None = None
    hpl_m: float | None = None
    vpl_m: float | None = None
    """Protection levels of the corrected fix."""
    orbit_clock_sigma_m: float
    """Assumed in the protection levels. ionocast does not provide an orbit and clock bound."""
    bounded: bool = True
    """False if the service runs a research setting under which the protection levels bound nothing."""
    gps_s: float
    sequence: int
    revision: int
    source: str


@router.post("/v1/position-correction", summary="The correction of a finished fix, with protection levels")
async def position_correction(
    fix: FixRequest, service: ServiceDep, now_gps_s: NowGpsS, orbits: SharedOrbits
) -> PositionReply:
    """The correction is exact for a least-squares fix with the stated weights and one clock for each system."""
    grids, gps_s = service.grids, now_gps_s if fix.at is None else fix.at
    grid = (await grids.slant_entry_at(fix.at))[1] if fix.outlet == Outlet.SLANT else await grids.grid_at(fix.at)
    receiver = ReceiverSettings(fix.klobuchar_applied, fix.weighting, service.config.pipeline.orbit_clock_sigma_m)
    sat = np.array([[satellite_id(name) for name in fix.satellites]])
    fixes = FinishedFixes(
        np.array([gps_s]), np.array([fix.lat_deg]), np.array([fix.lon_deg]), np.array([fix.height_m]), sat
    )
    result = await asyncio.to_thread(correct_fixes, grid, orbits, fixes, receiver)
    reason = str(result.reason[0])
    reply = PositionReply(
        status="unavailable" if reason else "ok",
        reason=reason or None,
        detail=REASONS.get(reason),
        satellites_at_fault=[name for name, culprit in zip(fix.satellites, result.culprit[0], strict=True) if culprit],
        orbit_clock_sigma_m=receiver.orbit_clock_sigma_m,
        bounded=grid.bounded,
        gps_s=gps_s,
        sequence=grid.sequence,
        revision=grid.revision,
        source=service.grids.source,
    )
    if not reason:
        reply.east_m, reply.north_m, reply.up_m = result.east_north_up_m[0].round(4).tolist()
        reply.hpl_m, reply.vpl_m = (np.ceil(1000 * np.append(result.hpl_m, result.vpl_m)) / 1000).tolist()
    return reply
