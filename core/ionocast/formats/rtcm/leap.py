"""GPS time less UTC, as one stream shows it. GLONASS is tagged in UTC, so a second too few would lose all of it."""

import numpy as np

from ionocast.arrays import IntArray
from ionocast.formats.rtcm.cells import Messages
from ionocast.formats.rtcm.times import MOSCOW_AHEAD_S
from ionocast.gnss.satellites import System
from ionocast.gnss.time import DAY_S, MOST_NEW_LEAPS, leap_seconds, newer_leap_seconds

_GLONASS, _BEIDOU = int(System.GLONASS), int(System.BEIDOU)
_SAME_EPOCH_MS = 20
_EPOCHS_TO_AGREE = 2  # lost messages can make one epoch of the halves of two


class LeapSeconds:
    """By the stream's own GPS and GLONASS tags of one epoch, else a setting, else message 1013, else the table."""

    def __init__(self) -> None:
        self.configured_s: int | None = None
        self.stated_s: int | None = None
        self._shown_s: int | None = None
        self._votes: list[int] = []
        self._gps_ms: set[int] = set()  # these two of the epoch that is open
        self._glonass_ms: set[int] = set()

    def count_s(self, gps_s: float) -> int:
        """The count that now holds."""
        known_s = self.configured_s if self._shown_s is None else self._shown_s
        return newer_leap_seconds(gps_s, self.stated_s) if known_s is None else known_s

    def follow(self, messages: Messages, near_gps_s: float) -> IntArray:
        """The count for each of the next messages."""
        counts_s, begun, first_voter = np.full(len(messages), self.count_s(near_gps_s)), 0, 0
        columns = messages.system.tolist(), messages.time_field.tolist(), messages.more_follow.tolist()
        for at, (system, field, more_follow) in enumerate(zip(*columns, strict=True)):
            if system == _GLONASS:
                self._glonass_ms.add(field % (1 << 27))
            elif system != _BEIDOU:
                self._gps_ms.add(field)
            if more_follow and len(self._gps_ms) + len(self._glonass_ms) <= 2:
                continue
            if not more_follow and (vote_s := self._vote_s(near_gps_s)) is not None:
                if self._votes[-1:] != [vote_s]:
                    self._votes, first_voter = [], begun
                self._votes = [*self._votes, vote_s][:_EPOCHS_TO_AGREE]
                if len(self._votes) == _EPOCHS_TO_AGREE and vote_s != self._shown_s:
                    counts_s[first_voter:] = self._shown_s = vote_s
            self._gps_ms, self._glonass_ms, begun = set(), set(), at + 1
        return counts_s

    def disagreement(self, gps_s: float) -> str:
        """Empty while the stream agrees with the setting, or else with the table."""
        count_s, is_set = self.count_s(gps_s), self.configured_s is not None
        expected_s = self.configured_s if is_set else leap_seconds(gps_s)
        source = "ingest.leap_seconds" if is_set else "this release's table"
        if count_s != expected_s:
            return f"it shows {count_s} leap seconds, and {source} has {expected_s}: the stream's count is used"
        if self.stated_s is not None and 0 < abs(self.stated_s - count_s) <= MOST_NEW_LEAPS:
            return f"its message 1013 states {self.stated_s} leap seconds: {count_s} are used"
        return ""

    def _vote_s(self, near_gps_s: float) -> int | None:
        if not len(self._gps_ms) == len(self._glonass_ms) == 1:
            return None
        ahead_ms = (min(self._gps_ms) - min(self._glonass_ms) + 1000 * MOSCOW_AHEAD_S) % (1000 * DAY_S)
        count_s = round(ahead_ms / 1000)
        is_whole = abs(ahead_ms - 1000 * count_s) <= _SAME_EPOCH_MS
        return count_s if is_whole and abs(count_s - leap_seconds(near_gps_s)) <= MOST_NEW_LEAPS else None
