"""The pipeline with its place in the stream. It knows neither Redis nor asyncio."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ionocast.config.loader import Config
from ionocast.pipeline import Pipeline
from ionocast.products import Alert, Update
from ionocast.sbas.grid import GRID_TIMEOUT_S
from ionocast.store import Checkpoint, Clock, Delivery, Position, Source
from ionocast.tec.rays import EPOCH_S, Rays, StationRays
from ionocast_workers.estimator.closing import LONGEST_GAP_S, Closer

_CLOCK_TOLERANCE_S = EPOCH_S + 5.0  # an epoch may stand for a time tag up to 30 s before it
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
                    self._take(delivery.batch, clock, arrival_s, counters)
        return False

    def _take(self, batch: StationRays, clock: Clock, arrival_gps_s: float, counters: Counter[str]) -> None:
        name, closed_s, lead_s = batch.station.name, self.pipeline.gps_s, batch.until_gps_s - arrival_gps_s
        if batch.until_gps_s - clock.now_gps_s() > _CLOCK_TOLERANCE_S:
            counters["future_batches"] += 1
            self._refuse(batch, f"its time tags are {lead_s:.0f} s ahead of the service clock")
            return
        too_old_s = arrival_gps_s - GRID_TIMEOUT_S if closed_s is None else closed_s
        if batch.until_gps_s <= too_old_s and len(batch.rays):
            counters["late_batches"] += 1
        if batch.until_gps_s < too_old_s - EPOCH_S and not clock.marked:
            if closed_s is not None:
                self._closer.hear(name, batch.until_gps_s)
            self._refuse(batch, f"its observations arrive {-lead_s:.0f} s late, after their epoch has closed")
            return
        self._out_of_time.discard(name)
        counters["rays"] += len(batch.rays)
        self._closer.hear(name, batch.until_gps_s)
        if len(batch.rays):
            self._newest_gps_s = max(self._newest_gps_s, batch.until_gps_s)
        self.pipeline.add(batch)

    def _refuse(self, batch: StationRays, problem: str) -> None:
        """Leave the rays out, but let the station's health say why."""
        if batch.station.name not in self._out_of_time:
            self._out_of_time.add(batch.station.name)
            _log.warning("rays are left out: %s", problem, extra={"station": batch.station.name})
        if self.pipeline.gps_s is not None:
            self.pipeline.add(replace(batch, rays=Rays.empty(), until_gps_s=self.pipeline.gps_s, problem=problem))

    def look_at_clock(self, clock: Clock, wall_s: float, *, caught_up: bool) -> None:
        """Work out which epochs are due, unless the replay marks them."""
        if not clock.marked:
            due_s = self._closer.due_gps_s(self.pipeline.gps_s, clock.now_gps_s(), wall_s, caught_up=caught_up)
            self.due_gps_s = max(self.due_gps_s, due_s)

    def advance(self) -> Iterator[tuple[Update | Alert, Checkpoint]]:
        """Close the epochs that are due. Each product comes with the state just after it."""
        if self._is_after_gap(self.due_gps_s):
            raise AfreshError(_LONG_GAP)
        with _guarded():
            for product in self.pipeline.advance(self.due_gps_s):
                state, heard_gps_s = np.frombuffer(self.pipeline.checkpoint(), np.uint8), self._closer.heard_gps_s
                yield product, Checkpoint(self.run, self.position, state, self.due_gps_s, dict(heard_gps_s))
        self.closed_gps_s = self.due_gps_s // EPOCH_S * EPOCH_S
