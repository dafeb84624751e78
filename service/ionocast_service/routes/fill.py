"""A fitted climatology where the grid is not monitored, on routes of its own so that nobody gets it unasked."""

import asyncio
import functools
from collections.abc import Callable
from typing import Annotated, Literal, TypeVar

import numpy as np
from fastapi import APIRouter, Query

from ionocast.arrays import FloatArray
from ionocast.climatology.fill import fit_to_grid, places_to_fill_deg, slant_delays_m
from ionocast.climatology.fit import Scheme
from ionocast.climatology.models import Climatology, NotInstalledError
from ionocast.gnss.signals import L1_HZ, L1_M_PER_TECU
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import Outcome, correct_rays
from ionocast_service.dependencies import CurrentGrid, NowGpsS, ServiceDep
from ionocast_service.parameters import Azimuth, BboxQuery, Elevation, FrequencyMhz, Latitude, Longitude
from ionocast_service.refusals import Refusal
from ionocast_service.replies import Reply

router = APIRouter(tags=["climatology"])

_Result = TypeVar("_Result")
_ModelQuery = Annotated[Climatology, Query(description="Each needs an optional package on the server.")]
_SchemeQuery = Annotated[Scheme, Query(description="Where the solar flux is fitted to the grid.")]
_one_at_a_time = asyncio.Lock()  # a new grid is then fitted once, however many ask
_fitted = functools.lru_cache(maxsize=16)(fit_to_grid)


class _FromGrid(Reply):
    sequence: int
    valid_until_gps_s: float
    source: str


class FillPoint(Reply):
    """A point that has no GIVE."""

    lat_deg: float
    lon_deg: float
    vtec_tecu: float
    delay_m: float
    status: Literal["unbounded"]


class FillReply(_FromGrid):
    """The five-degree points that the grid neither serves nor forbids."""

    model: Climatology
    scheme: Scheme
    points: list[FillPoint]


class FilledCorrection(_FromGrid):
    """The grid's correction where there is one, otherwise the climatology's."""

    status: Literal["ok", "unbounded", "do_not_use", "expired"]
    slant_delay_m: float | None
    sigma_uire_m: float | None
    """Null unless the status is ok."""


@router.get("/v1/fill", summary="Unbounded vertical delays outside the monitored area")
async def fill(
    service: ServiceDep,
    grid: CurrentGrid,
    bbox: BboxQuery = None,
    model: _ModelQuery = Climatology.NEQUICK,
    scheme: _SchemeQuery = Scheme.THREE_LATITUDES,
) -> FillReply:
    """The error grows with distance from the network, and nothing bounds it."""
    table = await _computed(grid, lambda: _whole_fill(model, scheme, grid))
    points = [
        FillPoint(
            lat_deg=lat,
            lon_deg=lon,
            vtec_tecu=round(tecu, 2),
            delay_m=round(tecu * L1_M_PER_TECU, 3),
            status="unbounded",
        )
        for lat, lon, tecu in table[bbox.contains(*table.T[:2]) if bbox else slice(None)].tolist()
    ]
    return FillReply(
        sequence=grid.sequence,
        valid_until_gps_s=grid.valid_until_gps_s,
        source=service.grids.source,
        model=model,
        scheme=scheme,
        points=points,
    )


@router.get("/v1/fill/correction", summary="One ray's delay, from the climatology where the grid has none")
async def filled_correction(
    service: ServiceDep,
    grid: CurrentGrid,
    now_gps_s: NowGpsS,
    lat_deg: Latitude,
    lon_deg: Longitude,
    azimuth_deg: Azimuth,
    elevation_deg: Elevation,
    frequency_mhz: FrequencyMhz = L1_HZ / 1e6,
    model: _ModelQuery = Climatology.NEQUICK,
    scheme: _SchemeQuery = Scheme.THREE_LATITUDES,
) -> FilledCorrection:
    """A ray that the grid marks do-not-use is never filled."""
    ray = correct_rays(grid, now_gps_s, lat_deg, lon_deg, azimuth_deg, elevation_deg, 1e6 * frequency_mhz)
    outcome, delay_m = Outcome(ray.outcome[0]), ray.slant_delay_m
    if unmonitored := outcome in (Outcome.MISSING, Outcome.NOT_MONITORED):
        line = ray.pierce_lat_deg, ray.pierce_lon_deg, elevation_deg, 1e6 * frequency_mhz
        delay_m = await _computed(grid, lambda: slant_delays_m(_fitted(model, scheme, grid), *line))
    return FilledCorrection.model_validate(
        {
            "sequence": grid.sequence,
            "valid_until_gps_s": grid.valid_until_gps_s,
            "source": service.grids.source,
            "status": "unbounded" if unmonitored else outcome.name.lower(),
            "slant_delay_m": delay_m[0] if np.isfinite(delay_m[0]) else None,
            "sigma_uire_m": ray.sigma_uire_m[0] if ray.ok[0] else None,
        }
    )


@functools.lru_cache(maxsize=16)
def _whole_fill(model: Climatology, scheme: Scheme, grid: Grid) -> FloatArray:
    places_deg = places_to_fill_deg(grid)
    return np.column_stack([*places_deg, _fitted(model, scheme, grid).vtec_tecu(*places_deg)])


async def _computed(grid: Grid, work: Callable[[], _Result]) -> _Result:
    if not grid.usable.any():
        raise Refusal(503, "nothing_monitored", "The grid has no monitored point to which to fit a climatology.")
    try:
        async with _one_at_a_time:
            return await asyncio.to_thread(work)
    except NotInstalledError as error:
        raise Refusal(404, "climatology_not_installed", f"On this server {error}.") from error
