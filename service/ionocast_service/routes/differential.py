"""Corrections straight from the reference stations near a user."""

import asyncio
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Query
from pydantic import BaseModel

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import satellite_name
from ionocast.gnss.signals import L1_M_PER_TECU, signal_name
from ionocast.products import StationState, Update
from ionocast.tec.rays import StationRays
from ionocast.user.differential import LONGEST_SIDE_M, by_distance, enclosing_triangle, newest_corrections, plane_tec
from ionocast_service.dependencies import NowGpsS, ServiceDep
from ionocast_service.parameters import Latitude, Longitude
from ionocast_service.position_domain import Height, SharedOrbits
from ionocast_service.replies import Reply

router = APIRouter(tags=["position domain"])

_FEWEST_SATELLITES = 4
_BIASES_LAST_S = 3600.0
_LEAD_S = 5.0  # a station's newest epoch may be ahead of the service's clock by its latency, and no more


class RangeCorrection(Reply):
    """One satellite's correction."""

    sat: str
    signal: str
    """The code that the reference station measured, as in RINEX."""
    elevation_deg: float
    correction_m: float
    """Add it to the measured code. Then apply satellite clock, group delay and troposphere, and no ionosphere model."""
    troposphere_m: float
    """Modelled at the reference station. A receiver with no model of its own subtracts it."""


class Reference(Reply):
    """The nearest sound station with fresh observations."""

    station: str
    distance_km: float
    gps_s: float
    age_s: float
    corrections: list[RangeCorrection]


class PlaneRay(Reply):
    """One satellite as the user sees it."""

    sat: str
    azimuth_deg: float
    elevation_deg: float
    stec_tecu: float
    slant_delay_m: float
    """At L1."""


class Plane(Reply):
    """Slant TEC from the three stations around the user."""

    stations: list[str]
    longest_side_km: float
    gps_s: float
    age_s: float
    rays: list[PlaneRay]


class DifferentialReply(Reply):
    """Two alternatives: use one or the other. Neither has an error bound."""

    status: Literal["unbounded", "unavailable"]
    source: str
    reference: Reference | None
    reference_reason: Literal["no_fresh_station", "too_far", "no_orbits"] | None
    """Why there is no reference."""
    plane: Plane | None
    plane_reason: Literal["no_small_triangle", "no_calibrated_rays"] | None
    """Why there is no plane."""


@router.get("/v1/differential", summary="Range corrections from the nearest station, and the three-station plane")
async def differential(
    service: ServiceDep,
    now_gps_s: NowGpsS,
    orbits: SharedOrbits,
    lat_deg: Latitude,
    lon_deg: Longitude,
    height_m: Height = 0.0,
    max_distance_km: Annotated[float, Query(gt=0, le=3000, description="Farther stations are not used.")] = 700.0,
    max_side_km: Annotated[float, Query(gt=0, le=1000, description="The triangle's longest side.")] = LONGEST_SIDE_M
    / 1000,
    max_age_s: Annotated[float, Query(gt=0, le=600, description="Older observations are not used.")] = 90.0,
) -> DifferentialReply:
    """Stations that the estimator has set aside are never used."""
    update = await service.grids.update()
    set_aside = {station.name for station in update.stations if station.state == StationState.SET_ASIDE}
    stations = [
        station
        for name, station in (await service.store.rays.newest()).items()
        if name not in set_aside and -_LEAD_S <= now_gps_s - station.rays.gps_s.max() <= max_age_s
    ]
    user_m = to_cartesian_m(lat_deg, lon_deg, height_m)

    def reply() -> DifferentialReply:
        reference = _reference(stations, user_m, orbits, now_gps_s, 1000 * max_distance_km)
        plane = _plane(stations, user_m, orbits, now_gps_s, 1000 * max_side_km, update)
        return DifferentialReply.model_validate(
            {"status": "unavailable" if isinstance(reference, str) and isinstance(plane, str) else "unbounded"}
            | {"source": service.grids.source}
            | _or_reason("reference", reference)
            | _or_reason("plane", plane)
        )

    return await asyncio.to_thread(reply)


def _or_reason(name: str, outcome: BaseModel | str) -> dict[str, BaseModel | str | None]:
    failed = isinstance(outcome, str)
    return {name: None if failed else outcome, f"{name}_reason": outcome if failed else None}


def _reference(
    stations: list[StationRays], user_m: FloatArray, orbits: Orbits, now_gps_s: float, farthest_m: float
) -> Reference | str:
    near = [entry for entry in by_distance(stations, user_m) if entry[0] <= farthest_m]
    for distance_m, station in near:
        table = newest_corrections(station, orbits)
        if len(table) >= _FEWEST_SATELLITES:
            figures = np.round([table.elevation_deg, table.correction_m, table.troposphere_m], 3).T
            corrections = [
                RangeCorrection(
                    sat=satellite_name(sat),
                    signal=f"C{signal_name(signal)}",
                    elevation_deg=elevation_deg,
                    correction_m=correction_m,
                    troposphere_m=troposphere_m,
                )
                for sat, signal, (elevation_deg, correction_m, troposphere_m) in zip(
                    table.sat, table.signal, figures, strict=True
                )
            ]
            return Reference(
                station=station.station.name,
                distance_km=round(distance_m / 1000, 3),
                gps_s=table.gps_s[0],
                age_s=round(now_gps_s - table.gps_s[0], 3),
                corrections=corrections,
            )
    return "no_orbits" if near else "too_far" if stations else "no_fresh_station"


def _plane(
    stations: list[StationRays], user_m: FloatArray, orbits: Orbits, now_gps_s: float, longest_m: float, update: Update
) -> Plane | str:
    if (triangle := enclosing_triangle(stations, user_m, longest_m)) is None:
        return "no_small_triangle"
    side_m, corners = triangle
    table = plane_tec(corners, update.biases, user_m, orbits)
    if not len(table) or now_gps_s - update.grid.gps_s > _BIASES_LAST_S:
        return "no_calibrated_rays"
    figures = np.round([table.azimuth_deg, table.elevation_deg, table.stec_tecu, table.stec_tecu * L1_M_PER_TECU], 3).T
    return Plane(
        stations=[corner.station.name for corner in corners],
        longest_side_km=round(side_m / 1000, 3),
        gps_s=table.gps_s[0],
        age_s=round(now_gps_s - table.gps_s[0], 3),
        rays=[
            PlaneRay(
                sat=satellite_name(sat),
                azimuth_deg=azimuth,
                elevation_deg=elevation,
                stec_tecu=stec,
                slant_delay_m=delay,
            )
            for sat, (azimuth, elevation, stec, delay) in zip(table.sat, figures, strict=True)
        ],
    )
