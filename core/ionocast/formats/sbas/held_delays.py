"""The ionospheric masks and delays of our stream that receivers may still hold, and which of them a grid belies."""

import functools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, IntArray
from ionocast.formats.sbas.frames import DELAYS, MASK, POINTS_PER_BLOCK, Message, mask_messages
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
class HeldBlock:
    """One transmission of a block. A slot is a delay and a GIVE indicator, as in type 26."""

    iodi: int
    band: int
    block: int
    places: IntArray
    slots: IntArray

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


@functools.lru_cache(maxsize=512)
def grid_item(message: Message) -> tuple[int, Item]:
    """The IODI of a type 18 or 26, and which band or block it is."""
    fields = message.fields()
    return fields["iodi"][0], (message.kind, *fields["band"], *fields.get("block", ()))


@functools.lru_cache(maxsize=64)
def _places(mask: Message) -> IntArray:
    return place_number(*mask.masked_places())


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

    def iodi_for(self, grid: Grid) -> tuple[int, bool]:
        """The issue under which to send a grid, and whether it replaces another mask.

        The grid's own number will not do: an estimator that starts afresh uses its numbers again.
        """
        if not self._masks:
            return grid.iodi, False
        iodi, sent = next(reversed(self._masks.items()))
        own = {mask.fields()["band"][0]: mask.fields() | {"iodi": [iodi]} for mask in mask_messages(grid)}
        if all(mask.fields() == own.get(band) for band, mask in sent.items()):
            return iodi, False
        iodi = (iodi + 1) % _IODIS
        self._masks.pop(iodi, None)
        self._blocks = {key: sent for key, sent in self._blocks.items() if key[0] != iodi}
        return iodi, True

    def blocks(self, gps_s: int) -> Iterator[HeldBlock]:
        """All that has not timed out."""
        for (iodi, (_, band, block)), sent in self._blocks.items():
            if mask := self._masks.get(iodi, {}).get(band):
                places = _places(mask)[POINTS_PER_BLOCK * block :][:POINTS_PER_BLOCK]
                for message in dict.fromkeys(one for at_s, one in sent if gps_s - at_s <= DELAYS_LIFE.approach_s):
                    yield HeldBlock(iodi, band, block, places, np.array(message.fields()["slots"][: len(places)], int))


def block_message(held: HeldBlock, slots: IntArray) -> Message:
    """A block of an earlier mask, with other slots."""
    padded = slots.tolist() + [NOT_MONITORED_GIVEI] * (POINTS_PER_BLOCK - len(slots))
    return Message.of(DELAYS, band=held.band, block=held.block, slots=padded, iodi=held.iodi)


def widened(block: Message, sigma_m: float) -> Message:
    """A block with every sigma higher by so much, or more. Beyond the table, a point is not monitored."""
    fields = block.fields()
    slots = np.array(fields["slots"])
    slots = slots >> 4 << 4 | givei_covering(GIVE_M[slots & 15] + GIVE_SIGMAS * sigma_m)
    return Message.of(DELAYS, **(fields | {"slots": slots.tolist()}))
