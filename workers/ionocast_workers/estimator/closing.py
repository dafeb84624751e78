"""When an epoch is whole enough to close."""

import math
import statistics
from collections import deque

from ionocast.config.runtime import EstimatorSettings
from ionocast.tec.rays import EPOCH_S

LIVE_WINDOW_S = 240.0  # nobody waits for a station that is further behind the network
LONGEST_GAP_S = 6 * 3600.0  # after a longer silence only the biases are worth keeping


class _Delayed:
    """A value as it was some seconds of the wall clock ago."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._changes: deque[tuple[float, float]] = deque()
        self._value = -math.inf

    def follow(self, value: float, wall_s: float) -> float:
        if not self._changes or value != self._changes[-1][1]:
            self._changes.append((wall_s, value))
        while self._changes and self._changes[0][0] + self._delay_s <= wall_s:
            self._value = self._changes.popleft()[1]
        return self._value


class Closer:
    """An epoch closes at the first of three moments, and never before the service clock has reached it:

    - every live station has reported it;
    - `lateness_s` have passed since half of them did;
    - `deadline_s` have passed since the clock reached it.

    The waits are in seconds of the wall clock, since they allow for networks and machines, whatever the data's speed.
    """

    def __init__(self, settings: EstimatorSettings, heard_gps_s: dict[str, float]) -> None:
        self.heard_gps_s = dict(heard_gps_s)
        self._majority, self._clock = _Delayed(settings.lateness_s), _Delayed(settings.deadline_s)

    def hear(self, station: str, until_gps_s: float) -> None:
        """Note that a station has sent all it has up to a time."""
        self.heard_gps_s[station] = max(until_gps_s, self.heard_gps_s.get(station, until_gps_s))

    def due_gps_s(self, closed_gps_s: float | None, now_gps_s: float, wall_s: float, *, caught_up: bool) -> float:
        """The newest epoch that may close; minus infinity for none. Time does not count against unread rays."""
        if closed_gps_s is None and not self.heard_gps_s:
            return -math.inf
        if closed_gps_s is not None:
            oldest_s = closed_gps_s - LIVE_WINDOW_S
            self.heard_gps_s = {name: until_s for name, until_s in self.heard_gps_s.items() if until_s >= oldest_s}
        due_s = majority_s = -math.inf
        if heard_s := self.heard_gps_s.values():
            majority_s = min(statistics.median_high(heard_s), now_gps_s)
            if closed_gps_s is not None:  # before that, the first station heard would pass for the whole network
                due_s = min(now_gps_s, *(until_s for until_s in heard_s if until_s >= majority_s - LIVE_WINDOW_S))
        if caught_up:
            allowed_s = self._majority.follow(_epoch_s(majority_s), wall_s)
            due_s = max(due_s, allowed_s, self._clock.follow(_epoch_s(now_gps_s), wall_s))
        return _epoch_s(min(due_s, now_gps_s))


def _epoch_s(gps_s: float) -> float:
    return gps_s // EPOCH_S * EPOCH_S if math.isfinite(gps_s) else gps_s
