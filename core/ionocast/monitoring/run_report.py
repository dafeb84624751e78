"""The record of an offline run, in memory that does not grow with the run's length."""

from collections import Counter, deque
from dataclasses import asdict
from typing import NamedTuple

import orjson

from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.orbits import Orbits
from ionocast.monitoring.availability import Availability
from ionocast.monitoring.events import events_of
from ionocast.monitoring.position_tally import PositionTally
from ionocast.monitoring.scene import scene
from ionocast.monitoring.summary import Json, Period, describe, summarise
from ionocast.monitoring.tally import Tally
from ionocast.products import Alert, Event, Product, StationState, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import Status

FORMAT_VERSION = 1
REPORT_FILE, PLOTS_FILE = "report.json", "plots.json"
_MOST_PERIODS, _MOST_SCENES, _MOST_EVENTS = 300, 48, 1000
_MOST_STATION_SERIES = 40
_AVAILABILITY_EVERY = 3  # updates: it costs more than all the rest


class TimeAside(NamedTuple):
    """How long a station was set aside, and why at first."""

    updates: int
    reason: str


class RunReport:
    """Add each product in order, then take the files. A long run's series and maps are thinned; its totals are not."""

    def __init__(self, settings: PipelineSettings, orbits: Orbits) -> None:
        self._settings, self._orbits = settings, orbits
        self._availability = Availability(settings.orbit_clock_sigma_m)
        self.updates = self._points = self._usable_points = 0
        self._periods: list[Period] = []
        self._slant_period: Period | None = None
        self._shown: list[Update] = []
        self._period_stride = self._scene_stride = 1
        self._last: Update | None = None
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._event_counts: Counter[str] = Counter()
        self._slips: Counter[str] = Counter()
        self.set_aside: dict[str, TimeAside] = {}
        self._positions = PositionTally()
        self._satellite_epochs: Counter[int] = Counter()  # by status

    def add(self, product: Product) -> None:
        """Count a product."""
        if isinstance(product, SatelliteCorrections):
            self._satellite_epochs.update(product.table.status.tolist())
            return
        events = events_of(product)
        self._events += events
        self._event_counts.update(event.kind for event in events)
        if isinstance(product, Alert):
            return
        grid = product.grid
        self._add_period(Period.of(product))
        self._slant_period = Period.join([*filter(None, [self._slant_period]), Period.of(product, slant=True)])
        self._add_scene(product)
        if self.updates % _AVAILABILITY_EVERY == 0:
            self._availability.add(grid, self._orbits, grid.gps_s, product.satellites)
        if product.position_scores:
            self._positions.add(product.position_scores)
        self._slips.update({station.name: station.slips for station in product.stations})
        for station in product.stations:
            if station.state == StationState.SET_ASIDE:
                updates, reason = self.set_aside.get(station.name, (0, station.reason))
                self.set_aside[station.name] = TimeAside(updates + 1, reason)
        self._points += len(grid.givei)
        self._usable_points += int(grid.usable.sum())
        self.updates += 1
        self._last = product

    def files(self, account: Json | None = None) -> dict[str, bytes]:
        """report.json, which has the figures, and plots.json, which has the rest of what `ionocast report` draws."""
        integrity, availability = summarise(self._periods), self._availability.describe()
        cells = availability.pop("cells")
        report = {
            "updates": self.updates,
            "alerts": self._event_counts["alert"],
            "monitored_share": self._usable_points / self._points if self._points else None,
            "settings": self._settings.model_dump(mode="json"),
            "availability": availability,
            "integrity": integrity,
            "slant_integrity": describe([self._slant_period.tally] if self._slant_period else []),
            "stations": self._stations(),
            "account": account or {},
            "satellite_epochs": {one.name.lower(): self._satellite_epochs[one] for one in Status},
            "frame": self._last.satellites.frame if self._last and self._last.satellites else None,
            "surveys": [asdict(one) for one in self._last.surveys] if self._last else [],
            "positions": self._positions.describe(),
            "event_counts": dict(self._event_counts),
            "events": [asdict(event) for event in reversed(self._events)],
        }
        shown = self._shown if not self._last or self._last in self._shown else [*self._shown, self._last]
        plots = {
            "availability_cells": cells,
            "integrity_by_station": self._by_station(integrity["stations"]),
            "scenes": [scene(update, update.grid) for update in shown],
        }
        return {REPORT_FILE: _to_json(report), PLOTS_FILE: _to_json(plots)}

    def _add_period(self, period: Period) -> None:
        if self.updates % self._period_stride:
            self._periods[-1] = Period.join([self._periods[-1], period])
            return
        if len(self._periods) == _MOST_PERIODS:
            self._periods = [Period.join(self._periods[i : i + 2]) for i in range(0, _MOST_PERIODS, 2)]
            self._period_stride *= 2
        self._periods.append(period)

    def _add_scene(self, update: Update) -> None:
        if self.updates % self._scene_stride == 0:
            if len(self._shown) == _MOST_SCENES:
                self._shown = self._shown[::2]
                self._scene_stride *= 2
            self._shown.append(update)

    def _stations(self) -> list[Json]:
        """As the last update left them, but with the slips of the whole run."""
        stations = self._last.stations if self._last else []
        return [asdict(station) | {"slips": self._slips[station.name]} for station in stations]

    def _by_station(self, names: list[str]) -> Json:
        if len(names) <= _MOST_STATION_SERIES:
            return {name: summarise(self._periods, name) for name in names}
        whole = Tally.sum([period.tally for period in self._periods])
        return {name: describe([whole.only(name)]) | {"station": name, "series": []} for name in names}


def _to_json(content: Json) -> bytes:
    return orjson.dumps({"format_version": FORMAT_VERSION} | content, option=orjson.OPT_SERIALIZE_NUMPY) + b"\n"
