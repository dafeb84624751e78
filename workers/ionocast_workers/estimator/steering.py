"""Following what operators have set aside, and which stations the ingest workers are configured for."""

import logging
import math
import time

from ionocast.network.restrictions import Restriction, Steering
from ionocast.store import Clock, Heartbeat, Store, listed_stations

_WORKERS_EVERY_S = 1.0
_log = logging.getLogger(__name__)


class SteeringReader:
    """It outlasts a term, so that it can give Redis back the restrictions that Redis loses."""

    def __init__(self, store: Store, monitors: tuple[str, ...]) -> None:
        self._store, self.monitors = store, monitors
        self._in_force: list[Restriction] = []
        self._version: int | None = None
        self._ingest: list[Heartbeat] = []
        self._asked_s = -math.inf

    async def read(self, clock: Clock) -> Steering:
        """As things stand. A replay that marks its epochs brings stations of its own."""
        store, now_gps_s = self._store, clock.now_gps_s()
        if (version := await store.restrictions.version()) != self._version:
            stored = await store.restrictions.load()
            known = {one.id for one in stored}
            if lost := [one for one in self._in_force if one.id not in known]:
                _log.warning("Redis had lost %d of the operators' restrictions; they are written again", len(lost))
                await store.restrictions.put(lost)
            self._in_force, self._version = [*lost, *stored], version
        self._in_force = [one for one in self._in_force if one.is_in_force(now_gps_s)]
        if time.monotonic() > self._asked_s + _WORKERS_EVERY_S:
            # What the last workers said holds until others come
            self._ingest, self._asked_s = await store.workers.alive("ingest") or self._ingest, time.monotonic()
        theirs = (name for beat in self._ingest if beat.stations for name in beat.stations.monitors)
        listed = None if clock.marked else listed_stations(self._ingest)
        return Steering(tuple(self._in_force), listed, tuple(dict.fromkeys((*self.monitors, *theirs))))
