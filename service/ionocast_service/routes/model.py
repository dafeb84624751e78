"""The harmonic model's own coefficients."""

from fastapi import APIRouter
from pydantic import Field
from starlette.responses import Response

from ionocast.model.harmonics import harmonic_terms
from ionocast.store import Source
from ionocast_service.dependencies import ServiceDep
from ionocast_service.documents import NOT_MODIFIED, Document
from ionocast_service.parameters import AtQuery
from ionocast_service.replies import Reply

router = APIRouter(tags=["model"])


class Shell(Reply):
    """One thin shell."""

    height_m: float = Field(examples=[300e3])
    coefficients_tecu: list[float] = Field(examples=[[25.0, -0.19, 0.91, 0.15]])
    """One for each of `terms`."""


class ModelReply(Reply):
    """Fully normalised real harmonics, without the Condon-Shortley sign, of modip and the mean Sun's hour angle.

    The model has no bound, and means nothing where the grid of the same sequence is not monitored.
    """

    sequence: int = Field(examples=[288])
    source: Source
    expired: bool = Field(examples=[False])
    gps_s: float = Field(examples=[1394982300.0])
    """The time that the model describes."""
    degree: int = Field(examples=[1])
    order: int = Field(examples=[1])
    terms: list[tuple[int, int]] = Field(examples=[[[0, 0], [1, 0], [1, 1], [1, -1]]])
    """Degree and order of each coefficient. A negative order marks a sine term."""
    shells: list[Shell]
    plasmasphere_scale: float = Field(examples=[1.0])
    """Multiplies the plasmasphere above the shells, `ionocast.model.plasmasphere`."""


@router.get("/v1/model", summary="Harmonic coefficients", response_model=ModelReply, responses=NOT_MODIFIED)
async def coefficients(service: ServiceDep, at: AtQuery = None) -> Response:
    """The model behind the grid. `ionocast.model.vtec_map.VtecMap` evaluates it."""
    update = await service.grids.update_at(at)
    model = update.model
    degrees, orders = harmonic_terms(model.degree, model.order)
    shells = zip(model.shell_heights_m, model.coefficients_tecu.tolist(), strict=True)
    reply = ModelReply(
        sequence=update.grid.sequence,
        source=service.grids.source,
        expired=service.grids.has_expired(update.grid),
        gps_s=model.gps_s,
        degree=model.degree,
        order=model.order,
        terms=list(zip(degrees.tolist(), orders.tolist(), strict=True)),
        shells=[Shell(height_m=height_m, coefficients_tecu=row) for height_m, row in shells],
        plasmasphere_scale=model.plasmasphere_scale,
    )
    return Document(reply.model_dump_json().encode())
