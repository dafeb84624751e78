"""The satellites' messages of the stream: types 2 to 4, 6, 25 and 28."""

import functools

from ionocast.formats.sbas.ephemeris_issues import EphemerisIssues
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.held_corrections import Codes, HeldCodes, HeldCorrections
from ionocast.formats.sbas.layouts import HALF_LAYOUTS, MessageType
from ionocast.formats.sbas.rota import Item
from ionocast.formats.sbas.satellite_plan import SatellitePlan, plan_satellites, unmonitored_plan
from ionocast.formats.sbas.source_frames import FAST_TYPES, STREAM_IODP, STREAM_SLOTS
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import CLOCK_TOLERANCE_S
from ionocast.sbas.intervals import ALERT_REPEATS, SHARP_RISE, SLOW_LIFE
from ionocast.sbas.udre import (
    ALERT_IODF,
    LARGEST_UDREI,
    MASK_SLOTS,
    NO_APPROACH_UDREI,
    NOT_MONITORED_UDREI,
    SLOTS_PER_FAST_MESSAGE,
    UDRE_SIGMA_M,
)

SATELLITES_PER_MESSAGE = {MessageType.LONG_TERM.value: 4, MessageType.COVARIANCE.value: 2}
_FAST_INTERVAL_S = 20  # RTKLIB drops a fast correction after 30 s, and an alert may hold one back for ten
_LEAST_FAST_INTERVAL_S = 10  # however often the corrections change
_FAST_TO_START = 2  # a receiver waits for so many before it uses a satellite


def group_item(kind: int, slot: int) -> Item:
    """The message of type 25 or 28 in which a satellite always travels."""
    return kind, (slot - 1) // SATELLITES_PER_MESSAGE[kind]


class SatelliteFrames:
    """Makes each message when asked, from the newest corrections and what receivers may hold."""

    def __init__(self) -> None:
        self.held, self._issues = HeldCorrections(), EphemerisIssues()
        self.barred = False  # no satellite is offered for an approach, while the ionosphere's alerts go out
        self._product: SatelliteCorrections | None = None
        self._is_planned = self._has_planned = self._is_current = False
        self._plan = SatellitePlan()
        self._ready: set[int] = set()  # slots whose long-term correction and matrix have gone out
        self._waiting: dict[int, float] = {}  # the plan's other slots, and since when
        self._changed: set[int] = set()  # blocks of fast corrections
        self._hurried: set[int] = set()

    def take(self, product: SatelliteCorrections) -> None:
        """One that arrives after its successor is left out."""
        last = self._product
        is_late = last and (product.gps_s, product.revision) < (last.gps_s, last.revision)
        if not (last and is_late and last.gps_s <= product.valid_until_gps_s):
            self._product, self._is_planned = product, False

    def forget(self) -> None:
        """Start as if nothing had been sent."""
        self.held, self._issues, self._ready, self._waiting = HeldCorrections(), EphemerisIssues(), set(), {}
        self._is_planned = self._has_planned = False

    def needs_plan(self, gps_s: int) -> bool:
        """Whether the corrections are new or have just timed out."""
        return not self._is_planned or self._is_current != self._in_force(gps_s)

    def _in_force(self, gps_s: int) -> bool:
        """It ends early by the frames of the alert that says so."""
        one = self._product
        return one is not None and one.gps_s - CLOCK_TOLERANCE_S <= gps_s <= one.valid_until_gps_s - ALERT_REPEATS

    def plan(self, gps_s: int) -> bool:
        """Work out what to send from now on. Returns whether that calls for an alert."""
        product, before = self._product or SatelliteCorrections(gps_s), self._plan if self._has_planned else None
        self._is_planned, self._has_planned, self._is_current = True, True, self._in_force(gps_s)
        self.held.expire(gps_s)
        self._plan = plan = (
            plan_satellites(product, self.held, self._issues, gps_s)
            if self._is_current
            else unmonitored_plan(product.table)
        )
        self._ready &= plan.shapes.keys() & self.held.long_terms.latest.keys() & self.held.shapes.latest.keys()
        since_gps_s = gps_s if before else gps_s - SLOW_LIFE.interval_s  # a predecessor's frames count
        self._waiting = {slot: self._waiting.get(slot, since_gps_s) for slot in plan.shapes.keys() - self._ready}
        self._admit()
        alerted = False
        for index, udrei in enumerate(plan.udrei):
            block, is_other = index // SLOTS_PER_FAST_MESSAGE, not before or udrei != before.udrei[index]
            if is_other or (before and plan.prc[index] != before.prc[index]):
                self._changed.add(block)
            if is_other and _is_alert(self.held.lowest_udrei(index + 1, gps_s), udrei, product.revision > 0):
                alerted = True
                self._hurried.add(block)  # RTKLIB does not hear an alert in type 6
        return alerted

    def _admit(self) -> None:
        for slot, since_gps_s in list(self._waiting.items()):
            if all(held.is_sent_since(slot, since_gps_s) for held in (self.held.long_terms, self.held.shapes)):
                del self._waiting[slot]
                self._ready.add(slot)
                self._changed.add((slot - 1) // SLOTS_PER_FAST_MESSAGE)

    def note(self, gps_s: float, message: Message) -> Item | None:
        """A frame has been sent. Returns which item it was, if of type 25 or 28."""
        slot = self.held.note(gps_s, message)
        if not slot:
            return None
        self._admit()
        return group_item(message.kind, slot)

    def items(self) -> list[Item]:
        """The messages of types 25 and 28 that the plan needs."""
        return [group_item(kind, slot) for slot in self._plan.shapes for kind in SATELLITES_PER_MESSAGE]

    def awaited_items(self) -> list[Item]:
        """Those of satellites that cannot be used without them, or whose ephemeris has changed."""
        latest, items = self.held.long_terms.latest, list[Item]()
        for slot, codes in self._plan.long_terms.items():
            if slot not in self._ready:
                items += [group_item(kind, slot) for kind in SATELLITES_PER_MESSAGE]
            elif slot not in latest or latest[slot][1] != codes[1]:
                items.append(group_item(MessageType.LONG_TERM, slot))
        return items

    def hurry(self) -> None:
        """Send all the fast corrections as soon as may be."""
        self._hurried.update(range(len(FAST_TYPES)))

    def overdue_block(self, gps_s: int) -> int | None:
        """A block of fast corrections that must go now."""
        sent_s = self.held.fast_gps_s
        return (
            sent_s.index(min(sent_s)) if gps_s - min(sent_s) >= _FAST_INTERVAL_S else min(self._hurried, default=None)
        )

    def changed_block(self, gps_s: int) -> int | None:
        """One that has news."""
        due = [block for block in self._changed if gps_s - self.held.fast_gps_s[block] >= _LEAST_FAST_INTERVAL_S]
        return min(due, default=None)

    def _udreis(self) -> list[int]:
        udreis = [
            u if u >= NOT_MONITORED_UDREI or slot in self._ready else NOT_MONITORED_UDREI
            for slot, u in enumerate(self._plan.udrei, 1)
        ]
        return [max(udrei, LARGEST_UDREI) for udrei in udreis] if self.barred else udreis

    def is_offering(self, gps_s: int) -> bool:
        """Whether a receiver may be using some satellite for an approach."""
        return any(self.held.lowest_udrei(slot, gps_s) < NO_APPROACH_UDREI for slot in range(1, STREAM_SLOTS + 1))

    def fast_message(self, block: int, as_test: bool) -> Message:
        """Type 2, 3 or 4, to be sent now. A source under test sends type 0 in place of type 2."""
        span = slice(block * SLOTS_PER_FAST_MESSAGE, (block + 1) * SLOTS_PER_FAST_MESSAGE)
        udrei, runs = self._udreis()[span], self.held.fast_run[span]
        self._hurried.discard(block)
        self._changed.discard(block)
        if any(u < NOT_MONITORED_UDREI and run + 1 < _FAST_TO_START for u, run in zip(udrei, runs, strict=True)):
            self._hurried.add(block)
        return Message.of(
            MessageType.DO_NOT_USE if as_test and block == 0 else FAST_TYPES[block],
            iodf=(self.held.iodf[block] + 1) % ALERT_IODF,
            iodp=STREAM_IODP,
            prc=self._plan.prc[span],
            udrei=udrei + [NOT_MONITORED_UDREI] * (SLOTS_PER_FAST_MESSAGE - len(udrei)),
        )

    def integrity_message(self, is_alert: bool) -> Message:
        """Type 6. It never vouches for a satellite whose last fast correction said that there was none."""
        runs = self.held.fast_run
        udrei = [u if run else max(u, NOT_MONITORED_UDREI) for u, run in zip(self._udreis(), runs, strict=True)]
        return _integrity_message((ALERT_IODF,) * 4 if is_alert else tuple(self.held.iodf), tuple(udrei))

    def slow_message(self, item: Item, gps_s: int) -> Message:
        """Type 25 or 28. Empty places come last, since RTKLIB stops at the first."""
        if item[0] == MessageType.COVARIANCE:
            rows = self._sendable(item, self._plan.shapes, self.held.shapes, gps_s)
            matrices = {"scale": _fields(rows, 1, 2), "diagonal": _fields(rows, 2, 6), "upper": _fields(rows, 6, 12)}
            return Message.of(MessageType.COVARIANCE, iodp=STREAM_IODP, slot=_fields(rows, 0, 1), **matrices)
        rows = self._sendable(item, self._plan.long_terms, self.held.long_terms, gps_s)
        spans = {"slot": (0, 1), "iode": (1, 2), "orbit": (2, 5), "clock": (5, 6)}
        halves = [{name: _fields(pair, *span) for name, span in spans.items()} for pair in (rows[:2], rows[2:])]
        encoded = [HALF_LAYOUTS[0].encode(half | {"iodp": [STREAM_IODP]}) for half in halves]
        return Message.of(MessageType.LONG_TERM, halves=encoded)

    def _sendable(self, item: Item, planned: dict[int, Codes], held: HeldCodes, gps_s: int) -> list[Codes]:
        """New codes wait until no receiver can be using a UDREI too low for them. Until then the last are repeated."""
        count = SATELLITES_PER_MESSAGE[item[0]]
        slots = [slot for slot in range(item[1] * count + 1, (item[1] + 1) * count + 1) if slot in planned]
        is_covered = {slot: self.held.lowest_udrei(slot, gps_s) >= self._plan.udrei[slot - 1] for slot in slots}
        return [planned[s] if is_covered[s] else held.latest[s] for s in slots if is_covered[s] or s in held.latest]


def _is_alert(held: int, udrei: int, is_revision: bool) -> bool:
    """A small rise at a new epoch can wait for the next type 6: the bound that is held has not been belied."""
    if udrei <= held:
        return False
    # Before it was rounded up, the new bound may have been just above the next lower one.
    return bool(is_revision or udrei >= NO_APPROACH_UDREI or UDRE_SIGMA_M[udrei - 1] > SHARP_RISE * UDRE_SIGMA_M[held])


@functools.lru_cache(maxsize=32)  # the three IODFs go round
def _integrity_message(iodf: tuple[int, ...], udrei: tuple[int, ...]) -> Message:
    unused = [NOT_MONITORED_UDREI] * (MASK_SLOTS - STREAM_SLOTS)
    return Message.of(MessageType.INTEGRITY, iodf=list(iodf), udrei=[*udrei, *unused])


def _fields(rows: list[Codes], first: int, after: int) -> list[int]:
    return [code for codes in rows for code in codes[first:after]]
