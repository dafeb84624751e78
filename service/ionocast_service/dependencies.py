"""What a route can ask for by the type of a parameter."""

from typing import Annotated

from fastapi import Depends, Query
from starlette.requests import HTTPConnection

from ionocast.sbas.grid import Grid
from ionocast_service.access import Role
from ionocast_service.parameters import GpsTime
from ionocast_service.service import Service


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


ServiceDep = Annotated[Service, Depends(_service)]
AtQuery = Annotated[GpsTime | None, Query(description="A time in the history, in place of now.")]


async def _current_grid(service: ServiceDep) -> Grid:
    return await service.feed.grid_at(None)


async def _grid_at(service: ServiceDep, at: AtQuery = None) -> Grid:
    return await service.feed.grid_at(at)


async def _now_gps_s(service: ServiceDep) -> float:
    return await service.feed.confirm()


async def _require_operator(connection: HTTPConnection, service: ServiceDep) -> None:
    service.keys.require(Role.OPERATOR, connection.scope)


CurrentGrid = Annotated[Grid, Depends(_current_grid)]
GridAt = Annotated[Grid, Depends(_grid_at)]
NowGpsS = Annotated[float, Depends(_now_gps_s)]
OPERATOR = Depends(_require_operator)
