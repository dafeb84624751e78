"""The satellites and the receivers, for operators."""

from collections import defaultdict

import numpy as np
from fastapi import APIRouter

from ionocast.gnss.satellites import satellite_name
from ionocast.monitoring.status import Reading
from ionocast.network.restrictions import Restricted
from ionocast.products import StationState
from ionocast.satellites.corrections import SatelliteTable
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Status
from ionocast_service.dashboard.replies import ReceiversReply, SkyReply, SkySatellite
from ionocast_service.dependencies import OPERATOR, NowGpsS, ServiceDep
from ionocast_service.guards.access import Role
from ionocast_service.refusals import Refusal

router = APIRouter(tags=["operators"], dependencies=[OPERATOR])


@router.get("/v1/sky", summary="The satellites, and which stations see them")
async def sky(now_gps_s: NowGpsS, service: ServiceDep) -> SkyReply:
    """Receivers take their corrections from /v1/satellites."""
    reading, seen, problem = await Reading.of(service.store), defaultdict[str, list[str]](list), ""
    feeding = [one.name for one in reading.stations() if not one.monitor and one.state != StationState.SET_ASIDE]
    for name, batch in (await service.store.rays.newest(feeding)).items():
        for sat in np.unique(batch.rays.sat[batch.rays.gps_s > now_gps_s - UPDATE_INTERVAL_S]).tolist():
            seen[satellite_name(sat)].append(name)
    rows: dict[str, dict[str, object]] = {
        name: {"status": "not_monitored", "reason": "it is used for the ionosphere only"} for name in seen
    }
    for one in (one for one in reading.restrictions if one.kind == Restricted.SATELLITE):
        rows[one.subject] = {"status": "do_not_use", "reason": one.cause}
    try:
        corrected = _described((await service.satellites.current()).table)
    except Refusal as refusal:
        corrected, problem = {}, refusal.detail
    satellites = [
        SkySatellite.model_validate({"satellite": name, "seen_by": seen[name], **row})
        for name, row in sorted({**rows, **corrected}.items())
    ]
    return SkyReply(source=service.grids.source, problem=problem, satellites=satellites)


@router.get("/v1/receivers", summary="The caster's port, and the connected rovers")
async def receivers(_: NowGpsS, service: ServiceDep) -> ReceiversReply:
    """Places are rounded to a hundredth of a degree, and are forgotten when the rover leaves."""
    beats = await service.store.workers.alive("api")
    return ReceiversReply(
        source=service.grids.source,
        caster_port=service.caster_port,
        needs_login=service.keys.without_key < Role.USER,
        total=int(sum(beat.gauges.get("rovers", 0) for beat in beats)),
        rovers=[rover for beat in beats for rover in beat.rovers],
    )


def _described(table: SatelliteTable) -> dict[str, dict[str, object]]:
    figures = {
        "orbit_m": np.linalg.norm(table.orbit_m, axis=-1),
        "clock_m": table.clock_m,
        "bound_m": GIVE_SIGMAS * table.sigma_m,
    }
    return {
        satellite_name(sat): {"status": Status(table.status[row]).name.lower(), "reason": str(table.reason[row])}
        | {name: round(float(column[row]), 3) for name, column in figures.items() if table.usable[row]}
        for row, sat in enumerate(table.sat.tolist())
    }
