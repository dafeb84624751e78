"""The complete SBAS L1 stream: which message goes in each second.

A frame is known by the GPS second at which it ends, as in a log. Nothing here reads a clock.
"""

import math
from collections.abc import Sequence

import numpy as np

from ionocast.arrays import IntArray
from ionocast.errors import InputError
from ionocast.formats.sbas.frames import POINTS_PER_BLOCK, Message
from ionocast.formats.sbas.grid_frames import MOST_GRID_MESSAGES, GridFrames, grid_interval_s
from ionocast.formats.sbas.layouts import MessageType
from ionocast.formats.sbas.logs import PRN, Stamped
from ionocast.formats.sbas.rota import Item, Rota
from ionocast.formats.sbas.satellite_frames import SATELLITES_PER_MESSAGE, SatelliteFrames
from ionocast.formats.sbas.source_frames import NULL_MESSAGE, SOURCE_TYPES, source_message, withdrawn_message
from ionocast.products import Alert
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import Grid
from ionocast.sbas.intervals import ALERT_REPEATS, DEAF_S, DELAYS_LIFE, PRNS, SLOW_LIFE, TIME_TO_ALERT_S, UDREI_LIFE

__all__ = ["RESUME_S", "Broadcaster", "StreamProduct", "checked_prn", "mask_problem", "withdrawn_message"]

StreamProduct = Grid | Alert | SatelliteCorrections
RESUME_S = DELAYS_LIFE.other_phases_s  # no receiver holds a correction from an earlier frame

# Type 6 takes a sixth of the frames and the fast corrections 15 %. The rest of the margin is for alerts.
_SLOW_SHARE, _SLOW_RESERVE_S = 0.55, 20
_SPARE_REPEAT_S = SLOW_LIFE.interval_s // 2
_SOURCE_ITEMS: list[Item] = [(kind,) for kind in SOURCE_TYPES]


def checked_prn(prn: int) -> int:
    """The PRN, or an InputError if no SBAS satellite could have it."""
    if prn not in PRNS:
        raise InputError(f"an SBAS PRN must be from {PRNS[0]} to {PRNS[-1]}, not {prn}")
    return prn


def mask_problem(band: IntArray) -> str:
    """Why a grid whose points lie in these bands cannot keep the standard's intervals; empty if it can.

    >>> mask_problem(grid.band)
    ''
    """
    points = np.unique(band, return_counts=True)[1]
    messages = len(points) + int((-(-points // POINTS_PER_BLOCK)).sum())
    if messages <= MOST_GRID_MESSAGES:
        return ""
    return (
        f"the grid's {len(band)} points need {messages} SBAS messages, and only {MOST_GRID_MESSAGES} fit in the "
        f"standard's {DELAYS_LIFE.interval_s} s: the stream may take up to {grid_interval_s(messages)} s to repeat "
        "one, with wider bounds. Its satellites' messages keep their intervals. Choose a smaller service area"
    )


class Broadcaster:
    """Takes products as they come, and gives one message for each second.

    >>> broadcaster = Broadcaster(prn=120)
    >>> broadcaster.take(grid)
    >>> sent = [(gps_s, broadcaster.message(gps_s)) for gps_s in range(start, start + 300)]

    In `test_mode`, and for a research preset's grid, type 0 takes the place of type 2.
    """

    def __init__(self, prn: int = PRN, test_mode: bool = False) -> None:
        self.prn, self.test_mode = checked_prn(prn), test_mode
        self._satellites, self._grid = SatelliteFrames(), GridFrames()
        self._is_withdrawn, self._withdrawals_left = False, 0
        self._forget()

    def _forget(self) -> None:
        self._satellites.forget()
        self._grid.forget()
        self._slow = Rota(SLOW_LIFE.interval_s, _SLOW_SHARE, _SLOW_RESERVE_S)
        self._last: Stamped | None = None
        self._integrity_alerts_left, self._is_integrity_wanted = 0, False
        self._alert_by_gps_s = self._heard_again_gps_s = math.inf

    def take(self, product: StreamProduct) -> None:
        """Use a product from the next frame on. It also ends a withdrawal."""
        self._is_withdrawn = False
        if isinstance(product, SatelliteCorrections):
            self._satellites.take(product)
        elif isinstance(product, Alert):
            self._grid.take(product.grid, product.points)
        else:
            self._grid.take(product)

    def withdraw(self) -> None:
        """Nobody is watching: send `withdrawn_message` until the next `take`, and for the time to alert at least."""
        if not self._is_withdrawn:
            self._is_withdrawn, self._withdrawals_left = True, TIME_TO_ALERT_S

    def resume(self, sent: Sequence[Stamped]) -> None:
        """Carry on from the frames of the last RESUME_S seconds, which another sent. Then `take` what is in force."""
        self._forget()
        for gps_s, message in sorted(sent, key=lambda stamped: stamped[0]):
            self._note(gps_s, message)
            if message.kind == MessageType.DEGRADATION:
                self._grid.inherit(gps_s, message)

    def message(self, gps_s: int) -> Message:
        """The message of the frame that ends at a time. Ask for each second in turn; the last may be asked again."""
        gps_s = int(gps_s)
        if self._last and gps_s == self._last[0]:
            return self._last[1]
        if self._last and gps_s < self._last[0]:
            self._forget()
        if self._is_withdrawn or self._withdrawals_left:
            self._withdrawals_left, message = max(self._withdrawals_left - 1, 0), withdrawn_message(gps_s)
        else:
            self._plan(gps_s)
            message = self._alert_message(gps_s) or self._needed_message(gps_s) or self._free_message(gps_s)
        self._note(gps_s, message)
        return message

    def _note(self, gps_s: float, message: Message) -> None:
        # In a gap, others will have said that the service is withdrawn.
        if (self._last and gps_s > self._last[0] + 1) or (message.kind == 0 and message == withdrawn_message(0)):
            self._heard_again_gps_s = gps_s + DEAF_S + 1
        self._last = gps_s, message
        self._grid.note(gps_s, message)
        if group := self._satellites.note(gps_s, message):
            self._slow.note(group, gps_s)
        elif message.kind in SOURCE_TYPES:
            self._slow.note((message.kind,), gps_s)

    def _plan(self, gps_s: int) -> None:
        satellites, grid = self._satellites, self._grid
        if satellites.needs_plan(gps_s):
            if satellites.plan(gps_s):
                self._integrity_alerts_left = ALERT_REPEATS
            self._slow.keep(_SOURCE_ITEMS + satellites.items(), gps_s)
            self._slow.want(satellites.awaited_items())
        if grid.needs_plan(gps_s):
            rule, was_alerting = grid.degradation, grid.alert_frames > 0
            if grid.plan(gps_s) and not was_alerting:
                self._alert_by_gps_s = gps_s + TIME_TO_ALERT_S - 1
            if grid.degradation.step_m > rule.step_m:
                self._slow.want([(MessageType.DEGRADATION,)])
        if gps_s >= self._heard_again_gps_s:  # receivers have dropped everything, and listen again
            self._heard_again_gps_s = math.inf
            satellites.hurry()
            self._slow.want()
            grid.repeat_all()
        if grid.alert_frames and not satellites.barred:
            self._bar_if_late(gps_s)
        elif satellites.barred and not grid.alert_frames:
            satellites.barred, self._is_integrity_wanted = False, True
            satellites.hurry()

    def _bar_if_late(self, gps_s: int) -> None:
        """If the blocks cannot all go four times in time, type 6 can: it stops every approach until they have."""
        if gps_s + self._grid.alert_frames + max(self._integrity_alerts_left, 1) - 1 > self._alert_by_gps_s:
            self._satellites.barred = True
            if self._satellites.is_offering(gps_s):
                self._integrity_alerts_left = ALERT_REPEATS

    def _alert_message(self, gps_s: int) -> Message | None:
        """Alerts, and the UDREIs: those go early if they would fall due among an alert's four frames."""
        if self._integrity_alerts_left:
            self._integrity_alerts_left -= 1
            return self._satellites.integrity_message(is_alert=True)
        frames = 0 if self._satellites.barred else self._grid.alert_frames
        if self._is_integrity_wanted or gps_s + frames >= self._satellites.held.integrity_gps_s + UDREI_LIFE.interval_s:
            self._is_integrity_wanted = False
            return self._satellites.integrity_message(is_alert=False)
        return self._grid.urgent_message(gps_s) if frames else None

    def _needed_message(self, gps_s: int) -> Message | None:
        """What would otherwise miss its interval, and then the rest of an alert or of a new mask."""
        if (block := self._satellites.overdue_block(gps_s)) is not None:
            return self._fast_message(block)
        if self._grid.alert_frames and gps_s <= self._alert_by_gps_s + ALERT_REPEATS:  # for those who use only delays
            return self._grid.urgent_message(gps_s)
        if item := self._slow.pressing(gps_s):
            return self._slow_message(item, gps_s)
        return self._grid.pressing_message(gps_s) or self._grid.urgent_message(gps_s)

    def _free_message(self, gps_s: int) -> Message:
        """What is new, and then repeats, for receivers that have just started or have lost a frame."""
        if (block := self._satellites.changed_block(gps_s)) is not None:
            return self._fast_message(block)
        if item := self._slow.wanted():
            return self._slow_message(item, gps_s)
        if message := self._grid.wanted_message(gps_s) or self._grid.spare_message(gps_s):
            return message
        item = self._slow.oldest(gps_s - _SPARE_REPEAT_S)
        return self._slow_message(item, gps_s) if item else NULL_MESSAGE

    def _fast_message(self, block: int) -> Message:
        return self._satellites.fast_message(block, as_test=self.test_mode or not self._grid.is_bounded)

    def _slow_message(self, item: Item, gps_s: int) -> Message:
        self._slow.note(item, gps_s)  # even if no satellite of a group could be put in
        if item[0] in SATELLITES_PER_MESSAGE:
            return self._satellites.slow_message(item, gps_s)
        return source_message(item[0], gps_s, self.prn, self._grid.lon_deg, self._grid.degradation)
