"""Whose turn it is, among items that must each be sent within an interval."""

import math
from collections.abc import Iterable

Item = tuple[int, ...]
"""A message type, and what tells its messages apart."""


class Rota:
    """Leaves each item as late as it safely can, so that the frames before then are free for what is new."""

    def __init__(self, interval_s: float, share: float, reserve_s: float) -> None:
        """It may count on `share` of the frames, apart from a pause of `reserve_s`."""
        self.interval_s, self._share, self._reserve_s = interval_s, share, reserve_s
        self._sent_gps_s: dict[Item, float] = {}  # oldest first
        self._wanted: dict[Item, None] = {}
        self._calm_until_gps_s = -math.inf

    def keep(self, items: Iterable[Item], gps_s: int) -> None:
        """From now on these are the items. A new one is wanted, and its interval counts from now."""
        kept = dict.fromkeys(items)
        if kept.keys() != self._sent_gps_s.keys():
            new = [item for item in kept if item not in self._sent_gps_s]
            self._sent_gps_s = {item: at_s for item, at_s in self._sent_gps_s.items() if item in kept}
            self._sent_gps_s |= dict.fromkeys(new, gps_s)
            self._wanted = dict.fromkeys([*(item for item in self._wanted if item in kept), *new])
            self._calm_until_gps_s = -math.inf

    def want(self, items: Iterable[Item] | None = None) -> None:
        """Put these items, or all, in this order ahead of the others that wait for a free frame."""
        first = self._sent_gps_s if items is None else [item for item in items if item in self._sent_gps_s]
        self._wanted = dict.fromkeys(first) | self._wanted

    def note(self, item: Item, gps_s: float) -> None:
        """The item has been sent. Times must not fall."""
        self._sent_gps_s.pop(item, None)
        self._sent_gps_s[item] = gps_s
        self._wanted.pop(item, None)

    def pressing(self, gps_s: int) -> Item | None:
        """The oldest item, if any could miss its interval unless that one goes now."""
        if gps_s >= self._calm_until_gps_s:
            starts_s = (at_s - ahead / self._share for ahead, at_s in enumerate(self._sent_gps_s.values()))
            self._calm_until_gps_s = min(starts_s, default=gps_s) + self.interval_s - self._reserve_s
        return next(iter(self._sent_gps_s), None) if gps_s >= self._calm_until_gps_s else None

    def wanted(self) -> Item | None:
        """The first of those that wait for a free frame."""
        return next(iter(self._wanted), None)

    def oldest(self, before_gps_s: float) -> Item | None:
        """The oldest item, if it was last sent before a time."""
        item = next(iter(self._sent_gps_s), None)
        return item if item is not None and self._sent_gps_s[item] < before_gps_s else None
