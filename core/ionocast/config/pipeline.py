"""Settings of the science. The defaults serve 4 stations or 400, at any solar activity."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ionocast.config.section import Section
from ionocast.errors import InputError

LARGEST_BOUND_SCALE = 20

Longitude = Annotated[float, Field(ge=-180, le=180)]
Latitude = Annotated[float, Field(ge=-90, le=90)]


class ModelSettings(Section):
    """The harmonic model and how it becomes a grid."""

    degree: int = Field(15, ge=1, le=30)
    """Highest degree of the harmonics."""
    order: int = Field(10, ge=0, le=30)
    """Highest order; no more than the degree is used."""
    shell_heights_km: tuple[Annotated[float, Field(ge=100, le=5000)], ...] = Field(
        (300.0, 800.0), min_length=1, max_length=4
    )
    """Heights of the thin shells, the main one first."""
    plasmasphere: bool = True
    """Estimate the plasmasphere above the shells, which would otherwise pass for receiver bias."""
    biases: Literal["joint", "per-station"] = "joint"
    """Estimate the code biases together with the map, or let each station find its own under a local quadratic."""
    arc_states: bool = True
    """Estimate each arc's levelling error, on a network that is sparse enough; otherwise treat it as noise."""
    corotation: bool = True
    """Let small structure turn with the Earth between renewals; otherwise the whole map stays with the Sun."""
    renewal_s: int = Field(300, ge=300, le=7200, multiple_of=300)
    """How often the coefficients are renewed. The grid follows them every 300 s."""
    grid_fit: bool = True
    """Fit the grid to slant delays as a receiver interpolates it; otherwise sample the model at the grid points."""
    bounds: Literal["full", "covariance"] = "full"
    """All GIVE terms and the monitor between updates, or the filter's covariance alone, which is no safe bound."""

    @property
    def highest_order(self) -> int:
        """The order that is used."""
        return min(self.order, self.degree)


class PipelineSettings(Section):
    """Everything that decides which grids come from given rays."""

    area: tuple[Longitude, Latitude, Longitude, Latitude] | None = None
    """West, south, east and north limits of the grid in degrees. Unset, it follows the stations."""
    monitors: tuple[str, ...] = ()
    """Stations that never feed the grid, and score it as a user would."""
    elevation_mask_deg: float = Field(5.0, ge=5, le=45)
    """Lower rays are left out of the model."""
    orbit_clock_sigma_m: float = Field(0.684, ge=0, le=50)
    """Orbit and clock bound (UDREI 4) that protection levels assume where there are no broadcast orbits to correct."""
    marker_frame: str = Field("", max_length=60, pattern=r"^[ -~]*$")
    """The frame of the surveyed markers, such as "SIRGAS2000". Users are told that their positions are in it."""
    bound_scale: float = Field(1.0, ge=1, le=LARGEST_BOUND_SCALE)
    """Multiplies the bounds of the grid, the slant outlet and the satellites. `ionocast validate` says if it must."""
    model: ModelSettings = ModelSettings()

    @model_validator(mode="after")
    def _area_has_extent(self) -> Self:
        if self.area and (self.area[1] >= self.area[3] or self.area[0] == self.area[2]):
            raise ValueError("area must be west, south, east, north, with south below north and west apart from east")
        return self

    @classmethod
    def preset(cls, name: str) -> Self:
        """The settings of a named method."""
        if name not in PRESETS:
            raise InputError(f"unknown preset {name!r}: choose from {', '.join(PRESETS)}")
        return cls(model=PRESETS[name])


_ONE_SHELL_SAMPLED = ModelSettings(
    shell_heights_km=(450,), plasmasphere=False, arc_states=False, corotation=False, grid_fit=False, bounds="covariance"
)
PRESETS = {
    "default": ModelSettings(),
    "brunini-2008": _ONE_SHELL_SAMPLED.model_copy(update={"degree": 6, "order": 2, "biases": "per-station"}),
    "lpim": _ONE_SHELL_SAMPLED.model_copy(update={"degree": 15, "order": 15, "renewal_s": 3600}),
}
