"""Writing satellite corrections, so that they follow on from what any estimator has published."""

import logging
import time
from collections import Counter
from dataclasses import replace

import numpy as np

from ionocast.gnss.satellites import satellite_name
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import Status
from ionocast.store import Lease, Store

_REPEAT_S = 4.0  # in case Redis has lost them
_log = logging.getLogger(__name__)


class SatellitePublisher:
    """For one term. An engine from a checkpoint makes some epochs again, and those are passed over."""

    def __init__(self, store: Store, lease: Lease, counters: Counter[str], newest: SatelliteCorrections | None) -> None:
        self._store, self._lease, self._counters = store, lease, counters
        self.newest, self._written_s = newest, time.monotonic()

    def follow_on(self, made: SatelliteCorrections) -> SatelliteCorrections | None:
        """What is to be published for them. Within one epoch a satellite can only become do-not-use."""
        newest = self.newest
        if newest is None or made.gps_s > newest.gps_s:
            return made
        faulty = made.table[made.table.status == Status.DO_NOT_USE]
        rows = np.isin(newest.table.sat, faulty.sat) & (newest.table.status != Status.DO_NOT_USE)
        if made.gps_s < newest.gps_s or not rows.any():
            return None
        reasons = np.append(faulty.reason, "")[faulty.sat.searchsorted(newest.table.sat)]
        table, alert_gps_s = (
            newest.table.without(rows, Status.DO_NOT_USE, reasons),
            max(made.since_gps_s, newest.since_gps_s),
        )
        return replace(newest, table=table, revision=newest.revision + 1, alert_gps_s=alert_gps_s)

    async def publish(self, corrections: SatelliteCorrections) -> None:
        """It may be called again after a StoreError."""
        await self._store.publish_satellites(self._lease, corrections)
        before, self.newest, self._written_s = self.newest, corrections, time.monotonic()
        faulty = corrections.table[corrections.table.status == Status.DO_NOT_USE]
        known = before.table.sat[before.table.status == Status.DO_NOT_USE] if before else []
        for sat, reason in zip(faulty.sat.tolist(), faulty.reason.tolist(), strict=True):
            if sat not in known:
                self._counters["satellite_alerts"] += 1
                _log.warning("%s is do-not-use: %s", satellite_name(sat), reason)

    async def repeat(self) -> None:
        """Write the newest again, now and then."""
        if self.newest and time.monotonic() > self._written_s + _REPEAT_S:
            await self.publish(self.newest)
