"""Writing products to Redis, and writing them again if it loses them."""

import logging
import time
from collections import Counter

from ionocast.gnss.time import to_iso
from ionocast.monitoring.statistics import samples
from ionocast.products import Alert, Update
from ionocast.store import (
    Checkpoint,
    Entry,
    Head,
    Lease,
    Position,
    Store,
)

_log = logging.getLogger(__name__)


class Publisher:
    """It outlasts a term, since a Redis that has lost everything has lost the lease too."""

    def __init__(self, store: Store, counters: Counter[str], gauges: dict[str, float]) -> None:
        self._store, self._counters, self._gauges = store, counters, gauges
        # The grid in force with its alerts, and the checkpoint: what Redis needs back if it loses its last writes
        self._recent: list[Update | Alert] = []
        self._checkpoint: Checkpoint | None = None

    async def begin(self, lease: Lease, run: int) -> None:
        """Take up a term on that run of the clock."""
        if self._checkpoint and self._checkpoint.run == run:
            await self.write_back(lease)
        else:
            self._recent = []

    def is_ahead_of(self, head: Head) -> bool:
        """Whether Redis lacks something that has been published."""
        return bool(self._recent) and (head.id or (0, 0)) < Entry(self._recent[-1].grid).id

    async def publish(
        self, lease: Lease, products: list[Update | Alert], checkpoint: Checkpoint, watch_s: float, started_s: float
    ) -> None:
        """Write a product and the alerts that follow it, in one step. It may be called again after a StoreError."""
        # The stream is kept back to the checkpoint before this one, which is the fall-back if this one is damaged
        keep_from = self._checkpoint.position if self._checkpoint and self._recent else None
        await self._write(lease, products, checkpoint, keep_from, watch_s)
        self._recent = products if isinstance(products[0], Update) else [*self._recent, *products]
        self._checkpoint = checkpoint
        self._gauges["checkpoint_bytes"] = len(checkpoint.pipeline)
        for product in products:
            self._report(product, time.monotonic() - started_s)

    async def _write(
        self,
        lease: Lease,
        products: list[Update | Alert],
        checkpoint: Checkpoint | None,
        keep_from: Position | None = None,
        watch_s: float = 0.0,
    ) -> bool:
        statistics = [sample for product in products for sample in await samples(self._store, product)]
        alerts = [product for product in products[1:] if isinstance(product, Alert)]
        return await self._store.publish(
            lease, products[0], checkpoint, statistics, trim_before=keep_from, followed_by=alerts, watch_s=watch_s
        )

    async def write_back(self, lease: Lease) -> None:
        """After a fail-over, or a restart without persistence. What Redis still has is passed over."""
        for product in self._recent:
            if await self._write(lease, [product], self._checkpoint if product is self._recent[-1] else None):
                _log.warning("Redis had lost grid %d; it is written again", product.grid.sequence)

    def _report(self, product: Update | Alert, duration_s: float) -> None:
        grid = product.grid
        fields = {"sequence": grid.sequence, "gps_time": to_iso(grid.gps_s), "usable_points": int(grid.usable.sum())}
        if isinstance(product, Alert):
            self._counters["alerts"] += 1
            _log.warning("alert: %s", product.reason, extra=fields | {"points": len(product.points)})
            return
        self._counters["updates"] += 1
        self._gauges["update_duration_s"] = duration_s
        _log.info("grid published", extra=fields | {"duration_s": round(duration_s, 3)})
        for event in product.events:
            _log.info("%s", event.message, extra={"event": event.kind, "subject": event.subject})
