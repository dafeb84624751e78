"""The grid that a receiver holds after hearing a log of messages."""

import bisect
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.formats.sbas.frames import DEGRADATION, DELAYS, MASK, POINTS_PER_BLOCK, Message
from ionocast.formats.sbas.layouts import MessageType
from ionocast.formats.sbas.logs import Stamped
from ionocast.sbas.give import NOT_MONITORED_GIVEI, Degradation
from ionocast.sbas.grid import GRID_TIMEOUT_S, Grid
from ionocast.sbas.intervals import DEAF_S, GRID_MASK_LIFE
from ionocast.sbas.points import BANDS, place_number

_MASK_TIMEOUT_S = GRID_MASK_LIFE.approach_s


@dataclass(frozen=True, eq=False)
class HeardGrid(Grid):
    """A grid whose points each have an age of their own. Its time is that of the newest."""

    heard_gps_s: FloatArray = field(default_factory=lambda: np.empty(0))

    @property
    def issued_gps_s(self) -> FloatArray:
        """When each point's delay was heard."""
        return self.heard_gps_s


@dataclass
class _Band:
    mask: Message
    heard_gps_s: float
    lat_deg: IntArray
    lon_deg: IntArray
    slots: IntArray
    slots_gps_s: FloatArray

    def take_over(self, old: "_Band") -> None:
        """A delay belongs to its place, so it serves under a new mask until its block comes."""
        places = place_number(self.lat_deg, self.lon_deg), place_number(old.lat_deg, old.lon_deg)
        _, own, theirs = np.intersect1d(*places, return_indices=True)
        self.slots[own], self.slots_gps_s[own] = old.slots[theirs], old.slots_gps_s[theirs]


class HeardDelays:
    """The ionosphere's part of a receiver. It hears messages one at a time, in order."""

    def __init__(self) -> None:
        self._bands: dict[tuple[int, int], _Band] = {}  # by IODI and band
        self._iodi, self._degradation, self._deaf_until_gps_s = 0, Degradation(), -np.inf

    def grid(self, gps_s: float) -> HeardGrid | None:
        """None if no delay is in force."""
        held = sorted(
            (band, one) for (iodi, band), one in self._bands.items()
            if iodi == self._iodi and gps_s - one.heard_gps_s <= _MASK_TIMEOUT_S
        )  # fmt: skip
        if not held:
            return None
        band = np.concatenate([np.full(len(one.slots), number, np.uint8) for number, one in held])
        lat_deg, lon_deg, slots, heard_s = (
            np.concatenate([getattr(one, name) for _, one in held])
            for name in ("lat_deg", "lon_deg", "slots", "slots_gps_s")
        )
        if gps_s - heard_s.max(initial=0) > GRID_TIMEOUT_S:
            return None
        # Two bands can name one place; the newer word on it stands.
        by_age = np.argsort(-heard_s, kind="stable")
        kept = np.sort(by_age[np.unique(place_number(lat_deg, lon_deg)[by_age], return_index=True)[1]])
        values = (slots[kept] >> 4).astype(np.uint16), (slots[kept] & 15).astype(np.uint8)
        places = band[kept], lat_deg[kept], lon_deg[kept]
        return HeardGrid(0, float(heard_s.max()), self._iodi, *places, *values, self._degradation, 0, heard_s[kept])

    def hear(self, gps_s: float, message: Message) -> None:
        """Its age counts from that time."""
        if message.kind == DEGRADATION:
            self._degradation = message.degradation()
        elif message.kind == MessageType.DO_NOT_USE:
            self._bands, self._deaf_until_gps_s = {}, gps_s + DEAF_S
        elif message.kind in (MASK, DELAYS) and gps_s >= self._deaf_until_gps_s:
            fields = message.fields()
            key = fields["iodi"][0], fields["band"][0]
            known = self._bands.get(key)
            if message.kind == DELAYS and known:
                block = slice(POINTS_PER_BLOCK * fields["block"][0], POINTS_PER_BLOCK * (fields["block"][0] + 1))
                known.slots[block], known.slots_gps_s[block] = fields["slots"][: len(known.slots[block])], gps_s
                self._iodi = key[0]
            elif known and known.mask == message:
                known.heard_gps_s = gps_s
            elif message.kind == MASK and key[1] < BANDS:
                # An IODI comes round again after four masks; nothing of its last use may remain.
                self._bands = {k: one for k, one in self._bands.items() if k[0] in (key[0], self._iodi)}
                lat_deg, lon_deg = message.masked_places()
                blank = np.full(len(lat_deg), NOT_MONITORED_GIVEI), np.zeros(len(lat_deg))
                self._bands[key] = _Band(message, gps_s, lat_deg, lon_deg, *blank)
                if key[0] != self._iodi and (old := self._bands.get((self._iodi, key[1]))):
                    self._bands[key].take_over(old)


class LogReceiver:
    """Answers for any time from the messages stamped up to it. Times in rising order are the cheapest."""

    def __init__(self, messages: list[Stamped]) -> None:
        self._messages, self._times_s = messages, [gps_s for gps_s, _ in messages]
        self._start_at(0)

    def _start_at(self, message: int) -> None:
        self._heard, self._delays = message, HeardDelays()

    def grid_at(self, gps_s: float) -> HeardGrid | None:
        """None if no delay is in force."""
        due = bisect.bisect_right(self._times_s, gps_s)
        oldest = bisect.bisect_left(self._times_s, gps_s - _MASK_TIMEOUT_S - GRID_TIMEOUT_S)
        if not oldest <= self._heard <= due:
            self._start_at(oldest)
        for heard_gps_s, message in self._messages[self._heard : due]:
            self._delays.hear(heard_gps_s, message)
        self._heard = due
        return self._delays.grid(gps_s)
