"""The slant delay and its bound along a ray, exactly as an SBAS receiver would compute them from the grid."""

import asyncio
import functools
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Request
from pydantic import ConfigDict, Field
from starlette.responses import Response

from ionocast.formats.grid_json import utc_text
from ionocast.gnss.signals import L1_HZ
from ionocast.sbas.grid import ASK_AGAIN_S, Grid
from ionocast.store import Entry
from ionocast.user.interpolation import Corrections, Outcome, correct_rays
from ionocast.user.single_ray import Correction, correct_ray
from ionocast_service.dependencies import ServiceDep
from ionocast_service.documents import to_json
from ionocast_service.express import ExpressRoutes
from ionocast_service.parameters import (
    AtQuery,
    Azimuth,
    Elevation,
    FrequencyMhz,
    GpsTime,
    Latitude,
    Longitude,
    RequestModel,
)
from ionocast_service.refusals import Refusal
from ionocast_service.replies import FromGrid, Reply
from ionocast_service.service import Service

_WORDS = {outcome: {"status": outcome.name.lower(), "reason": outcome.reason or None} for outcome in Outcome}

router = APIRouter(tags=["corrections"])


class Ray(RequestModel):
    """A receiver's place, and the direction of a satellite from it."""

    lat_deg: Latitude
    lon_deg: Longitude
    azimuth_deg: Azimuth
    elevation_deg: Elevation
    frequency_mhz: FrequencyMhz = L1_HZ / 1e6


class RayQuery(Ray):
    """One ray in a URL, which may also hold a key."""

    model_config = ConfigDict(extra="ignore")
    at: AtQuery = None


class Batch(RequestModel):
    """Rays to correct with one grid."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"rays": [{"lat_deg": -15.95, "lon_deg": -47.88, "azimuth_deg": 120, "elevation_deg": 35}]}]
        }
    )
    rays: list[Ray]
    at: GpsTime | None = None


class RayCorrection(Reply):
    """One ray's correction. Unless its status is ok, the delay and the bounds are null."""

    status: Literal["ok", "not_monitored", "do_not_use", "missing", "expired"]
    """`missing` is outside the service area."""
    reason: str | None = Field(examples=[None])
    """Why there is no correction."""
    slant_delay_m: float | None = Field(examples=[6.54])
    """Subtract it from a code range, and add it to a phase range."""
    sigma_uire_m: float | None = Field(examples=[0.87])
    """The standard deviation that bounds the error of that delay."""
    uive_m: float | None = Field(examples=[1.8])
    """The 99.9 % bound on the vertical error at the pierce point, at L1."""
    frequency_mhz: float = Field(examples=[1575.42])
    """The carrier of `slant_delay_m` and `sigma_uire_m`."""
    pierce_lat_deg: float = Field(examples=[-17.97])
    pierce_lon_deg: float = Field(examples=[-44.12])


class _Timed(FromGrid):
    gps_s: float = Field(examples=[1394982341.5])
    """The time that the corrections are for."""


class CorrectionReply(_Timed, RayCorrection):
    """A correction, and the grid that it comes from."""


class BatchReply(_Timed):
    """One correction for each ray, in their order."""

    corrections: list[RayCorrection]


@router.get("/v1/correction", summary="Correct one ray", response_model=CorrectionReply)
async def correction(query: Annotated[RayQuery, Query()], service: ServiceDep) -> Response:
    """A ray that the grid does not cover still gets 200, with its status and the reason."""
    grid, gps_s, head = await _grid_and_time(service, query.at)
    result = correct_ray(grid, gps_s, *ray_arguments(query))
    return Response(to_json(_fields(result, query) | head), media_type="application/json")


async def limit_rays(request: Request, service: ServiceDep) -> None:
    """Counts the rays before they are validated, which is the costly part."""
    try:
        count = len((await request.json())["rays"])
    except (ValueError, TypeError, KeyError, RecursionError):
        return  # validation will name the fault
    if count > (most := service.settings.limits.rays):
        raise Refusal(413, "too_many_rays", f"A batch may hold {most} rays (rays), and this one has {count}.")


@router.post(
    "/v1/correction", summary="Correct many rays", response_model=BatchReply, dependencies=[Depends(limit_rays)]
)
async def corrections(batch: Batch, service: ServiceDep) -> Response:
    """All are corrected with the same grid, at the same time."""
    grid, gps_s, head = await _grid_and_time(service, batch.at)
    rows = await asyncio.to_thread(_correct_batch, grid, gps_s, batch.rays)
    return Response(to_json(head | {"corrections": rows}), media_type="application/json")


def _correct_batch(grid: Grid, gps_s: float, rays: list[Ray]) -> list[dict[str, object]]:
    return result_rows(
        correct_rays(grid, gps_s, *np.array([ray_arguments(ray) for ray in rays]).reshape(-1, 5).T), rays
    )


def result_rows(results: Corrections, rays: Sequence[Ray]) -> list[dict[str, object]]:
    """The fields of each ray's RayCorrection."""
    columns = (getattr(results, name).tolist() for name in Correction._fields)
    return list(map(_fields, map(Correction, *columns), rays))


def ray_arguments(ray: Ray) -> tuple[float, float, float, float, float]:
    """Place, direction and frequency, as the library takes them."""
    return ray.lat_deg, ray.lon_deg, ray.azimuth_deg, ray.elevation_deg, 1e6 * ray.frequency_mhz


def _fields(result: Correction, ray: Ray) -> dict[str, object]:
    fields = {**_WORDS[result.outcome], **result._asdict(), "frequency_mhz": ray.frequency_mhz}
    del fields["outcome"]
    return fields


async def _grid_and_time(service: Service, at_gps_s: float | None) -> tuple[Grid, float, dict[str, object]]:
    entry = await service.grids.entry_at(at_gps_s)
    return entry.grid, *await time_and_head(service, entry, at_gps_s)


async def time_and_head(service: Service, entry: Entry, at_gps_s: float | None) -> tuple[float, dict[str, object]]:
    """The time that a reply is for, and the fields that say what it rests on."""
    grids = service.grids
    now_gps_s = await grids.confirm()
    # The data's time can be a moment ahead of the clock
    gps_s = max(now_gps_s, entry.gps_s) if at_gps_s is None else at_gps_s
    expired = now_gps_s > entry.grid.valid_until_gps_s
    return gps_s, {**_identity(entry.grid), "gps_s": gps_s, "source": grids.source, "expired": expired}


@functools.lru_cache(maxsize=4)
def _identity(grid: Grid) -> dict[str, object]:
    return {
        "sequence": grid.sequence,
        "revision": grid.revision,
        "valid_until": utc_text(grid.valid_until_gps_s),
        "valid_until_gps_s": grid.valid_until_gps_s,
        "ask_again_s": ASK_AGAIN_S,
        "bounded": grid.bounded,
    }


EXPRESS: ExpressRoutes = {"/v1/correction": (RayQuery, correction)}
