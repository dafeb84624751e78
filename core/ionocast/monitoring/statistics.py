"""Integrity statistics and events as the store keeps them: written with each product, so they survive a restart."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeVar

from ionocast.errors import StoredDataError
from ionocast.gnss.time import DAY_S, WEEK_S
from ionocast.monitoring.events import events_of, restriction_events
from ionocast.monitoring.summary import Period
from ionocast.packing import pack, unpack
from ionocast.products import Alert, Event, PositionScores, Update
from ionocast.store import Sample, Store

_HOUR_S = 3600
# Each update is kept for a day, and each hour for a week. An hour is filed under its end.
_UPDATES, _HOURS = "integrity", "integrity-hours"
_SLANT = "slant-"  # before either name, for that outlet
_EVENTS, _ALERTS, _POSITIONS = "events", "alerts", "positions"
_Record = TypeVar("_Record")
_log = logging.getLogger(__name__)


class Window(StrEnum):
    """How far back statistics reach."""

    HOUR = "1h"
    DAY = "24h"
    WEEK = "7d"

    @property
    def span_s(self) -> int:
        """Its length."""
        return {"1h": _HOUR_S, "24h": DAY_S, "7d": WEEK_S}[self]


@dataclass(frozen=True)
class StoredEvents:
    """The events of one product."""

    events: list[Event]


async def samples(store: Store, product: Update | Alert) -> list[Sample]:
    """What to write together with a product. Writing the same product again counts nothing twice."""
    events = events_of(product)
    if isinstance(product, Alert):
        # Alerts can share a second, and one item of a series would replace the other
        return [Sample(_ALERTS, product.gps_s + 1e-4 * product.grid.revision, pack(StoredEvents(events)), WEEK_S)]
    gps_s, hour_gps_s = product.grid.gps_s, _end_of_hour(product.grid.gps_s)
    written = [Sample(_EVENTS, gps_s, pack(StoredEvents(events)), WEEK_S)] if events else []
    if product.position_scores:
        written.append(Sample(_POSITIONS, gps_s, pack(product.position_scores), DAY_S))
    for slant in (False, True):
        period, prefix = Period.of(product, slant), _SLANT * slant
        written.append(Sample(prefix + _UPDATES, gps_s, pack(period), DAY_S))
        so_far = _sound(Period, await store.series.between(prefix + _HOURS, hour_gps_s, hour_gps_s))
        if not so_far or so_far[0].to_gps_s < gps_s:
            written.append(Sample(prefix + _HOURS, hour_gps_s, pack(Period.join([*so_far, period])), WEEK_S))
    return written


async def read_periods(store: Store, window: Window, now_gps_s: float, slant: bool = False) -> list[Period]:
    """The updates of the last hour or day, or the 168 hours that end with the present one."""
    series, end_gps_s = (_HOURS, _end_of_hour(now_gps_s)) if window == Window.WEEK else (_UPDATES, now_gps_s)
    # With no upper end: a replay's clock can be a moment behind its newest update
    from_gps_s = math.floor(end_gps_s - window.span_s) + 1
    return _sound(Period, await store.series.between(_SLANT * slant + series, from_gps_s, math.inf))


async def read_positions(store: Store, from_gps_s: float) -> list[PositionScores]:
    """The monitors' positions in the updates since a time, at most a day ago."""
    return _sound(PositionScores, await store.series.between(_POSITIONS, math.floor(from_gps_s) + 1, math.inf))


async def read_events(store: Store, window: Window, now_gps_s: float) -> list[Event]:
    """The events of a window, newest first."""
    from_gps_s = now_gps_s - window.span_s
    stored = [
        sample for name in (_ALERTS, _EVENTS) for sample in await store.series.between(name, from_gps_s, math.inf)
    ]
    events = [event for record in _sound(StoredEvents, stored) for event in record.events]
    for restriction in await store.restrictions.load():
        events += (event for event in restriction_events(restriction, now_gps_s) if event.gps_s >= from_gps_s)
    return sorted(events, key=lambda event: -event.gps_s)


def _end_of_hour(gps_s: float) -> float:
    return float(math.ceil(gps_s / _HOUR_S) * _HOUR_S)


def _sound(kind: type[_Record], stored: Iterable[Sample]) -> list[_Record]:
    records = []
    for sample in stored:
        try:
            records.append(unpack(kind, sample.data))
        except StoredDataError as error:
            _log.warning("an item of the series %s is left out: %s", sample.series, error)
    return records
