"""The replies of the operator's routes, as OpenAPI describes them. A figure with no data is null."""

from typing import Literal

from pydantic import Field

from ionocast.monitoring.statistics import Window
from ionocast.monitoring.status import StationStatus
from ionocast.products import Event
from ionocast.satellites.survey import StationSurvey
from ionocast.store import Rover, Source
from ionocast_service.replies import Reply, StatusWord


class Histogram(Reply):
    """Rays by error over sigma. The outer bins hold everything beyond them."""

    from_sigma: float
    step_sigma: float
    rays: list[int]


class RegionCount(Reply):
    """The fixes in one region of the Stanford diagram."""

    fixes: int
    share: float | None


class Stanford(Reply):
    """Height error against vertical protection level."""

    fixes: int
    regions: dict[str, RegionCount]
    limits_m: dict[str, float]
    step_m: float
    reach_m: float
    """The last row and column hold everything beyond."""
    cells: dict[Literal["error_m", "vpl_m", "fixes"], list[float]]
    """Columns: the lower edges of each filled cell, and its count."""


class SeriesRow(Reply):
    """One update interval, or one hour in the 7d window."""

    from_gps_s: float
    gps_s: float
    rays: int
    vertical_rms_tecu: float | None
    bounded_share: float | None
    median_give_m: float | None


class IntegrityReply(Reply):
    """How well the bounds held."""

    source: Source
    window: Window
    from_gps_s: float | None
    to_gps_s: float | None
    station: str | None
    stations: list[str]
    """All that were scored in the window."""
    scored_by: Literal["monitors", "residuals", "both"] | None
    """Monitors never feed the grid. Residuals are of reference stations before each update, and are optimistic."""
    orbit_clock_sigma_m: float
    """Assumed in the protection levels, unless `orbit_clock` says otherwise."""
    orbit_clock: Literal["assumed", "estimated"] = "assumed"
    """Estimated: the protection levels use each satellite's own bound."""
    rays: int
    unbounded_rays: int
    bounded_share: float | None
    """Of rays whose error is within 3.29 sigma."""
    slant_rms_m: float | None
    vertical_rms_m: float | None
    vertical_rms_tecu: float | None
    normalised_rms: float | None
    histogram: Histogram
    stanford: Stanford
    series: list[SeriesRow]


class StationsReply(Reply):
    """Every station, by name."""

    source: Source
    stations: list[StationStatus]
    surveys: list[StationSurvey] = Field(default_factory=list)
    """Where each station's own data put its marker. None without broadcast orbits."""


class MonitorFixes(Reply):
    """One monitor's single-frequency fixes against its surveyed marker. `plain` is with the broadcast alone."""

    station: str
    epochs: int
    fixes: int
    beyond_protection: int
    """Fixes whose error exceeded HPL or VPL."""
    ranges: int
    ranges_within_bound: int
    """Within 3.29 sigma of the satellite's correction."""
    horizontal_95_m: float | None
    vertical_95_m: float | None
    plain_horizontal_95_m: float | None
    plain_vertical_95_m: float | None
    median_hpl_m: float | None
    median_vpl_m: float | None


class PositionsReply(Reply):
    """What a receiver gains."""

    source: Source
    window: Literal["1h", "24h"]
    monitors: list[MonitorFixes]


class SkySatellite(Reply):
    """One satellite in brief. Figures are null unless its status is ok."""

    satellite: str
    status: StatusWord
    reason: str
    orbit_m: float | None = None
    """The length of the correction."""
    clock_m: float | None = None
    bound_m: float | None = None
    seen_by: list[str]
    """The reference stations in use that had rays of it in the last five minutes."""


class SkyReply(Reply):
    """Every satellite that is corrected or seen."""

    source: Source
    problem: str
    """Why no satellite is corrected, if that is so."""
    satellites: list[SkySatellite]


class ReceiversReply(Reply):
    """How a receiver connects, and those that have."""

    source: Source
    caster_port: int | None
    """Null if this service has no caster."""
    needs_login: bool
    total: int
    """Rovers on the mounts VRS and DGNSS of all API processes."""
    rovers: list[Rover]
    """The newest 200 of each process."""


class EventsReply(Reply):
    """Alerts and other events, newest first."""

    source: Source
    total: int
    """How many matched, before the limit."""
    events: list[Event]


class AvailabilityReply(Reply):
    """Where a GPS receiver's protection levels were within the limits of APV-I and LPV-200."""

    source: Source
    gps_s: float
    window: Literal["1h", "24h"] | None
    orbit_clock_sigma_m: float
    """Assumed, unless `orbit_clock` says otherwise."""
    orbit_clock: Literal["assumed", "estimated"] = "assumed"
    """Estimated: only satellites with a correction count, each with its own bound."""
    epochs: int
    """How many had GPS orbits, and were evaluated."""
    step_deg: float
    area_share: dict[Literal["apv_1", "lpv_200"], float | None]
    cells: dict[Literal["lat_deg", "lon_deg", "apv_1", "lpv_200"], list[float]]
    """Columns: each cell's centre, and the share of the epochs in which each operation was available there."""


class ScenePoints(Reply):
    """Columns, in the grid's order."""

    lat_deg: list[int]
    lon_deg: list[int]
    status: list[StatusWord]
    raised: list[bool]
    """By an alert since the update."""
    vtec_tecu: list[float | None]
    give_m: list[float | None]
    roti_tecu_min: list[float | None]


class SceneStation(Reply):
    """A station on the map."""

    name: str
    monitor: bool
    state: str
    lat_deg: float
    lon_deg: float


class Places(Reply):
    """Columns."""

    lat_deg: list[float]
    lon_deg: list[float]


class SceneReply(Reply):
    """What the dashboard's map shows."""

    source: Source
    sequence: int
    revision: int
    gps_s: float
    storm: bool
    points: ScenePoints
    give_terms_m: dict[str, list[float | None]]
    """By name and point. Their root sum of squares is the update's GIVE before it was rounded up."""
    slant_terms_m: dict[str, list[float | None]] = Field(default_factory=dict)
    """The same for the bound of /v1/slant."""
    pierce_points: Places
    stations: list[SceneStation]
    magnetic_equator: Places
