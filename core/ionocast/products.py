"""What the pipeline gives out: an Update every five minutes, and Alerts between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from ionocast.arrays import Columns, FloatArray, IntArray, TextArray
from ionocast.gnss.biases import CodeBiases
from ionocast.model.slant import SlantModel
from ionocast.model.vtec_map import VtecMap
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.satellites.survey import StationSurvey
from ionocast.sbas.give import NOT_MONITORED_GIVEI
from ionocast.sbas.grid import Grid


class StationState(StrEnum):
    """How the estimator treats a station."""

    OK = "ok"
    STARTING = "starting"  # heard, but its biases are not yet known well
    SILENT = "silent"  # no rays in the last interval
    SET_ASIDE = "set_aside"  # found faulty: its rays are left out


@dataclass(frozen=True)
class StationHealth:
    """One station over the last update interval."""

    name: str
    monitor: bool
    state: StationState
    reason: str  # "" when OK
    lat_deg: float | None
    lon_deg: float | None
    last_gps_s: float | None  # its newest ray
    satellites: int
    slips: int
    residual_rms_tecu: float | None
    bias_ns: float | None  # of its most used signal pair


@dataclass(frozen=True)
class Event:
    """Something an operator would want in the log."""

    gps_s: float
    kind: str  # such as "alert", "storm_began", "station_set_aside", "satellite_bias_step"
    subject: str  # a station, a satellite, or ""
    message: str


@dataclass(frozen=True, eq=False)
class Residuals(Columns):
    """Rays corrected with the grid then in force, as a user would. Errors are correction less measurement, at L1."""

    gps_s: FloatArray
    station: TextArray
    sat: IntArray
    error_m: FloatArray  # slant
    sigma_uire_m: FloatArray
    obliquity: FloatArray


@dataclass(frozen=True, eq=False)
class Fixes(Columns):
    """What those errors do to a position, one row for each station and epoch."""

    gps_s: FloatArray
    station: TextArray
    height_error_m: FloatArray
    vpl_m: FloatArray
    hpl_m: FloatArray


@dataclass(frozen=True, eq=False)
class Scores:
    """How the previous grid served over its interval."""

    from_monitors: bool  # False: from the reference stations, before their rays entered the filter
    residuals: Residuals
    fixes: Fixes


@dataclass(frozen=True, eq=False)
class MonitorPositions(Columns):
    """A monitor's single-frequency fixes less its surveyed marker: east, north and up. NaN where there is no fix."""

    gps_s: FloatArray
    station: TextArray
    satellites: IntArray
    error_m: FloatArray  # with the satellite corrections and the slant outlet
    hpl_m: FloatArray
    vpl_m: FloatArray
    plain_error_m: FloatArray  # with the broadcast alone


@dataclass(frozen=True, eq=False)
class RangeErrors(Columns):
    """A monitor's ranges, free of the ionosphere, after the satellite corrections. Its own noise is still in them."""

    gps_s: FloatArray
    station: TextArray
    sat: IntArray
    error_m: FloatArray
    sigma_m: FloatArray  # the satellite's bound at that place


@dataclass(frozen=True, eq=False)
class PositionScores:
    """How all corrections together served the monitors."""

    positions: MonitorPositions
    ranges: RangeErrors

    @classmethod
    def join(cls, parts: Sequence["PositionScores"]) -> "PositionScores":
        """The rows of all."""
        positions, ranges = [one.positions for one in parts], [one.ranges for one in parts]
        return cls(MonitorPositions.concatenate(positions), RangeErrors.concatenate(ranges))


@dataclass(frozen=True, eq=False)
class PiercePoints(Columns):
    """Where the newest ray of each station and satellite crossed the 350 km shell."""

    lat_deg: FloatArray
    lon_deg: FloatArray
    vtec_tecu: FloatArray
    roti_tecu_min: FloatArray


@dataclass(frozen=True, eq=False)
class Update:
    """Everything that one five-minute step produces. Arrays "by point" follow the grid's order."""

    grid: Grid
    give_terms_m: dict[str, FloatArray]  # by name, by point: their root sum of squares is GIVE before rounding up
    roti_tecu_min: FloatArray  # by point; NaN with no ray near
    storm: bool
    model: VtecMap
    biases: CodeBiases
    stations: list[StationHealth]
    pierce_points: PiercePoints
    scores: Scores
    events: list[Event]  # since the previous update, alerts apart
    slant: SlantModel | None = None  # none under a research preset, or with no rays
    slant_terms_m: dict[str, FloatArray] = field(default_factory=dict)  # as `give_terms_m`, for the slant outlet
    slant_scores: Scores | None = None
    satellites: SatelliteCorrections | None = None  # of the same epoch; none without broadcast orbits
    surveys: list[StationSurvey] = field(default_factory=list)
    position_scores: PositionScores | None = None


@dataclass(frozen=True, eq=False)
class Alert:
    """A bound raised, or a point withdrawn, between updates."""

    gps_s: float
    grid: Grid  # now in force: same sequence, time and time-out, next revision, no bound lower
    points: IntArray  # indices of the points whose SBAS values changed: none if only the slant bound rose
    reason: str

    @property
    def is_withdrawal(self) -> bool:
        """Whether it says that points are no longer monitored, not that a disturbance was seen."""
        return len(self.points) > 0 and bool((self.grid.givei[self.points] == NOT_MONITORED_GIVEI).all())


Product = Update | Alert | SatelliteCorrections
