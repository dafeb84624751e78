"""Setting a station, a satellite or an area aside, and taking it back."""

import logging
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from ionocast.control import restricting
from ionocast.errors import InputError
from ionocast.network.restrictions import Restricted, Restriction
from ionocast_service.dependencies import ACTOR, OPERATOR, NowGpsS, ServiceDep
from ionocast_service.parameters import GpsTime, RequestModel
from ionocast_service.refusals import Refusal, invalid
from ionocast_service.replies import Reply

_log = logging.getLogger(__name__)
router = APIRouter(tags=["operators"])


class RestrictionRequest(RequestModel):
    """With neither `until` nor `duration_s`, it lasts until it is taken back."""

    kind: Restricted
    subject: str = Field(examples=["G05"])
    """A station's name, a satellite, or the box west,south,east,north whose ionosphere becomes do-not-use."""
    reason: str = Field(examples=["planned manoeuvre"])
    """For the event log. Users see it too."""
    until: GpsTime | None = None
    duration_s: float | None = None


class RestrictionsReply(Reply):
    """Those in force, oldest first."""

    restrictions: list[Restriction]


@router.get("/v1/restrictions", summary="What is set aside", dependencies=[OPERATOR])
async def restrictions(_: NowGpsS, service: ServiceDep) -> RestrictionsReply:
    """Ended ones are in /v1/events."""
    return RestrictionsReply(restrictions=await restricting.in_force(service.store))


@router.post("/v1/restrictions", summary="Set something aside", status_code=201, dependencies=[ACTOR])
async def restrict(asked: RestrictionRequest, _: NowGpsS, service: ServiceDep) -> Restriction:
    """It reaches users within the time to alert, and outlasts restarts."""
    try:
        made = await restricting.restrict(
            service.store, asked.kind, asked.subject, asked.reason, until_gps_s=asked.until, duration_s=asked.duration_s
        )
    except InputError as error:
        raise invalid(str(error)) from None
    _log.warning("%s %s is %s", made.kind, made.subject, made.cause)
    return made


@router.delete("/v1/restrictions/{restriction_id}", summary="Take something back", dependencies=[ACTOR])
async def take_back(
    restriction_id: str, _: NowGpsS, service: ServiceDep, reason: Annotated[str, Query()] = ""
) -> Restriction:
    """A satellite returns once it is monitored again, and a station or an area with the next update."""
    try:
        lifted = await restricting.take_back(service.store, restriction_id, reason)
    except restricting.UnknownRestrictionError as error:
        raise Refusal(404, "unknown_restriction", str(error)) from None
    except InputError as error:
        raise invalid(str(error)) from None
    _log.warning("%s %s is taken back", lifted.kind, lifted.subject)
    return lifted
