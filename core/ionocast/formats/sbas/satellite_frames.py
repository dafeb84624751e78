"""The satellites' messages of the stream: types 2 to 4, 6, 25 and 28."""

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
        self._is_planned = self._is_current = False
        self._plan = SatellitePlan()
        self._ready: set[int] = set()  # slots whose long-term correction and matrix have gone out
        self._changed: set[int] = set()  # blocks of fast corrections
        self._hurried: set[int] = set()

    def take(self, product: SatelliteCorrections) -> None:
        """One that arrives after its successor is left out."""
        last = self._product
        is_late = last and (product.gps_s, product.revision) < (last.gps_s, last.revision)
        if not (last and is_late and last.gps_s <= product.valid_until_gps_s):
            self._product, self._is_planned = product, False

    def forget(self) -> None:
        """Time has gone back, and what was sent belongs to another time line."""
        self.held, self._issues, self._ready, self._is_planned = HeldCorrections(), EphemerisIssues(), set(), False

    def needs_plan(self, gps_s: int) -> bool:
        """Whether the corrections are new or have just timed out."""
        return not self._is_planned or self._is_current != self._in_force(gps_s)

    def _in_force(self, gps_s: int) -> bool:
        """It ends early by the frames of the alert that says so."""
        one = self._product
        return one is not None and one.gps_s - CLOCK_TOLERANCE_S <= gps_s <= one.valid_until_gps_s - ALERT_REPEATS

    def plan(self, gps_s: int) -> bool:
        """Work out what to send from now on. Returns whether that calls for an alert."""
        product, before = self._product or SatelliteCorrections(gps_s), self._plan
        self._is_planned, self._is_current = True, self._in_force(gps_s)
        self.held.expire(gps_s)
        self._plan = plan = (
            plan_satellites(product, self.held, self._issues, gps_s)
            if self._is_current
            else unmonitored_plan(product.table)
        )
        self._ready &= plan.shapes.keys()
        self._admit(gps_s)
        alerted = False
        for index, (udrei, lowest) in enumerate(zip(plan.udrei, self.held.lowest_udreis(gps_s), strict=True)):
            if (udrei, plan.prc[index]) != (before.udrei[index], before.prc[index]):
                self._changed.add(index // SLOTS_PER_FAST_MESSAGE)
            if udrei > lowest and (
                product.revision
                or udrei >= NO_APPROACH_UDREI
                or UDRE_SIGMA_M[udrei] > SHARP_RISE * UDRE_SIGMA_M[lowest]
            ):
                alerted = True
                self._hurried.add(index // SLOTS_PER_FAST_MESSAGE)  # RTKLIB does not hear an alert in type 6
        return alerted

    def _admit(self, gps_s: int) -> None:
        for slot in self._plan.shapes.keys() - self._ready:
            since_gps_s = gps_s - SLOW_LIFE.interval_s
            if all(held.is_sent_since(slot, since_gps_s) for held in (self.held.long_terms, self.held.shapes)):
                self._ready.add(slot)
                self._changed.add((slot - 1) // SLOTS_PER_FAST_MESSAGE)

    def note(self, gps_s: float, message: Message) -> Item | None:
        """A frame has been sent. Returns which item it was, if of type 25 or 28."""
        slot = self.held.note(gps_s, message)
        if not slot:
            return None
        self._admit(int(gps_s))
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
        return sent_s.index(min(sent_s)) if gps_s - min(sent_s) >= _FAST_INTERVAL_S else None

    def changed_block(self, gps_s: int) -> int | None:
        """One that has news."""
        due = [block for block in self._changed if gps_s - self.held.fast_gps_s[block] >= _LEAST_FAST_INTERVAL_S]
        return min([*due, *self._hurried], default=None)

    def _udreis(self) -> list[int]:
        least, plan = LARGEST_UDREI if self.barred else 0, self._plan
        return [max(u, least if slot in self._ready else NOT_MONITORED_UDREI) for slot, u in enumerate(plan.udrei, 1)]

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
        return Message.of(
            MessageType.INTEGRITY,
            iodf=[ALERT_IODF] * 4 if is_alert else self.held.iodf,
            udrei=udrei + [NOT_MONITORED_UDREI] * (MASK_SLOTS - STREAM_SLOTS),
        )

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
        count, lowest = SATELLITES_PER_MESSAGE[item[0]], self.held.lowest_udreis(gps_s)
        slots = [slot for slot in range(item[1] * count + 1, (item[1] + 1) * count + 1) if slot in planned]
        is_covered = {slot: lowest[slot - 1] >= self._plan.udrei[slot - 1] for slot in slots}
        return [planned[s] if is_covered[s] else held.latest[s] for s in slots if is_covered[s] or s in held.latest]


def _fields(rows: list[Codes], first: int, after: int) -> list[int]:
    return [code for codes in rows for code in codes[first:after]]
