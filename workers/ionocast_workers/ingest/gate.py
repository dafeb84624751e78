"""One back-off for all the mounts that share a caster and a login. Public casters ban a client that keeps failing."""

import asyncio
import random
import time
from collections.abc import Callable

_STAGGER_S = 0.05
_ANSWER_S = 2.0  # how long a doubtful attempt goes alone
_FIRST_GAP_S = 1.0
_GENTLE_SHARE = 0.25  # of the longest gap, while other mounts show that the login is good


class CasterGate:
    """Until the caster accepts a connection, one is tried at a time, and each failure doubles the gap before the next.

    Once one is accepted, mounts that have not failed follow at short intervals.
    """

    def __init__(self, longest_gap_s: float) -> None:
        self._longest_gap_s, self._gap_s, self._accepted = longest_gap_s, _FIRST_GAP_S, 0
        self._queues = {False: asyncio.Lock(), True: asyncio.Lock()}  # these two by whether a mount failed last time
        self._due_s = {False: 0.0, True: 0.0}
        self._last_s = -_STAGGER_S
        self._waiting: set[Callable[[Exception], None]] = set()

    async def turn(self, has_failed: bool, hear: Callable[[Exception], None]) -> None:
        """Wait for leave to connect. Meanwhile `hear` is told of each failure that would be this mount's too."""
        self._waiting.add(hear)
        try:
            async with self._queues[has_failed]:
                while not self._is_open(has_failed):
                    await asyncio.sleep(_STAGGER_S)
        finally:
            self._waiting.discard(hear)
        self._last_s = time.monotonic()
        if has_failed or not self._accepted:
            self._due_s = {kind: max(due_s, self._last_s + _ANSWER_S) for kind, due_s in self._due_s.items()}

    def _is_open(self, has_failed: bool) -> bool:
        now_s = time.monotonic()
        if now_s < self._last_s + _STAGGER_S or (has_failed and self._queues[False].locked()):
            return False
        return now_s >= self._due_s[has_failed] or (self._accepted > 0 and not has_failed)

    def accept(self) -> None:
        """The caster has let a connection in."""
        self._accepted += 1
        self._gap_s, self._due_s = _FIRST_GAP_S, {False: 0.0, True: 0.0}

    def release(self) -> None:
        """Such a connection has ended."""
        self._accepted -= 1

    def fail(self, error: Exception, *, mount_alone: bool) -> None:
        """An attempt was not let in. An unknown mount says nothing of those that are still to be tried."""
        gap_s = min(self._gap_s, self._longest_gap_s * (_GENTLE_SHARE if self._accepted else 1))
        due_s, self._gap_s = time.monotonic() + gap_s * random.uniform(0.75, 1), 2 * gap_s
        self._due_s = {False: 0.0 if mount_alone else due_s, True: due_s}
        for hear in self._waiting if not (mount_alone or self._accepted) else ():
            hear(error)
