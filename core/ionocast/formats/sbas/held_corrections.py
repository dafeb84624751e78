"""Every satellite correction of our stream that some receiver may still hold, whichever frames it has lost."""

import functools
from collections import deque

import numpy as np

from ionocast.arrays import IntArray
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.layouts import FieldValues, MessageType, half_fields
from ionocast.formats.sbas.source_frames import FAST_TYPES, STREAM_AI, STREAM_SLOTS
from ionocast.sbas.intervals import ALERT_REPEATS, OTHER_PHASES_FAST_GAIN, SLOW_LIFE, UDREI_LIFE
from ionocast.sbas.udre import (
    ALERT_IODF,
    DO_NOT_USE_UDREI,
    FAST_TIMEOUT_S,
    NOT_MONITORED_UDREI,
    SLOTS_PER_FAST_MESSAGE,
)

Codes = tuple[int, ...]
"""A satellite's slot, then the fields of one of its corrections."""
_FAST_OR_TEST = frozenset((MessageType.DO_NOT_USE, *FAST_TYPES))


class HeldCodes:
    """The corrections of one kind that have been sent, until they time out."""

    def __init__(self, width: int, timeout_s: float) -> None:
        self._width, self._timeout_s = width, timeout_s
        self._sent_gps_s: dict[Codes, float] = {}
        self.latest: dict[int, Codes] = {}  # by slot

    def note(self, codes: Codes, gps_s: float) -> None:
        """They have been sent. Slot 0 is an empty place in a message."""
        if 1 <= codes[0] <= STREAM_SLOTS:
            self._sent_gps_s[codes], self.latest[codes[0]] = gps_s, codes

    def expire(self, gps_s: int) -> None:
        """Forget what has timed out."""
        since_gps_s = gps_s - self._timeout_s - 1  # a frame arrives a little after its stamp
        self._sent_gps_s = {codes: at_s for codes, at_s in self._sent_gps_s.items() if at_s >= since_gps_s}
        self.latest = {slot: codes for slot, codes in self.latest.items() if codes in self._sent_gps_s}

    def is_sent_since(self, slot: int, gps_s: float) -> bool:
        """Whether a satellite has had one since a time."""
        return slot in self.latest and self._sent_gps_s[self.latest[slot]] >= gps_s

    def table(self) -> IntArray:
        """A row of codes for each."""
        return np.array(list(self._sent_gps_s), np.int64).reshape(-1, self._width)


class HeldCorrections:
    """It learns only from frames, so one that is given another's frames knows all that the other knew."""

    def __init__(self) -> None:
        self.fast = HeldCodes(2, OTHER_PHASES_FAST_GAIN * FAST_TIMEOUT_S[STREAM_AI])  # the correction
        self.long_terms = HeldCodes(6, SLOW_LIFE.other_phases_s)  # IODE, X, Y, Z and clock
        self.shapes = HeldCodes(12, SLOW_LIFE.other_phases_s)  # as for sbas.udre.shape_matrices
        self.iodf = [0] * len(FAST_TYPES)
        self.fast_gps_s = [-np.inf] * len(FAST_TYPES)
        self.integrity_gps_s = -np.inf
        self.fast_run = [0] * STREAM_SLOTS  # how many fast corrections each satellite has had since it was unusable
        self._udreis = [deque[tuple[float, list[int]]](maxlen=UDREI_LIFE.other_phases_s + 2) for _ in FAST_TYPES]
        self._alert_run = 0

    def note(self, gps_s: float, message: Message) -> int:
        """A frame has been sent. Returns a slot that it held if it is of type 25 or 28, and otherwise 0."""
        alert_run, self._alert_run, named = self._alert_run, 0, 0
        if message.kind == MessageType.INTEGRITY:
            (is_alert, blocks), self.integrity_gps_s = _integrity(message), gps_s
            self._alert_run = alert_run + 1 if is_alert else 0
            for held, udreis in zip(self._udreis, blocks, strict=True):
                held.append((gps_s, udreis))
                # A receiver has heard one of an alert's frames, or has dropped its UDREIs.
                while self._alert_run >= ALERT_REPEATS and len(held) > ALERT_REPEATS:
                    held.popleft()
        elif message.kind in _FAST_OR_TEST:
            self._note_fast(gps_s, max(message.kind - FAST_TYPES[0], 0), message.fields())
        elif message.kind == MessageType.LONG_TERM:
            for half in map(half_fields, message.fields()["halves"]):
                for k, slot in enumerate(half["slot"]):
                    codes = slot, half["iode"][k], *half["orbit"][3 * k : 3 * k + 3], half["clock"][k]
                    self.long_terms.note(codes, gps_s)
                    named = named or slot
        elif message.kind == MessageType.COVARIANCE:
            fields = message.fields()
            for k, slot in enumerate(fields["slot"]):
                matrix = *fields["diagonal"][4 * k : 4 * k + 4], *fields["upper"][6 * k : 6 * k + 6]
                self.shapes.note((slot, fields["scale"][k], *matrix), gps_s)
                named = named or slot
        return named

    def _note_fast(self, gps_s: float, block: int, fields: FieldValues) -> None:
        first = block * SLOTS_PER_FAST_MESSAGE
        udreis = fields["udrei"][: STREAM_SLOTS - first]
        self._udreis[block].append((gps_s, udreis))
        self.fast_gps_s[block] = gps_s
        if fields["iodf"][0] != ALERT_IODF:
            self.iodf[block] = fields["iodf"][0]
        for index, (udrei, prc) in enumerate(zip(udreis, fields["prc"], strict=False), first):
            self.fast_run[index] = self.fast_run[index] + 1 if udrei < NOT_MONITORED_UDREI else 0
            if udrei < NOT_MONITORED_UDREI:
                self.fast.note((index + 1, prc), gps_s)

    def expire(self, gps_s: int) -> None:
        """Forget what has timed out."""
        for held in (self.fast, self.long_terms, self.shapes):
            held.expire(gps_s)

    def lowest_udrei(self, slot: int, gps_s: int) -> int:
        """The lowest that a receiver may be using for a satellite; do-not-use if none is in force."""
        block, place = divmod(slot - 1, SLOTS_PER_FAST_MESSAGE)
        since_gps_s = gps_s - UDREI_LIFE.other_phases_s - 1
        return min([sent[place] for at_s, sent in self._udreis[block] if at_s >= since_gps_s], default=DO_NOT_USE_UDREI)


@functools.lru_cache(maxsize=32)
def _integrity(message: Message) -> tuple[bool, list[list[int]]]:
    """Whether a type 6 is an alert, and its UDREIs by block. Most are the same as a recent one."""
    fields = message.fields()
    firsts = range(0, STREAM_SLOTS, SLOTS_PER_FAST_MESSAGE)
    return fields["iodf"][0] == ALERT_IODF, [fields["udrei"][at : at + SLOTS_PER_FAST_MESSAGE] for at in firsts]
