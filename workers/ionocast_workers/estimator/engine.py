"""The pipeline with its place in the stream. It knows neither Redis nor asyncio."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ionocast.config.loader import Config
from ionocast.network.restrictions import Steering
from ionocast.pipeline import LATEST_S, Pipeline
from ionocast.pipeline.watch import FRESH_S
from ionocast.products import Alert, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import GRID_TIMEOUT_S, UPDATE_INTERVAL_S
from ionocast.store import WATCH_S, Checkpoint, Clock, Delivery, Position, Source
from ionocast.tec.rays import EPOCH_S, Rays, StationRays
from ionocast_workers.estimator.closing import LONGEST_GAP_S, Closer

_CLOCK_TOLERANCE_S = EPOCH_S + 5.0  # an epoch may stand for a time tag up to 30 s before it
_SILENCE_MARGIN_S = 3.0  # so that a withdrawal has reached every user when the station's time is up
_LONG_GAP = f"no data for over {LONGEST_GAP_S / 3600:.0f} hours"
_log = logging.getLogger(__name__)


class AfreshError(Exception):
    """This engine cannot go on. A new one is to start cold from its position."""


@contextmanager
def _guarded() -> Iterator[None]:
    """A restart from the checkpoint would meet the same rays and fail again, for ever."""
    try:
        yield
    except Exception as error:
        raise AfreshError(f"the pipeline failed ({error!r})") from error


class Engine:
    """One run of the pipeline, from a cold start or a checkpoint."""

    def __init__(self, config: Config, run: int, position: Position, resumed: Checkpoint | None = None) -> None:
        """Raises an IonocastError if the checkpoint cannot be used."""
        settings = config.pipeline
        self.pipeline = Pipeline.restore(resumed.pipeline.tobytes(), settings) if resumed else Pipeline(settings)
        self.run, self.position = run, position
        self.due_gps_s = resumed.due_gps_s if resumed else -math.inf
        self.closed_gps_s = self.pipeline.gps_s or 0.0  # unlike the pipeline's time, it moves before the first ray too
        self._closer = Closer(config.estimator, resumed.heard_gps_s if resumed else {})
        self._out_of_time: set[str] = set()
        self._newest_gps_s = 0.0
        self._deadline_s = config.estimator.deadline_s
        self._arrived_unix_s = dict(resumed.arrived_unix_s) if resumed else {}
        self._newest: dict[str, StationRays] = {}  # each station's last epoch or interim rays
        self._unchecked: set[str] = set()
        self._checked_grid_gps_s = self._checked_satellites_gps_s = 0.0
        self._unchecked_ranges: set[str] = set()
        self.steering: Steering | None = None

    @property
    def has_work(self) -> bool:
        """Whether an epoch is due and not yet closed."""
        return self.due_gps_s >= self.closed_gps_s + EPOCH_S

    def _is_after_gap(self, gps_s: float) -> bool:
        reached_s = max(self._newest_gps_s, self.pipeline.gps_s or 0)
        return reached_s > 0 and gps_s > reached_s + LONGEST_GAP_S

    def take(self, deliveries: Iterator[Delivery], clock: Clock, counters: Counter[str]) -> bool:
        """Buffer deliveries up to the next mark, and return whether there was one."""
        for delivery in deliveries:
            until_s = delivery.batch.until_gps_s if delivery.batch else 0.0
            if self._is_after_gap(until_s) and until_s <= clock.now_gps_s() + _CLOCK_TOLERANCE_S:
                raise AfreshError(_LONG_GAP)
            self.position = delivery.position
            if delivery.mark_gps_s is not None:
                self.due_gps_s = max(self.due_gps_s, delivery.mark_gps_s)
                return True
            if delivery.batch is None or not math.isfinite(delivery.batch.until_gps_s):
                counters["damaged_batches"] += 1
            else:
                arrival_s = clock.at_gps_s(delivery.unix_s) if clock.source == Source.LIVE else clock.now_gps_s()
                with _guarded():
                    if self._take(delivery.batch, clock, arrival_s, counters):
                        self._note_arrival(delivery.batch, delivery.unix_s)
        return False

    def take_interim(self, deliveries: list[Delivery], clock: Clock) -> None:
        """Note rays from between epochs, which only the monitor sees."""
        now_gps_s = clock.now_gps_s()
        for delivery in deliveries:
            if delivery.batch and -FRESH_S < delivery.batch.until_gps_s - now_gps_s <= _CLOCK_TOLERANCE_S:
                self._note_newest(delivery.batch)

    def _note_arrival(self, batch: StationRays, unix_s: float) -> None:
        if len(batch.rays):
            self._arrived_unix_s[batch.station.name] = unix_s
            self._note_newest(replace(batch, rays=batch.rays[batch.rays.gps_s == batch.rays.gps_s[-1]]))

    def _note_newest(self, batch: StationRays) -> None:
        name = batch.station.name
        if len(batch.rays) and (name not in self._newest or batch.rays.gps_s[0] > self._newest[name].rays.gps_s[0]):
            self._newest[name] = batch
            self._unchecked.add(name)
            self._unchecked_ranges.add(name)

    def _take(self, batch: StationRays, clock: Clock, arrival_gps_s: float, counters: Counter[str]) -> bool:
        """Buffer a batch, and return whether it came in time."""
        name, closed_s, lead_s = batch.station.name, self.pipeline.gps_s, batch.until_gps_s - arrival_gps_s
        if batch.until_gps_s - clock.now_gps_s() > _CLOCK_TOLERANCE_S:
            counters["future_batches"] += 1
            self._refuse(batch, f"its time tags are {lead_s:.0f} s ahead of the service clock")
            return False
        too_old_s = arrival_gps_s - GRID_TIMEOUT_S if closed_s is None else closed_s
        if batch.until_gps_s <= too_old_s and len(batch.rays):
            counters["late_batches"] += 1
        if batch.until_gps_s < too_old_s - LATEST_S and not clock.marked:
            if closed_s is not None:
                self._closer.hear(name, batch.until_gps_s)
            self._refuse(batch, f"its observations arrive {-lead_s:.0f} s late, after their epoch has closed")
            return False
        self._out_of_time.discard(name)
        counters["rays"] += len(batch.rays)
        self._closer.hear(name, batch.until_gps_s)
        if len(batch.rays):
            self._newest_gps_s = max(self._newest_gps_s, batch.until_gps_s)
        self.pipeline.add(batch)
        return True

    def _refuse(self, batch: StationRays, problem: str) -> None:
        """Leave the rays out, but let the station's health say why."""
        if batch.station.name not in self._out_of_time:
            self._out_of_time.add(batch.station.name)
            _log.warning("rays are left out: %s", problem, extra={"station": batch.station.name})
        if self.pipeline.gps_s is not None:
            self.pipeline.add(replace(batch, rays=Rays.empty(), until_gps_s=self.pipeline.gps_s, problem=problem))

    def steer(self, steering: Steering, clock: Clock) -> list[Alert | SatelliteCorrections]:
        """Follow the operators' word. No epoch waits for a station that has been removed."""
        self.steering, heard_gps_s = steering, self._closer.heard_gps_s
        for name in [name for name in heard_gps_s if steering.is_removed(name)]:
            del heard_gps_s[name]
        with _guarded():
            return self.pipeline.steer(steering, clock.now_gps_s())

    def look_at_clock(self, clock: Clock, wall_s: float, *, caught_up: bool) -> None:
        """Work out which epochs are due, unless the replay marks them."""
        if not clock.marked:
            due_s = self._closer.due_gps_s(self.pipeline.gps_s, clock.now_gps_s(), wall_s, caught_up=caught_up)
            self.due_gps_s = max(self.due_gps_s, due_s)

    def advance(self) -> Iterator[tuple[Update | Alert, Checkpoint]]:
        """Close the epochs that are due. Each update or alert comes with the state just after it."""
        return (step for step in self.products() if isinstance(step, tuple))

    def products(self) -> Iterator[tuple[Update | Alert, Checkpoint] | SatelliteCorrections]:
        """As `advance`, with the satellite corrections in their place."""
        if self._is_after_gap(self.due_gps_s):
            raise AfreshError(_LONG_GAP)
        with _guarded():
            for product in self.pipeline.products(self.due_gps_s):
                yield product if isinstance(product, SatelliteCorrections) else (product, self.checkpoint())
        self.closed_gps_s = self.due_gps_s // EPOCH_S * EPOCH_S

    def checkpoint(self) -> Checkpoint:
        """The state as it stands."""
        state, heard_gps_s = np.frombuffer(self.pipeline.checkpoint(), np.uint8), dict(self._closer.heard_gps_s)
        return Checkpoint(self.run, self.position, state, self.due_gps_s, heard_gps_s, dict(self._arrived_unix_s))

    def is_abreast(self, clock: Clock) -> bool:
        """Whether its grid is the one for the present: no update is due, and a replay that marks its epochs goes on."""
        grid = self.pipeline.grid
        has_stalled = clock.marked and clock.now_gps_s() - self.due_gps_s > 2 * EPOCH_S - WATCH_S
        return grid is not None and grid.gps_s + UPDATE_INTERVAL_S > self.due_gps_s and not has_stalled

    def watch(self, clock: Clock, read_unix_s: float) -> list[Alert]:
        """Check the newest rays without waiting for their epoch to close, and notice stations that have stopped.

        All that had reached the streams by `read_unix_s` must have been taken. A marked replay is checked only at its
        marks, so that it gives the alerts of `process`.
        """
        if clock.marked or not (grid := self.pipeline.grid):
            return []
        if grid.gps_s != self._checked_grid_gps_s:  # rays that came while an update waited are new to its grid
            self._newest = {name: one for name, one in self._newest.items() if one.until_gps_s > grid.gps_s - FRESH_S}
            self._unchecked, self._checked_grid_gps_s = set(self._newest), grid.gps_s
        horizon_gps_s = grid.gps_s + UPDATE_INTERVAL_S + self._deadline_s + EPOCH_S  # only a fast replay is beyond it
        batches = [self._newest[name] for name in self._unchecked if self._newest[name].until_gps_s <= horizon_gps_s]
        self._unchecked = set()
        quiet_s = {name: (read_unix_s - at_s) * min(clock.speed, 1) for name, at_s in self._arrived_unix_s.items()}
        silent = [name for name in quiet_s if quiet_s[name] > self.pipeline.silent_after_s(name) - _SILENCE_MARGIN_S]
        for name in (name for name in silent if quiet_s[name] > LONGEST_GAP_S):
            del self._arrived_unix_s[name]
        with _guarded():
            alerts = self.pipeline.check(batches), self.pipeline.withdraw(silent, clock.now_gps_s())
        return [alert for alert in alerts if alert]

    def watch_satellites(self, clock: Clock) -> SatelliteCorrections | None:
        """As `watch`, for steps in the satellites' ranges and for faulty ephemerides."""
        if clock.marked or not (latest := self.pipeline.satellites):
            return None
        names = self._newest.keys() & (
            self._unchecked_ranges if latest.gps_s == self._checked_satellites_gps_s else self._newest
        )
        self._unchecked_ranges, self._checked_satellites_gps_s = set(), latest.gps_s
        with _guarded():
            now_gps_s = min(clock.now_gps_s(), latest.valid_until_gps_s)  # a fast replay runs far ahead
            return self.pipeline.check_satellites([self._newest[name] for name in names], now_gps_s)
