"""One station's stream of bytes to whole epochs of observations, ephemerides and a position."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.formats.rtcm.cells import Cells, Messages, decode_cells
from ionocast.formats.rtcm.continuity import Continuity
from ionocast.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, GLONASS_MESSAGE, read_ephemeris
from ionocast.formats.rtcm.frames import Frames, split_frames
from ionocast.formats.rtcm.leap import LeapSeconds
from ionocast.formats.rtcm.tables import read_fields, read_text
from ionocast.formats.rtcm.times import BeidouScale, is_wrong_date, message_times_s, stated_times
from ionocast.gnss.ephemerides import GlonassEphemerides, KeplerEphemerides, Record
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, System
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL, frequency_hz
from ionocast.gnss.time import WEEK_S

_IS_RARE = np.isin(np.arange(4096), (1005, 1006, 1032, 1033, *EPHEMERIS_MESSAGES))
_SAME_EPOCH_S = 0.02
_CLOCK_RESET_S = 120.0
_MSM_MEMORY_S = 60.0
_MOST_NOTICES = 10


@dataclass(frozen=True, eq=False)
class _TimedCells(Cells):
    gps_s: FloatArray
    legacy: BoolArray


_NO_CELLS = _TimedCells.empty()


class StreamDecoder:
    """Feed it bytes as they come. `station`, `counts`, `take_orbits` and `take_notices` hold the rest."""

    def __init__(self, name: str, *, trust_end_flag: bool = True) -> None:
        self.station = Station(name, None)
        self.channels: IntArray = np.full(SATELLITE_SLOTS, UNKNOWN_CHANNEL, np.int8)  # of GLONASS; may be filled in
        self.counts: Counter[str] = Counter()
        self.newest_gps_s: float | None = None
        self.states_its_date = False
        self.continuity = Continuity()
        self.leap = LeapSeconds()
        self._broadcast_channels = self.channels.copy()
        self._notices: dict[str, bool] = {}  # and whether each has been taken
        self._names_physical_station = False
        self._stated_gps_s: float | None = None
        self._beidou = BeidouScale()
        self._trust_end_flag = trust_end_flag
        self._buffer = b""
        self._open = _NO_CELLS
        self._closed_gps_s, self._closed_by_flag = -np.inf, False
        self._msm_gps_s = np.full(len(System) + 1, -np.inf)
        self._heard: dict[tuple[int, bytes], bytes] = {}
        self._records: list[Record] = []

    def feed(self, data: bytes, near_gps_s: float, *, final: bool = False) -> Observations:
        """The epochs that are now whole. `near_gps_s` gives the week until a message 1013 does.

        An epoch is whole once a later one begins, or its last message says so. `final` closes it in any case.
        """
        frames = split_frames(self._buffer + data, final=final)
        self._buffer = frames.data[frames.used_bytes :].tobytes()
        if self.states_its_date and self.newest_gps_s:
            near_gps_s = self.newest_gps_s
        messages, cells, malformed = decode_cells(frames)
        near_gps_s = self._read_date(frames, messages, near_gps_s)
        self.counts.update(
            frames=len(frames.table), skipped_bytes=frames.skipped_bytes, malformed=malformed, cells=len(cells)
        )
        ended = self._take_in(messages, cells, near_gps_s) if len(messages) else False
        self._read_rare(frames, self.newest_gps_s if len(messages) and self.newest_gps_s else near_gps_s)
        observations = self.close_epochs(everything=final or ended)
        self._closed_by_flag |= ended
        return observations

    def close_epochs(self, *, everything: bool = True) -> Observations:
        """Give up waiting for the rest of the newest epoch, as after a time-out."""
        cells = self._open
        cut = len(cells) if everything or not len(cells) else int(cells.gps_s.searchsorted(cells.gps_s[-1]))
        if not cut:
            return Observations.empty()
        self._closed_by_flag = False
        self._closed_gps_s = float(cells.gps_s[cut - 1])
        cells, self._open = (cells[:cut], cells[cut:]) if cut < len(cells) else (cells, _NO_CELLS)
        channel = np.where(cells.channel != UNKNOWN_CHANNEL, cells.channel, self.channels[cells.sat])
        broadcast = self._broadcast_channels[cells.sat]
        channel = np.where(broadcast != UNKNOWN_CHANNEL, broadcast, channel)
        wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz(cells.sat, cells.signal, channel)
        phase_cycles, lost_lock = self.continuity.follow(cells.gps_s, cells, cells.legacy, wavelength_m)
        labels = cells.sat.astype(np.int16), cells.signal.astype(np.int16), channel.astype(np.int8)
        return Observations(cells.gps_s, *labels, cells.code_m, phase_cycles, lost_lock)

    def learn_channels(self, orbits: Orbits) -> None:
        """Take GLONASS channels from ephemerides of these days, which overrule what the stream states."""
        self.channels[orbits.glonass.sat] = self._broadcast_channels[orbits.glonass.sat] = orbits.glonass.channel

    def take_notices(self) -> list[str]:
        """What is amiss in the stream without stopping it. Each is given once."""
        new = [notice for notice, taken in self._notices.items() if not taken]
        self._notices |= dict.fromkeys(new, True)
        return new

    def take_orbits(self) -> Orbits | None:
        """The ephemerides heard since the last call, if any are new."""
        records, self._records = self._records, []
        if not records:
            return None
        kepler = KeplerEphemerides.of([record for record in records if "sqrt_a" in record])
        return Orbits(
            kepler=kepler, glonass=GlonassEphemerides.of([record for record in records if "channel" in record])
        )

    def _note(self, notice: str) -> None:
        if notice and len(self._notices) < _MOST_NOTICES:
            self._notices.setdefault(notice, False)

    def _read_date(self, frames: Frames, messages: Messages, near_gps_s: float) -> float:
        """The time near which these frames lie: that of message 1013, unless it is plainly wrong."""
        if stated := next(stated_times(frames), None):
            self._stated_gps_s, self.leap.stated_s = stated
        if self._stated_gps_s is None:
            return near_gps_s
        stated_s, tagged_s = self._stated_gps_s, message_times_s(messages, near_gps_s)[-1] if len(messages) else None
        if is_wrong_date(stated_s, near_gps_s, tagged_s):
            weeks, side = abs(stated_s - near_gps_s) / WEEK_S, "early" if stated_s < near_gps_s else "late"
            self._note(f"the date in its message 1013 is {weeks:.0f} weeks {side}, and is not used")
            self._stated_gps_s = None
            return near_gps_s
        if len(messages):  # until then, nothing can show that it is wrong
            self.newest_gps_s, self.states_its_date, self._stated_gps_s = stated_s, True, None
        return stated_s

    def _take_in(self, messages: Messages, cells: Cells, near_gps_s: float) -> bool:
        """Add cells to the open epochs. Returns whether the last message ends its epoch."""
        leap_s, legacy = self.leap.follow(messages, near_gps_s), messages.legacy > 0
        gps_s = message_times_s(messages, near_gps_s, self._beidou.lag_s(messages), leap_s)
        self._note(self.leap.disagreement(near_gps_s))
        self.newest_gps_s = float(gps_s[-1])
        stated = cells.channel != UNKNOWN_CHANNEL
        self.channels[cells.sat[stated]] = cells.channel[stated]  # so 1012 also serves the MSM4 beside it
        if self.newest_gps_s < max(self._closed_gps_s, self._open.gps_s.max(initial=0)) - _CLOCK_RESET_S:
            self._open, self._closed_gps_s = self._open[:0], -np.inf  # the receiver's clock was set back
            self._msm_gps_s[:], self.continuity = -np.inf, Continuity()
        self._msm_gps_s[messages.system[~legacy]] = gps_s[~legacy]
        wanted = ~(legacy & (gps_s < self._msm_gps_s[messages.system] + _MSM_MEMORY_S))
        late = gps_s < self._closed_gps_s + _SAME_EPOCH_S
        if too_late := int((wanted & late).sum()):
            self.counts["late_messages"] += too_late
            self._trust_end_flag &= not self._closed_by_flag  # it said that the epoch had ended, and then sent more
        wanted &= ~late

        timed = _TimedCells(**vars(cells), gps_s=gps_s[cells.message], legacy=legacy[cells.message])
        keep = wanted[cells.message] & (cells.signal > 0) & ~(np.isnan(cells.code_m) & np.isnan(cells.phase_m))
        self._open = _in_order(_TimedCells.concatenate([self._open, timed if keep.all() else timed[keep]]))
        return bool(self._trust_end_flag and wanted[-1] and not messages.more_follow[-1])

    def _read_rare(self, frames: Frames, now_gps_s: float) -> None:
        """pyrtcm is slow, and these messages repeat, so each is read only when it changes."""
        for number, payload in frames.messages(_IS_RARE[frames.numbers]):
            subject, content = _subject_and_content(number, payload)
            if self._heard.get(subject) == content:
                continue
            self._heard[subject] = content
            try:
                self._read_one(number, payload, now_gps_s)
            except ValueError:
                self.counts["malformed"] += 1

    def _read_one(self, number: int, payload: bytes, now_gps_s: float) -> None:
        fields = read_fields(payload)
        if number in EPHEMERIS_MESSAGES:
            self._records.append(record := read_ephemeris(number, fields, now_gps_s, self.leap.count_s(now_gps_s)))
            self.channels[record["sat"]] = record.get("channel", 0)
        elif number == 1032:  # it names the physical station behind a virtual one
            self._names_physical_station = True
            self.station = replace(self.station, is_virtual=True)
        elif number == 1033:
            kind, firmware = read_text(fields, "DF228"), read_text(fields, "DF230")
            self.station = replace(self.station, receiver=f"{kind} {firmware}".strip())
        else:
            position_m = np.array([fields["DF025"], fields["DF026"], fields["DF027"]])
            self.station = replace(self.station, position_m=position_m if position_m.any() else None, is_antenna=True)
            self.station = replace(self.station, is_virtual=bool(fields["DF141"]) or self._names_physical_station)
            if number == 1006:
                self.station = replace(self.station, antenna_enu_m=(0.0, 0.0, fields["DF028"]))


def _subject_and_content(number: int, payload: bytes) -> tuple[tuple[int, bytes], bytes]:
    """What a rare message is about, which for an ephemeris is its satellite, and what it says of that."""
    if number not in EPHEMERIS_MESSAGES or len(payload) < 5:
        return (number, b""), payload
    subject = number, bytes([payload[1], payload[2] >> 6])
    if number == GLONASS_MESSAGE:  # less the time of its own sending, which changes when nothing else does
        return subject, payload[:3] + bytes([payload[4] & 1]) + payload[5:]
    return subject, payload


def _in_order(cells: _TimedCells) -> _TimedCells:
    """By time, with tags a few milliseconds apart made one epoch, and each cell once: from the last MSM that has it."""
    if (cells.gps_s[1:] < cells.gps_s[:-1]).any():
        cells = cells[np.argsort(cells.gps_s, kind="stable")]
    begins = np.ones(len(cells), bool)
    begins[1:] = cells.gps_s[1:] - cells.gps_s[:-1] > _SAME_EPOCH_S
    epoch = begins.cumsum() - 1
    if ((gps_s := cells.gps_s[begins][epoch]) != cells.gps_s).any():
        cells = replace(cells, gps_s=gps_s)
    keys = (epoch * SATELLITE_SLOTS + cells.sat) * 1000 + cells.signal
    order = (2 * keys + ~cells.legacy).argsort(kind="stable")
    repeated = keys[order[1:]] == keys[order[:-1]]
    return cells[np.sort(order[np.append(~repeated, True)])] if repeated.any() else cells
