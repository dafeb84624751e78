"""Status, statistics, stations, events and maps, for operators."""

import asyncio
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query
from starlette.responses import Response

from ionocast.gnss.orbits import Orbits
from ionocast.monitoring.availability import Availability
from ionocast.monitoring.position_tally import PositionTally
from ionocast.monitoring.scene import scene
from ionocast.monitoring.statistics import Window, read_events, read_periods, read_positions
from ionocast.monitoring.status import Reading, ServiceStatus
from ionocast.monitoring.summary import Json, summarise
from ionocast.products import PositionScores
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import GRID_TIMEOUT_S
from ionocast.store import Entry
from ionocast_service.dashboard import replies
from ionocast_service.dependencies import OPERATOR, NowGpsS, ServiceDep
from ionocast_service.documents import to_json
from ionocast_service.parameters import AtQuery, Outlet
from ionocast_service.refusals import Refusal
from ionocast_service.service import Service

_AVAILABILITY_STEP_S = {"1h": 300, "24h": 900}

router = APIRouter(tags=["operators"], dependencies=[OPERATOR])


@router.get("/v1/status", summary="The service in brief")
async def status(_: NowGpsS, service: ServiceDep) -> ServiceStatus:
    """What the dashboard's status line and `ionocast status` show. It answers 200 whatever the health."""
    return (await Reading.of(service.store)).status()


@router.get("/v1/stations", summary="Station health")
async def stations(_: NowGpsS, service: ServiceDep) -> replies.StationsReply:
    """Each station as the estimator last saw it, with its connection as ingest sees it now."""
    reading = await Reading.of(service.store)
    surveys = reading.update.surveys if reading.update else []
    return replies.StationsReply(source=reading.source, stations=reading.stations(), surveys=surveys)


@router.get("/v1/positions", summary="The monitors' position errors", response_model=replies.PositionsReply)
async def positions(now_gps_s: NowGpsS, service: ServiceDep, window: Literal["1h", "24h"] = "1h") -> Response:
    """With the corrections and without, for each monitor that has a surveyed marker."""
    tally = PositionTally()
    async with service.long_jobs:
        scores = await read_positions(service.store, now_gps_s - Window(window).span_s)
        await asyncio.to_thread(tally.add, PositionScores.join(scores))
    return _reply(service, {"window": window, "monitors": tally.describe()})


@router.get("/v1/integrity", summary="Integrity statistics", response_model=replies.IntegrityReply)
async def integrity(
    now_gps_s: NowGpsS,
    service: ServiceDep,
    window: Window = Window.HOUR,
    station: str | None = None,
    outlet: Outlet = Outlet.GRID,
) -> Response:
    """How the grid or the slant outlet served the scored stations, or one of them."""
    async with service.long_jobs:
        periods = await read_periods(service.store, window, now_gps_s, outlet == Outlet.SLANT)
        summary = await asyncio.to_thread(summarise, periods, station or None)
    if station and station not in summary["stations"]:
        known = (await Reading.of(service.store)).stations()
        if all(other.name != station for other in known):
            raise Refusal(404, "unknown_station", f"No station is named {station!r}. /v1/stations lists them.")
    assumed_m, bound = (
        service.config.pipeline.orbit_clock_sigma_m,
        "estimated" if _has_satellites(service) else "assumed",
    )
    return _reply(service, {"window": window, "orbit_clock_sigma_m": assumed_m, "orbit_clock": bound} | summary)


@router.get("/v1/events", summary="The event log")
async def events(
    now_gps_s: NowGpsS,
    service: ServiceDep,
    window: Window = Window.DAY,
    kind: Annotated[str | None, Query(examples=["alert"])] = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 200,
) -> replies.EventsReply:
    """Alerts, storms, operators' actions, stations set aside or taken back, and steps in biases."""
    async with service.long_jobs:
        found = [event for event in await read_events(service.store, window, now_gps_s) if kind in (None, event.kind)]
    return replies.EventsReply(source=service.grids.source, total=len(found), events=found[:limit])


@router.get("/v1/scene", summary="The dashboard's map", response_model=replies.SceneReply)
async def map_scene(service: ServiceDep, at: AtQuery = None) -> Response:
    """The grid in force with its GIVE terms and ROTI, the pierce points, the stations and the magnetic equator."""
    grid = await service.grids.grid_at(at)
    update = await service.grids.update_at(grid.gps_s)
    return _reply(service, scene(update, grid))


@router.get("/v1/availability", summary="APV-I and LPV-200 availability", response_model=replies.AvailabilityReply)
async def availability(
    now_gps_s: NowGpsS, service: ServiceDep, at: AtQuery = None, window: Literal["1h", "24h"] | None = None
) -> Response:
    """At one time, by default now, or over the window that ends then. A time with no grid counts as unavailable."""
    gps_s = now_gps_s if at is None else at
    async with service.long_jobs:
        if window is None:
            entries = [await service.grids.entry_at(at)]
            epochs_gps_s = [max(gps_s, entries[0].gps_s)]
        else:
            entries, epochs_gps_s = await _window_epochs(service, window, min(gps_s, now_gps_s))
        shares, sigma_m = await service.store.orbits.load(), service.config.pipeline.orbit_clock_sigma_m
        epochs = {at_s: await _satellites_at(service, at_s) for at_s in epochs_gps_s}
        counted = await asyncio.to_thread(_count, entries, epochs, shares, sigma_m)
    return _reply(service, {"gps_s": gps_s, "window": window} | counted)


def _has_satellites(service: Service) -> bool:
    return any(service.grids.watched_satellites[1:])


async def _satellites_at(service: Service, gps_s: float) -> SatelliteCorrections | None:
    """A service that corrects satellites has none available at a time without corrections."""
    return await service.store.satellites.at(gps_s) or (
        SatelliteCorrections(gps_s) if _has_satellites(service) else None
    )


async def _window_epochs(service: Service, window: str, end_gps_s: float) -> tuple[list[Entry], list[float]]:
    """The window's entries, and its epochs since the history began."""
    first, journal = await service.store.journal.first(), service.store.journal
    epochs_gps_s = end_gps_s - np.arange(0, Window(window).span_s, _AVAILABILITY_STEP_S[window])
    entries = await journal.between(epochs_gps_s[-1] - GRID_TIMEOUT_S, end_gps_s)
    return entries, epochs_gps_s[epochs_gps_s >= first.gps_s].tolist() if first else []


def _count(
    entries: list[Entry], epochs: dict[float, SatelliteCorrections | None], shares: list[Orbits], sigma_m: float
) -> Json:
    counts, orbits = Availability(sigma_m), Orbits.merge(shares)
    for gps_s, satellites in epochs.items():
        grid = next((entry.grid for entry in reversed(entries) if entry.gps_s <= gps_s), None)
        counts.add(grid, orbits, gps_s, satellites)
    return counts.describe()


def _reply(service: Service, fields: Json) -> Response:
    return Response(to_json({"source": service.grids.source} | fields), media_type="application/json")
