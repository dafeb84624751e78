"""The ionospheric masks and delays of our stream that receivers may still hold, and which of them a grid belies."""

import functools
from collections import deque
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, IntArray
from ionocast.formats.sbas.frames import DELAYS, MASK, POINTS_PER_BLOCK, Message
from ionocast.formats.sbas.rota import Item
from ionocast.sbas.give import GIVE_M, GIVE_SIGMAS, NOT_MONITORED_GIVEI, givei_covering
from ionocast.sbas.grid import DELAY_STEP_M, DO_NOT_USE_CODE, Grid
from ionocast.sbas.intervals import ALERT_REPEATS, DELAYS_LIFE, SHARP_RISE
from ionocast.sbas.points import place_number

PLACES = 37 * 72  # of sbas.points.place_number
_IODIS = 4
_LEAST_GIVE_M = np.append(0.0, GIVE_M[:NOT_MONITORED_GIVEI])  # what is known of a bound before it was rounded up
# At nearly every update some edge of the area is no longer monitored, because a satellite has set. That says nothing
# against the wide bounds there. Only a bound as small as this rested on near rays (chosen on two real days).
_WATCHED_GIVE_M = 2.1


@dataclass(frozen=True, eq=False)
class HeldPoints:
    """The points of many transmissions. A slot is a delay and a GIVE indicator, as in type 26."""

    blocks: list[Message]
    block: IntArray  # which of them carried each point
    places: IntArray
    slots: IntArray
    is_of_last_mask: BoolArray

    def resent(self, points: BoolArray, slots: IntArray) -> list[Message]:
        """The blocks that held some points, under their own masks, with other slots."""
        messages = []
        for at in np.unique(self.block[points]).tolist():
            own = slots[self.block == at].tolist()
            own += [NOT_MONITORED_GIVEI] * (POINTS_PER_BLOCK - len(own))
            messages.append(Message.of(DELAYS, **(self.blocks[at].fields() | {"slots": own})))
        return list(dict.fromkeys(messages))

    @property
    def usable(self) -> BoolArray:
        """Which points a receiver may use."""
        return np.asarray((self.slots >> 4 != DO_NOT_USE_CODE) & (self.slots & 15 != NOT_MONITORED_GIVEI))

    def raised_by(self, slots: IntArray) -> BoolArray:
        """The points that other slots give a higher bound, or forbid."""
        forbidden = (slots >> 4 == DO_NOT_USE_CODE) & (self.slots >> 4 != DO_NOT_USE_CODE)
        return np.asarray(forbidden | (self.usable & (slots & 15 > self.slots & 15)))

    def belied_by(self, slots: IntArray) -> BoolArray:
        """The points whose bounds, even as a protection level uses them, fall short of what other slots say."""
        give_m, moved_m = GIVE_M[self.slots & 15], DELAY_STEP_M * abs((slots >> 4) - (self.slots >> 4))
        outgrown = _LEAST_GIVE_M[slots & 15] + moved_m > SHARP_RISE * give_m
        belied = np.where(slots & 15 == NOT_MONITORED_GIVEI, give_m <= _WATCHED_GIVE_M, outgrown)
        return np.asarray(self.usable & (belied | (slots >> 4 == DO_NOT_USE_CODE)))


def slots_by_place(grid: Grid | None) -> IntArray:
    """A grid's slot for every place; not monitored outside its mask."""
    slots = np.full(PLACES, NOT_MONITORED_GIVEI)
    if grid:
        slots[place_number(grid.lat_deg, grid.lon_deg)] = grid.delay_code.astype(int) << 4 | grid.givei
    return slots


_fields = functools.lru_cache(maxsize=512)(Message.fields)  # shared, so never to be changed


def grid_item(message: Message) -> tuple[int, Item]:
    """The IODI of a type 18 or 26, and which band or block it is."""
    fields = _fields(message)
    return fields["iodi"][0], (message.kind, *fields["band"], *fields.get("block", ()))


@functools.lru_cache(maxsize=64)
def _places(mask: Message) -> list[int]:
    return list(place_number(*mask.masked_places()).tolist())


class HeldDelays:
    """It learns only from frames. Of each block it keeps as many transmissions as it takes to be sure of one."""

    def __init__(self) -> None:
        self._masks: dict[int, dict[int, Message]] = {}  # by IODI, the last used last, and by band
        self._blocks: dict[tuple[int, Item], deque[tuple[float, Message]]] = {}

    def note(self, gps_s: float, message: Message) -> None:
        """A type 18 or 26 has been sent."""
        iodi, item = grid_item(message)
        if message.kind == MASK:
            self._masks[iodi] = self._masks.pop(iodi, {}) | {item[1]: message}
        else:
            self._blocks.setdefault((iodi, item), deque(maxlen=ALERT_REPEATS)).append((gps_s, message))

    def iodi_for(self, masks: list[Message], first_iodi: int) -> tuple[int, int]:
        """The issue under which to send masks, whatever theirs, and how often they must go before any block.

        A grid's own number will not do: an estimator that starts afresh uses its numbers again.
        """
        if not self._masks:
            return first_iodi, 1
        iodi, sent = next(reversed(self._masks.items()))
        own = {_fields(mask)["band"][0]: _fields(mask) | {"iodi": [iodi]} for mask in masks}
        if all(_fields(mask) == own.get(band) for band, mask in sent.items()):
            return iodi, int(len(sent) < len(own))
        iodi = (iodi + 1) % _IODIS
        self._masks.pop(iodi, None)
        self._blocks = {key: sent for key, sent in self._blocks.items() if key[0] != iodi}
        return iodi, ALERT_REPEATS

    def points(self, gps_s: int) -> HeldPoints:
        """All that has not timed out."""
        blocks, block, places, slots = list[Message](), list[int](), list[int](), list[int]()
        for (iodi, (_, band, number)), sent in self._blocks.items():
            if mask := self._masks.get(iodi, {}).get(band):
                own = _places(mask)[POINTS_PER_BLOCK * number :][:POINTS_PER_BLOCK]
                for message in dict.fromkeys(one for at_s, one in sent if gps_s - at_s <= DELAYS_LIFE.approach_s):
                    block += [len(blocks)] * len(own)
                    places += own
                    slots += _fields(message)["slots"][: len(own)]
                    blocks.append(message)
        is_last = np.array([[grid_item(message)[0]] == list(self._masks)[-1:] for message in blocks], bool)
        return HeldPoints(blocks, np.array(block, int), np.array(places, int), np.array(slots, int), is_last[block])


def widened(block: Message, sigma_m: float) -> Message:
    """A block with every sigma higher by so much, or more. Beyond the table, a point is not monitored."""
    raised = givei_covering(GIVE_M + GIVE_SIGMAS * sigma_m).tolist()
    slots = [slot >> 4 << 4 | raised[slot & 15] for slot in _fields(block)["slots"]]
    return Message.of(DELAYS, **(_fields(block) | {"slots": slots}))
