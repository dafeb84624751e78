"""Recorded files through the same tracker and pipeline as the live service."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from ionocast.errors import InputError
from ionocast.files.recordings import StationFiles, find_stations
from ionocast.gnss.observations import Observations
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import to_iso
from ionocast.pipeline import Pipeline
from ionocast.pipeline import Step as Step
from ionocast.products import Alert, Product, Update
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.tec.rays import EPOCH_S, StationRays
from ionocast.tec.tracker import TecTracker

_READERS = 2
_REMEDIES = {
    "position": "Give it in --stations, or give orbits with clocks, from which it is solved",
    "no orbits": "Add that day's to --orbits, or check --date",
    "two frequencies": "`ionocast inspect` lists a file's signals",
    "non-physical": "If it is a real receiver, give it `physical = true` in --config",
}
_log = logging.getLogger(__name__)


class _TrackedStation:
    """A station's rays, a file's worth at a time."""

    def __init__(self, files: StationFiles, orbits: Orbits, until_gps_s: float) -> None:
        self.files, self._orbits, self._until_gps_s = files, orbits, until_gps_s
        self._tracker = TecTracker(files.station)
        self._held: list[StationRays] = []
        self._problem, self._has_rays = "", False

    @property
    def next_gps_s(self) -> float:
        held = (batch.rays.gps_s[0] if len(batch.rays) else batch.until_gps_s for batch in self._held)
        return float(min((*held, self.files.next_gps_s)))

    def load(self, gps_s: float) -> None:
        # Copies, here and in `take`: a slice would keep the whole of the last file in memory beside the next.
        self._held = [replace(batch, rays=batch.rays[np.arange(len(batch.rays))]) for batch in self._held]
        for recording in self.files.read(gps_s + 1, self._until_gps_s + 0.5):
            self._tracker.station = recording.station
            batch = self._tracker.track(recording.observations, self._orbits)
            if batch.problem and batch.problem != self._problem:
                _log.warning("station %s is left out: %s", batch.station.name, _with_remedy(batch.problem))
            self._problem, self._has_rays = batch.problem, self._has_rays or len(batch.rays) > 0
            account = self.files.account
            account.is_left_out = bool(batch.problem) and not self._has_rays
            account.remark = batch.problem if account.is_left_out else ""
            if len(batch.rays):
                self._check_orbits(batch, recording.observations)
            self._held.append(batch if len(batch.rays) else replace(batch, until_gps_s=min(batch.until_gps_s, gps_s)))

    def _check_orbits(self, batch: StationRays, observed: Observations) -> None:
        """Say so if the orbits cover only part of a file."""
        for end, side in ((0, "before"), (-1, "after")):
            ray_gps_s, epoch = batch.rays.gps_s[end], observed.gps_s == observed.gps_s[end]
            far = abs(ray_gps_s - observed.gps_s[end]) > UPDATE_INTERVAL_S
            if far and np.isnan(self._orbits.positions_m(observed.sat[epoch], observed.gps_s[epoch])).all():
                _log.warning("station %s has no orbits %s %s", batch.station.name, side, to_iso(ray_gps_s))

    def take(self, gps_s: float) -> Iterator[StationRays]:
        held, self._held = self._held, []
        for batch in held:
            cut = int(batch.rays.gps_s.searchsorted(gps_s, "right"))
            slips = batch.slips * cut // len(batch.rays) if cut < len(batch.rays) else batch.slips
            if cut or not len(batch.rays):
                rays = batch.rays[np.arange(cut)]
                yield replace(batch, rays=rays, until_gps_s=min(batch.until_gps_s, gps_s), slips=slips)
            if cut < len(batch.rays):
                self._held.append(replace(batch, rays=batch.rays[cut:], slips=batch.slips - slips))


def _with_remedy(problem: str) -> str:
    return next((f"{problem}. {remedy}" for cause, remedy in _REMEDIES.items() if cause in problem), problem)


def tracked_steps(
    paths: Iterable[Path], orbits: Orbits, until_gps_s: float | None = None, date: date | None = None
) -> Iterator[Step]:
    """The files' rays in steps that end at each update and at the last epoch."""
    return station_steps(find_stations(paths, date), orbits, until_gps_s)


def station_steps(files: list[StationFiles], orbits: Orbits, until_gps_s: float | None = None) -> Iterator[Step]:
    """The same for stations already found. Memory holds one file's rays for each."""
    until_gps_s = np.inf if until_gps_s is None else until_gps_s // EPOCH_S * EPOCH_S
    stations = [_TrackedStation(one, orbits, until_gps_s) for one in files]
    any_rays, gps_s = False, -np.inf
    with ThreadPoolExecutor(_READERS) as readers:
        while gps_s < until_gps_s and (first_gps_s := min(one.next_gps_s for one in stations)) < np.inf:
            gps_s = min(-(-max(first_gps_s, gps_s + 1) // UPDATE_INTERVAL_S) * UPDATE_INTERVAL_S, until_gps_s)
            due = [one for one in stations if one.files.next_gps_s <= gps_s + 1]
            list(readers.map(_TrackedStation.load, due, [gps_s] * len(due)))
            batches = [batch for one in stations for batch in one.take(gps_s)]
            any_rays |= any(len(batch.rays) for batch in batches)
            if batches and min(one.next_gps_s for one in stations) == np.inf:
                gps_s = max(batch.until_gps_s for batch in batches) // EPOCH_S * EPOCH_S
            if batches:
                yield gps_s, batches
    if not any_rays:
        late = all(one.last_gps_s == -np.inf for one in files)
        raise InputError("there are no observations in that time" if late else "no station gives any slant TEC")


def run(pipeline: Pipeline, steps: Iterable[Step]) -> Iterator[Update | Alert]:
    """The updates and alerts that the pipeline makes of the steps."""
    return (product for product in all_products(pipeline, steps) if isinstance(product, Update | Alert))


def all_products(pipeline: Pipeline, steps: Iterable[Step]) -> Iterator[Product]:
    """Those, and each epoch's satellite corrections."""
    for gps_s, batches in steps:
        for batch in batches:
            pipeline.add(batch)
        yield from pipeline.products(gps_s)
