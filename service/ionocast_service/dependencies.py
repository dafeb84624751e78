"""What a route can ask for by the type of a parameter."""

from typing import Annotated, NamedTuple

from fastapi import Depends, Query
from starlette.requests import HTTPConnection

from ionocast.gnss.time import DAY_S
from ionocast.sbas.grid import Grid
from ionocast_service.guards.access import Role
from ionocast_service.guards.acting import require_right_to_act
from ionocast_service.parameters import AtQuery, GpsTime
from ionocast_service.refusals import Refusal, invalid
from ionocast_service.service import Service


class Span(NamedTuple):
    """A stretch of the history, both ends included."""

    start_gps_s: float
    end_gps_s: float
    asked: bool  # False: the request gave neither end


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


ServiceDep = Annotated[Service, Depends(_service)]


async def _current_grid(service: ServiceDep) -> Grid:
    return await service.grids.grid_at(None)


async def _grid_at(service: ServiceDep, at: AtQuery = None) -> Grid:
    return await service.grids.grid_at(at)


async def _now_gps_s(service: ServiceDep) -> float:
    return await service.grids.confirm()


async def _span(
    service: ServiceDep,
    start: Annotated[GpsTime | None, Query(alias="from", description="By default a day before `to`.")] = None,
    end: Annotated[GpsTime | None, Query(alias="to", description="By default now.")] = None,
) -> Span:
    most_s = service.settings.limits.history_span_s
    now_gps_s = await service.grids.confirm()
    end_gps_s = now_gps_s if end is None else end
    start_gps_s = end_gps_s - min(DAY_S, most_s) if start is None else start
    if start_gps_s > end_gps_s:
        raise invalid("query.from: it must not be later than `to`, which is now unless given")
    if start is not None and end_gps_s - start_gps_s > most_s:
        raise Refusal(413, "span_too_long", f"One request may span {most_s} s (history_span_s). Ask in parts.")
    return Span(start_gps_s, end_gps_s, asked=start is not None or end is not None)


async def _require_operator(connection: HTTPConnection, service: ServiceDep) -> None:
    service.keys.require(Role.OPERATOR, connection.scope)


async def _require_actor(connection: HTTPConnection, service: ServiceDep) -> None:
    require_right_to_act(connection, service.keys)


CurrentGrid = Annotated[Grid, Depends(_current_grid)]
GridAt = Annotated[Grid, Depends(_grid_at)]
NowGpsS = Annotated[float, Depends(_now_gps_s)]
SpanDep = Annotated[Span, Depends(_span)]
OPERATOR = Depends(_require_operator)
ACTOR = Depends(_require_actor)
