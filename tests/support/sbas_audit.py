"""An audit of an EMS text against the rules of RTCA DO-229. It reads bits by their offsets, with none of our codecs."""

from collections import Counter, defaultdict
from datetime import datetime
from functools import cache

_INTERVALS_S = {1: 120, 7: 120, 9: 120, 10: 120, 17: 300, 18: 300, 25: 120, 26: 300, 28: 120, "udrei": 6, "fast": 29}


@cache
def _minute_s(text):
    return int((datetime.strptime(text, "%y %m %d %H %M") - datetime(1980, 1, 6)).total_seconds())


def bits(frame, offset, width):
    return frame >> 250 - offset - width & (1 << width) - 1


@cache
def _nibbles(value, count):
    return [int(digit, 16) for digit in f"{value:0{count}x}"]


class StreamAudit:
    """Raises AssertionError at the first broken rule. What it gathers lets a test ask more."""

    def __init__(self, text, intervals_s=()):
        self.intervals_s = _INTERVALS_S | dict(intervals_s)
        self.kinds, self.longest_s = Counter(), Counter()
        self.integrity = []  # time, whether it is an alert, and the UDREIs
        self.issues = defaultdict(list)  # by slot: the time of each change of IODE, and the new one
        self.blocks = defaultdict(list)  # by IODI, band and block: the time, and the slots as one number
        self.iodis = []  # in the order of their use
        self._last_s, self._slow_s, self._iodf = {}, {}, {}
        self._udrei, self._masks, self._mask_counts, self._bands, self._alerts = [14] * 52, {}, Counter(), 0, 0
        self._iodps, self.gps_s = set(), None
        for line in text.splitlines():
            gps_s, frame = _minute_s(line[4:18]) + int(line[19:21]), int(line[-64:], 16) >> 6
            assert self.gps_s in (None, gps_s - 1), f"no frame for the second before {line}"
            self.gps_s, kind = gps_s, bits(frame, 8, 6)
            assert bits(frame, 0, 8) == (0xC6, 0x53, 0x9A)[gps_s % 3] and line[22:-65] == str(kind)
            self.kinds[kind] += 1
            self._hear(kind, frame)
        assert len(self._iodps) == 1, "a message has an IODP that no mask has"
        for item in list(self._last_s):
            self._renew(item)

    def _renew(self, item):
        gap_s = self.gps_s - self._last_s.get(item, self.gps_s)
        self._last_s[item] = self.gps_s
        if gap_s > self.longest_s[item[0]]:
            self.longest_s[item[0]] = gap_s
            assert gap_s <= self.intervals_s[item[0]], f"{item} waited {gap_s} s, until {self.gps_s}"

    def _hear(self, kind, frame):
        is_alert = kind == 6 and bits(frame, 14, 8) == 255
        assert is_alert or not 0 < self._alerts < 4, f"an alert went only {self._alerts} times, at {self.gps_s}"
        self._alerts = self._alerts + 1 if is_alert else 0
        if kind in (1, 7, 9, 10, 17):
            self._renew((kind,))
            self._iodps |= {1: {bits(frame, 224, 2)}, 7: {bits(frame, 18, 2)}}.get(kind, set())
        elif kind in (0, 2, 3, 4):
            self._fast(max(kind - 2, 0), frame)
        elif kind == 6:
            iodfs = [bits(frame, 14 + 2 * block, 2) for block in range(3)]
            assert is_alert or all(iodfs[block] == iodf for block, iodf in self._iodf.items()), (
                "type 6 has a wrong IODF"
            )
            self.integrity.append((self.gps_s, is_alert, udreis := _nibbles(bits(frame, 22, 204), 51)))
            self._udreis(0, udreis[:39])
        elif kind in (25, 28):
            self._slow(kind, frame)
        elif kind == 18:
            self._mask(frame)
        elif kind == 26:
            self._block(frame)
        else:
            assert kind == 63

    def _fast(self, block, frame):
        iodf = bits(frame, 14, 2)
        assert iodf < 3 and self._iodf.get(block) in (None, (iodf - 1) % 3), f"the IODF skips at {self.gps_s}"
        self._iodf[block] = iodf
        self._iodps.add(bits(frame, 16, 2))
        self._renew(("fast", block))
        self._udreis(13 * block, _nibbles(bits(frame, 174, 52), 13))

    def _udreis(self, first, udreis):
        for block in range(first // 13, (first + len(udreis)) // 13):
            self._renew(("udrei", block))
        if udreis != self._udrei[first : first + len(udreis)]:
            for slot, udrei in enumerate(udreis, first + 1):
                if (udrei < 14) != (self._udrei[slot - 1] < 14):  # intervals count while a satellite is offered
                    for item in ((25, slot), (28, slot)):
                        assert self.gps_s - self._slow_s.get(item, 0) <= 126, f"{item} is offered too soon"
                        self._renew(item)
                        if udrei >= 14:
                            del self._last_s[item]
                self._udrei[slot - 1] = udrei

    def _slow(self, kind, frame):
        starts = (15, 66, 121, 172) if kind == 25 else (16, 121)
        slots = [bits(frame, at, 6) for at in starts]
        assert slots == sorted(slots, key=lambda slot: not slot), "an empty slot comes before a full one"
        self._iodps |= {bits(frame, at, 2) for at in ((117, 223) if kind == 25 else (14,))}
        for slot, at in zip(slots, starts, strict=True):
            if slot:
                self._slow_s[kind, slot] = self.gps_s
                if (kind, slot) in self._last_s:
                    self._renew((kind, slot))
                if kind == 25 and [iode for _, iode in self.issues[slot][-1:]] != [bits(frame, at + 6, 8)]:
                    self.issues[slot].append((self.gps_s, bits(frame, at + 6, 8)))

    def _mask(self, frame):
        band, iodi, mask = bits(frame, 18, 4), bits(frame, 22, 2), bits(frame, 24, 201)
        if self.iodis[-1:] != [iodi]:
            self.iodis.append(iodi)
            self._masks = {key: one for key, one in self._masks.items() if key[0] != iodi}
            self._mask_counts, self._bands = Counter(), bits(frame, 14, 4)
            for item in [item for item in self._last_s if item[0] in (18, 26)]:  # the old end here, and the new begin
                self._renew(item)
        assert self._masks.setdefault((iodi, band), mask) == mask, "a mask has changed under one IODI"
        self._mask_counts[band] += 1
        for block in range(-(-mask.bit_count() // 15), 14):  # the new mask has no such block
            self._last_s.pop((26, band, block), None)
        self._renew((18, band))

    def _block(self, frame):
        band, block, iodi = bits(frame, 14, 4), bits(frame, 18, 4), bits(frame, 217, 2)
        assert iodi == self.iodis[-1] and len(self._mask_counts) == self._bands, "a block comes before its mask"
        assert len(self.iodis) == 1 or min(self._mask_counts.values()) >= 4, "a new mask was not repeated"
        assert 15 * block < self._masks[iodi, band].bit_count()
        self._renew((26, band, block))
        self.blocks[iodi, band, block].append((self.gps_s, bits(frame, 22, 195)))
