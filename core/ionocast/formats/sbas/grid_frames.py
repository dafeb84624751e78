"""The ionosphere's messages of the stream: types 18 and 26, and what type 10 must say of them."""

import math
from collections import deque
from dataclasses import astuple, replace

import numpy as np

from ionocast.arrays import BoolArray, IntArray
from ionocast.formats.sbas.frames import DELAYS, MASK, POINTS_PER_BLOCK, Message, delay_messages, mask_messages
from ionocast.formats.sbas.held_delays import PLACES, HeldDelays, grid_item, slots_by_place, widened
from ionocast.formats.sbas.rota import Item, Rota
from ionocast.sbas.give import NOT_MONITORED_GIVEI, Degradation
from ionocast.sbas.grid import GRID_TIMEOUT_S, UPDATE_INTERVAL_S, Grid
from ionocast.sbas.intervals import ALERT_REPEATS, DELAYS_LIFE, TIME_TO_ALERT_S
from ionocast.sbas.points import place_number

# What is left when all 32 satellites are corrected, and the longest that their messages and an alert can fill
_SHARE, _RESERVE_S = 0.3, 65
MOST_GRID_MESSAGES = int((DELAYS_LIFE.interval_s - _RESERVE_S) * _SHARE)


def grid_interval_s(messages: int) -> int:
    """Within what time each message of a grid is repeated: the standard's 300 s, unless there are too many."""
    return max(DELAYS_LIFE.interval_s, math.ceil(messages / _SHARE) + _RESERVE_S)


class GridFrames:
    """A receiver counts a block's age from when it was sent, but a grid ages from when it was made.

    So type 10 steps twice as often as the grid asks, which covers a block sent in the first half of the grid's
    interval. One that is sent later carries the missing steps in its GIVE.
    """

    def __init__(self) -> None:
        self._newest: Grid | None = None
        self._alerted = np.zeros(PLACES, bool)
        self.forget()

    def forget(self) -> None:
        """Start as if nothing had been sent."""
        self.rota, self._held = Rota(DELAYS_LIFE.interval_s, _SHARE, _RESERVE_S), HeldDelays()
        self.degradation, self.lon_deg = Degradation(interval_s=UPDATE_INTERVAL_S // 2), 0.0
        self._is_planned = self._is_current = False
        self._grid: Grid | None = None  # as it is sent
        self._masks: list[Message] = []
        self._messages: dict[Item, Message] = {}
        self._rules: dict[Degradation, float] = {}  # with the last time at which a block that needs each may be sent
        self._preface: deque[Message] = deque()  # what must go before any block of a new mask
        self._repeats: dict[Item, int] = {}  # how often each block of an alert has still to go
        self._is_preface_alert = False

    @property
    def is_bounded(self) -> bool:
        """False for a grid of a research preset."""
        return self._newest is None or self._newest.bounded

    def take(self, grid: Grid, alerted: IntArray | None = None) -> None:
        """A new grid, or the same with an alert on some points. One that arrives after its successor is left out."""
        last = self._newest
        if last and last.supersedes(grid) and last.gps_s < grid.valid_until_gps_s:
            return
        if last and last.gps_s == grid.gps_s:
            self._alerted |= slots_by_place(grid) != slots_by_place(last)
        if alerted is not None:
            self._alerted[place_number(grid.lat_deg[alerted], grid.lon_deg[alerted])] = True
        self._newest, self._is_planned = grid, False

    def needs_plan(self, gps_s: int) -> bool:
        """Whether the grid is new or has just timed out."""
        return not self._is_planned or self._is_current != self._in_force(gps_s)

    def _in_force(self, gps_s: int) -> bool:
        """It ends early by the time to alert."""
        return self._newest is not None and self._newest.is_current(gps_s + TIME_TO_ALERT_S - 1)

    def plan(self, gps_s: int) -> bool:
        """Work out what to send from now on. Returns whether that calls for an alert."""
        self._is_planned, self._is_current = True, self._in_force(gps_s)
        before, masks_before = self._grid, self._masks
        mask_repeats = self._adopt(self._newest, gps_s) if self._newest else 0
        grid, masked = self._grid, np.zeros(PLACES, bool)
        if grid:
            masked[place_number(grid.lat_deg, grid.lon_deg)] = True
        # After taking over, it cannot tell whether an alert had gone out. With no grid, nothing is watched.
        is_any_rise_alert = not (grid and self._is_current) or (before is None and grid.revision > 0)
        is_new_mask = self._masks != masks_before or before is None
        raised, alerted = self._compare_with_held(masked, is_any_rise_alert, is_new_mask, gps_s)
        if is_new_mask:
            self._preface = deque(message for message in self._preface if message.kind != MASK)
            self._preface.extend(self._masks * mask_repeats)
            alerted |= raised & bool(self._repeats)  # the blocks of an unfinished alert are other blocks now
            self._repeats = {}
        if grid and (before is None or before.gps_s != grid.gps_s):
            self.rota.want(item for item in self._messages if item[0] == DELAYS)
        self.rota.want(self._blocks_of(raised))
        self._repeats |= dict.fromkeys(self._blocks_of(alerted), ALERT_REPEATS)
        self._is_preface_alert |= bool((alerted & ~masked).any())
        return bool(alerted.any())

    def _adopt(self, grid: Grid, gps_s: int) -> int:
        """Returns how often its mask must go before any block."""
        masks = list(mask_messages(grid))
        iodi, mask_repeats = self._held.iodi_for(masks, grid.iodi)
        givei = grid.givei if self._is_current else np.full_like(grid.givei, NOT_MONITORED_GIVEI)
        self._grid = grid = replace(grid, iodi=iodi, givei=givei)
        self._masks = [Message.of(MASK, **(mask.fields() | {"iodi": [iodi]})) for mask in masks]
        self._messages = {grid_item(m)[1]: m for m in (*self._masks, *delay_messages(grid, np.arange(len(givei))))}
        self.rota.interval_s = grid_interval_s(len(self._messages))
        self.rota.keep(self._messages, gps_s)
        self.lon_deg = float(np.angle(np.exp(1j * np.radians(grid.lon_deg, dtype=float)).sum(), deg=True))
        if grid.usable.any():
            self._need(replace(grid.degradation, interval_s=_fresh_s(grid)), grid.valid_until_gps_s, gps_s)
        return mask_repeats

    def _need(self, rule: Degradation, until_gps_s: float, gps_s: float) -> None:
        """One type 10 must serve the blocks of every grid that may be held."""
        self._rules = {one: at_s for one, at_s in self._rules.items() if gps_s - at_s <= GRID_TIMEOUT_S}
        self._rules[rule] = until_gps_s
        steps_m, intervals_s, ramps_m_s, _ = zip(*map(astuple, self._rules), strict=True)
        self.degradation = Degradation(max(steps_m), min(intervals_s), max(ramps_m_s))

    def _compare_with_held(
        self, masked: BoolArray, is_any_rise_alert: bool, is_new_mask: bool, gps_s: int
    ) -> tuple[BoolArray, BoolArray]:
        """The places whose bounds rise, and those that need an alert. Places that leave the mask are withdrawn."""
        held, raised, alerted = self._held.points(gps_s), np.zeros(PLACES, bool), self._alerted & masked
        self._alerted, slots = np.zeros(PLACES, bool), slots_by_place(self._grid)[held.places]
        leaving = held.usable & held.is_of_last_mask & ~masked[held.places] & is_new_mask
        belied = held.raised_by(slots) if is_any_rise_alert else held.belied_by(slots)
        raised[held.places[held.raised_by(slots)]] = True
        alerted[held.places[belied & (masked[held.places] | leaving)]] = True
        last_words = held.resent(leaving, slots) + held.resent(leaving & belied, slots) * (ALERT_REPEATS - 1)
        self._preface.extendleft(last_words)
        return raised, alerted

    def _blocks_of(self, places: BoolArray) -> list[Item]:
        if not (grid := self._grid):
            return []
        points = np.flatnonzero(places[place_number(grid.lat_deg, grid.lon_deg)])
        bands, blocks = grid.band[points], (points - grid.band.searchsorted(grid.band[points])) // POINTS_PER_BLOCK
        return list(dict.fromkeys((DELAYS, *block) for block in zip(bands.tolist(), blocks.tolist(), strict=True)))

    def repeat_all(self) -> None:
        """For receivers that hold nothing: the masks, and then the blocks."""
        self._preface.extend(mask for mask in self._masks if mask not in self._preface)
        self.rota.want()

    @property
    def alert_frames(self) -> int:
        """How many frames must still go before every alert has been sent four times."""
        return sum(self._repeats.values()) + len(self._preface) if self._repeats or self._is_preface_alert else 0

    def urgent_message(self, gps_s: int) -> Message | None:
        """The next frame of a change of mask or of an alert, to be sent now. An alert's blocks take turns."""
        if self._preface:
            self._is_preface_alert &= len(self._preface) > 1
            return self._preface.popleft()
        if not self._repeats:
            return None
        if left := self._repeats.pop(item := next(iter(self._repeats))) - 1:
            self._repeats[item] = left
        return self.message(item, gps_s)

    def pressing_message(self, gps_s: int) -> Message | None:
        """One that cannot wait. While a mask changes, no block may pass it."""
        item = self.rota.pressing(gps_s) if self._grid and not self._preface else None
        return self.message(item, gps_s) if item else None

    def wanted_message(self, gps_s: int) -> Message | None:
        """One that has news; those with higher bounds come first."""
        item = self.rota.wanted() if self._grid else None
        return self.message(item, gps_s) if item else None

    def spare_message(self, gps_s: int) -> Message | None:
        """One for a frame that nothing else needs: blocks go round for as long as they need no higher GIVE."""
        grid = self._grid
        item = self.rota.oldest(gps_s) if grid and gps_s - 1 - grid.gps_s <= _fresh_s(grid) else None
        return self.message(item, gps_s) if item else None

    def message(self, item: Item, gps_s: int) -> Message:
        """A mask or a block, for the frame that ends at a time."""
        message, grid = self._messages[item], self._grid
        if not grid or item[0] == MASK:
            return message
        rule, age_s = grid.degradation, max(gps_s - 1 - grid.gps_s, 0)
        loss_m = rule.step_m * math.ceil((age_s - _fresh_s(grid)) / rule.interval_s) + rule.ramp_m_s * age_s
        return widened(message, loss_m) if loss_m > 0 else message

    def note(self, gps_s: float, message: Message) -> None:
        """A frame has been sent."""
        if message.kind in (MASK, DELAYS):
            self._held.note(gps_s, message)
            iodi, item = grid_item(message)
            if not self._grid or iodi == self._grid.iodi:
                self.rota.note(item, gps_s)

    def inherit(self, gps_s: float, message: Message) -> None:
        """Another broadcaster sent this type 10, for blocks that are still held."""
        self._need(message.degradation(), gps_s, gps_s)


def _fresh_s(grid: Grid) -> int:
    return max(grid.degradation.interval_s // 2, 1)
