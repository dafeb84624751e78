"""The state of the service and its stations: what the dashboard, `ionocast status` and /metrics all say."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Self

from ionocast.monitoring.statistics import Window, read_periods
from ionocast.monitoring.summary import scored_by
from ionocast.monitoring.tally import Region, Totals
from ionocast.network.restrictions import BY_AN_OPERATOR, Restriction, Steering
from ionocast.products import StationHealth, StationState, Update
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast.store import Heartbeat, LinkHealth, Source, Store, listed_stations

OVERDUE_S = UPDATE_INTERVAL_S + 120
_LEAST_STATIONS_UP = 0.8
_PROMISED_SHARE = 0.999
_UNBOUNDED_BY_CHANCE = 2  # so few rays beyond their bound prove nothing, whatever their share
_UP = StationState.OK, StationState.STARTING
_HEALTH_FIELDS = [field.name for field in fields(StationHealth)]


class Health(StrEnum):
    """Critical means that receivers get no correction anywhere."""

    OK = "ok"
    WARNING = "warning"
    CRITICAL = "critical"


@dataclass(frozen=True)
class StationStatus:
    """A station as the estimator saw it over the last update interval, and its connection as ingest sees it now."""

    name: str
    state: str = "unknown"  # a StationState, while a grid is in force that knows the station
    reason: str = ""
    monitor: bool = False
    lat_deg: float | None = None
    lon_deg: float | None = None
    last_gps_s: float | None = None
    satellites: int | None = None
    slips: int | None = None
    residual_rms_tecu: float | None = None
    bias_ns: float | None = None
    link: str | None = None
    latency_s: float | None = None
    worker: str | None = None


@dataclass(frozen=True)
class ServiceStatus:
    """The summary. `problems` gives the reasons for any health but ok; the bounded share is of the last hour."""

    health: Health
    problems: list[str]
    source: Source
    now_gps_s: float
    sequence: int | None
    grid_gps_s: float | None
    grid_age_s: float | None
    history_from_gps_s: float | None
    points: int
    monitored_points: int
    storm: bool | None
    open_alerts: int
    stations: int
    stations_up: int
    bounded_share: float | None
    scored_by: str | None
    workers: dict[str, int]
    restrictions: tuple[Restriction, ...] = ()  # what operators have set aside


@dataclass(frozen=True, eq=False)
class Reading:
    """All that the store says of the present."""

    source: Source
    now_gps_s: float
    grid: Grid | None  # the newest, even if it has timed out
    update: Update | None  # None once its grid has timed out
    history_from_gps_s: float | None
    links: dict[str, LinkHealth]
    workers: list[Heartbeat]
    last_hour: Totals
    scored_by: str | None
    is_watched: bool = True
    restrictions: tuple[Restriction, ...] = ()  # in force
    listed: frozenset[str] | None = None  # the configured stations, if the rays come from such

    @classmethod
    async def of(cls, store: Store) -> Self:
        """Read it."""
        head, first, latest = await store.journal.head(), await store.journal.first(), await store.journal.latest()
        clock = head.clock
        now_gps_s, grid = clock.now_gps_s(), latest.grid if latest else None
        tallies = [period.tally for period in await read_periods(store, Window.HOUR, now_gps_s)]
        workers = await store.workers.alive()
        return cls(
            source=clock.source,
            now_gps_s=now_gps_s,
            grid=grid,
            update=await store.updates.latest() if grid and now_gps_s <= grid.valid_until_gps_s else None,
            history_from_gps_s=first.gps_s if first else None,
            links=await store.stations.links(),
            workers=workers,
            last_hour=Totals.of(tallies),
            scored_by=scored_by(tallies),
            is_watched=head.watched_for_s > 0,
            restrictions=tuple(one for one in await store.restrictions.load() if one.is_in_force(now_gps_s)),
            listed=None if clock.marked else listed_stations(workers),
        )

    @property
    def in_force(self) -> Grid | None:
        """The grid, unless it has timed out."""
        return self.grid if self.grid and self.now_gps_s <= self.grid.valid_until_gps_s else None

    def stations(self) -> list[StationStatus]:
        """Every station that the estimator or an ingest worker knows, by name."""
        health = {station.name: station for station in self.update.stations} if self.update else {}
        unknown = "the estimator has had no rays from it" if self.update else "no grid is in force"
        names = {*health, *(name for name, link in self.links.items() if not _only_brings_orbits(link))}
        steering = Steering(self.restrictions, self.listed)
        return [
            _as_steered(_station(name, health.get(name), self.links.get(name), unknown), steering)
            for name in sorted(names)
            if not steering.is_removed(name)
        ]

    def status(self) -> ServiceStatus:
        """The summary."""
        grid, in_force, stations, rays = self.grid, self.in_force, self.stations(), self.last_hour.rays
        up = sum(station.state in _UP for station in stations)
        outage = self._outage()
        warnings = [*self._worker_warnings(), *self._bound_warnings()]
        if in_force and up < _LEAST_STATIONS_UP * len(stations):
            warnings.append(f"Only {up} of {len(stations)} stations are up.")
        return ServiceStatus(
            health=Health.CRITICAL if outage else Health.WARNING if warnings else Health.OK,
            problems=[outage, *warnings] if outage else warnings,
            source=self.source,
            now_gps_s=round(self.now_gps_s, 1),
            sequence=grid.sequence if grid else None,
            grid_gps_s=grid.gps_s if grid else None,
            grid_age_s=round(max(self.now_gps_s - grid.gps_s, 0), 1) if grid else None,
            history_from_gps_s=self.history_from_gps_s,
            points=len(grid.givei) if grid else 0,
            monitored_points=int(in_force.usable.sum()) if in_force and self.is_watched else 0,
            storm=self.update.storm if self.update else None,
            open_alerts=in_force.revision if in_force else 0,
            stations=len(stations),
            stations_up=up,
            bounded_share=self.last_hour.bounded_rays / rays if rays else None,
            scored_by=self.scored_by,
            workers=dict(Counter(worker.role for worker in self.workers)),
            restrictions=self.restrictions,
        )

    def _outage(self) -> str:
        if self.grid is None:
            return "No grid has been published yet."
        if self.in_force is None:
            return "The last grid has timed out."
        if not self.is_watched:
            return "No estimator is checking the grid, so it is withdrawn."
        return "" if self.grid.usable.any() else "No grid point is monitored."

    def _worker_warnings(self) -> Iterator[str]:
        active = [worker for worker in self.workers if worker.role == "estimator" and worker.gauges.get("active")]
        if not active:
            yield "No estimator is active."
        if any(not worker.gauges.get("archive_ok", 1) for worker in active):
            yield "The daily files cannot be written."
        if self.in_force and self.now_gps_s - self.in_force.gps_s > OVERDUE_S:
            yield "The next grid is overdue."

    def _bound_warnings(self) -> Iterator[str]:
        hour = self.last_hour
        unbounded = hour.rays - hour.bounded_rays
        if unbounded > _UNBOUNDED_BY_CHANCE and hour.bounded_rays < _PROMISED_SHARE * hour.rays:
            yield f"{unbounded} of {hour.rays} rays exceeded their bound in the last hour."
        if misleading := int(hour.region_fixes[Region.UNAVAILABLE_MISLEADING :].sum()):
            yield f"{misleading} of {hour.region_fixes.sum()} fixes exceeded their protection level in the last hour."
        if self.grid and not self.grid.bounded:
            yield 'GIVE is no error bound, since pipeline.model.bounds is "covariance".'
        if self.update and self.update.storm:
            yield "A storm has widened the bounds."


def _only_brings_orbits(link: LinkHealth) -> bool:
    """A source of ephemerides is no station, and is listed only while it is in trouble."""
    return link.is_current and link.state == "streaming" and not link.reason and link.last_gps_s is None


def _as_steered(station: StationStatus, steering: Steering) -> StationStatus:
    """An operator's word shows at once, and not only in the next update."""
    if cause := steering.cause_against(station.name):
        return replace(station, state=StationState.SET_ASIDE, reason=cause)
    if station.state == StationState.SET_ASIDE and station.reason.startswith(BY_AN_OPERATOR):
        return replace(station, reason="taken back: it returns with the next update")
    return station


def _station(name: str, health: StationHealth | None, link: LinkHealth | None, unknown: str) -> StationStatus:
    known = {key: getattr(health, key) for key in _HEALTH_FIELDS} if health else {"name": name, "reason": unknown}
    if link is None:
        return StationStatus(**known)
    if link.is_current:
        known |= {"link": link.state, "latency_s": link.latency_s, "worker": link.worker}
    else:
        known["link"] = "unattended"
    # A broken connection is the cause of silence, but does not explain why a station was set aside
    trouble = link.reason if link.is_current else "no ingest worker reports on it"
    if trouble and known.get("state") != StationState.SET_ASIDE:
        known["reason"] = trouble
    return StationStatus(**known)
