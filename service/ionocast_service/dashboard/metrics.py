"""The whole service in Prometheus's terms. Workers report through Redis, so any one API replica speaks for all."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ionocast.monitoring.status import Health, Reading
from ionocast.monitoring.summary import figures
from ionocast.monitoring.tally import Region
from ionocast.products import StationState
from ionocast.store import Heartbeat

_ROLES = "ingest", "estimator", "api"
_STATION_GAUGES = {
    "latency_s": ("latency_seconds", "Age of the station's observations on arrival."),
    "satellites": ("satellites", "Satellites with a ray in the last update interval."),
    "slips": ("cycle_slips", "Cycle slips in the last update interval."),
    "residual_rms_tecu": ("residual_rms_tecu", "Vertical RMS of the station's rays about the model."),
    "bias_ns": ("bias_ns", "The receiver's code bias."),
}
Labelled = Iterable[tuple[Mapping[str, str], float | None]]


class ServiceMetrics(Collector):
    """One reading, or None while Redis is unreachable. A value that is not known is left out."""

    def __init__(self, reading: Reading | None) -> None:
        self._reading = reading

    def collect(self) -> Iterator[Metric]:
        """Every family."""
        yield _gauge("store_up", "Whether Redis answers.", self._reading is not None)
        if self._reading:
            yield from _service(self._reading)
            yield from _integrity(self._reading)
            yield from _stations(self._reading)
            yield from _workers(self._reading.workers)


def _service(reading: Reading) -> Iterator[Metric]:
    status, grid = reading.status(), reading.in_force
    median_m = float(np.nanmedian(grid.give_m)) if grid and status.monitored_points else None
    yield _gauge("health", "0 is ok, 1 warning, 2 critical.", list(Health).index(status.health))
    yield _gauges("source", "Whether the data are live, replayed or simulated.", [({"source": status.source}, 1)])
    yield _gauge("grid_sequence", "Number of the newest grid.", status.sequence)
    yield _gauge("grid_age_seconds", "Age of the newest grid, by the service clock.", status.grid_age_s)
    yield _gauge("grid_points", "Points in the newest grid.", status.points)
    yield _gauge("grid_monitored_points", "Points that may be used now.", status.monitored_points)
    yield _gauge("grid_median_give_meters", "Median GIVE of those points.", median_m)
    yield _gauge("storm", "Whether the storm state is on.", status.storm)
    yield _gauge("open_alerts", "Alerts that have raised the grid in force.", status.open_alerts)
    yield _gauge("stations", "Stations known.", status.stations)
    yield _gauge("stations_up", "Stations whose rays arrive and are trusted.", status.stations_up)


def _integrity(reading: Reading) -> Iterator[Metric]:
    measured, labels = figures(reading.last_hour), {"scored_by": reading.scored_by or "none"}
    for name, key, meaning in (
        ("scored_rays", "rays", "Rays scored"),
        ("unbounded_rays", "unbounded_rays", "Rays beyond their bound"),
        ("bounded_ratio", "bounded_share", "Share of rays within their bound"),
        ("vertical_rms_tecu", "vertical_rms_tecu", "Vertical RMS error"),
    ):
        yield _gauges(f"integrity_{name}", f"{meaning} in the last hour.", [(labels, measured[key])])
    fixes = [(labels | {"region": region.name.lower()}, reading.last_hour.region_fixes[region]) for region in Region]
    yield _gauges("integrity_fixes", "Fixes of the last hour, by region of the Stanford diagram.", fixes)


def _stations(reading: Reading) -> Iterator[Metric]:
    stations, states = reading.stations(), [*StationState, "unknown"]
    in_state = (({"station": s.name, "state": state}, s.state == state) for s in stations for state in states)
    yield _gauges("station_state", "1 for the state that the station is in.", in_state)
    for key, (name, meaning) in _STATION_GAUGES.items():
        yield _gauges(f"station_{name}", meaning, [({"station": s.name}, getattr(s, key)) for s in stations])
    links = [link for link in reading.links.values() if link.is_current]
    for name in sorted({name for link in links for name in link.counters}):
        counts = [({"station": link.name}, link.counters.get(name)) for link in links]
        yield _counters(f"link_{name}", f"The station's {_words(name)} since its worker took it.", counts)


def _workers(workers: list[Heartbeat]) -> Iterator[Metric]:
    roles = [worker.role for worker in workers]
    alive = [({"role": role}, roles.count(role)) for role in dict.fromkeys([*_ROLES, *roles])]
    yield _gauges("workers", "Workers that are alive.", alive)
    for role, name in sorted({(worker.role, name) for worker in workers for name in worker.counters}):
        counts = [({"worker": w.name}, w.counters.get(name)) for w in workers if w.role == role]
        yield _counters(f"{role}_{name}", f"The worker's {_words(name)} since it started.", counts)
    for role, name in sorted({(worker.role, name) for worker in workers for name in worker.gauges}):
        values = [({"worker": w.name}, w.gauges.get(name)) for w in workers if w.role == role]
        yield _gauges(f"{role}_{name}", f"The worker's {_words(name)}.", values)


def _words(name: str) -> str:
    return name.replace("_", " ")


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return _gauges(name, meaning, [({}, value)])


def _gauges(name: str, meaning: str, values: Labelled) -> Metric:
    return _filled(GaugeMetricFamily(f"ionocast_{name}", meaning), "", values)


def _counters(name: str, meaning: str, values: Labelled) -> Metric:
    return _filled(CounterMetricFamily(f"ionocast_{name}", meaning), "_total", values)


def _filled(family: Metric, suffix: str, values: Labelled) -> Metric:
    for labels, value in values:
        if value is not None:
            family.add_sample(family.name + suffix, dict(labels), float(value))
    return family
