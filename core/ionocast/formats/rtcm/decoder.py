"""One station's stream of bytes to whole epochs of observations, ephemerides and a position."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.formats.rtcm.cells import Cells, Messages, decode_cells
from ionocast.formats.rtcm.continuity import Continuity
from ionocast.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, GLONASS_MESSAGE, MOSCOW_AHEAD_S, read_ephemeris
from ionocast.formats.rtcm.frames import Frames, split_frames
from ionocast.formats.rtcm.tables import read_fields, read_text
from ionocast.gnss.ephemerides import GlonassEphemerides, KeplerEphemerides, Record
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, System
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL, frequency_hz
from ionocast.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S, from_utc, leap_seconds, to_calendar

GPS_EPOCH_MJD = 44_244
TIME_MESSAGE = 1013
_IS_RARE = np.isin(np.arange(4096), (1005, 1006, 1033, *EPHEMERIS_MESSAGES))
_SAME_EPOCH_S = 0.02
_CLOCK_RESET_S = 120.0
_MSM_MEMORY_S = 60.0
_REMEMBERED_MESSAGES = 400


def stated_gps_s(payload: bytes) -> float | None:
    """The time in a message 1013, unless it is one that no RTCM 3 stream can have."""
    try:
        fields = read_fields(payload)
    except ValueError:
        return None
    days = fields["DF051"] - GPS_EPOCH_MJD
    return from_utc(to_calendar(days * DAY_S + fields["DF052"])) if days > 7000 else None


def message_times_s(messages: Messages, near_gps_s: float) -> FloatArray:
    """GPS time of each message: the one nearest to a given time, since no week is sent."""
    glonass, day = messages.system == System.GLONASS, messages.time_field >> 27
    dateless = glonass & ((day == 7) | (messages.legacy > 0))
    of_day_ms = (messages.time_field & (1 << 27) - 1) + 1000 * (leap_seconds(near_gps_s) - MOSCOW_AHEAD_S)
    cyclic_ms = np.where(glonass, of_day_ms + day * DAY_S * 1000, messages.time_field)
    cyclic_ms += 1000 * BEIDOU_LAG_S * (messages.system == System.BEIDOU)
    period_ms = 1000 * np.where(dateless, DAY_S, WEEK_S)
    return np.asarray((cyclic_ms + np.rint((1000 * near_gps_s - cyclic_ms) / period_ms) * period_ms) / 1000)


@dataclass(frozen=True, eq=False)
class _TimedCells(Cells):
    gps_s: FloatArray
    legacy: BoolArray


class StreamDecoder:
    """Feed it bytes as they come. `station`, `counts` and `take_orbits` hold what is not observations."""

    def __init__(self, name: str, *, trust_end_flag: bool = True) -> None:
        self.station = Station(name, None)
        self.channels: IntArray = np.full(SATELLITE_SLOTS, UNKNOWN_CHANNEL, np.int8)  # of GLONASS; may be filled in
        self.counts: Counter[str] = Counter()
        self.newest_gps_s: float | None = None
        self.states_its_date = False
        self._trust_end_flag = trust_end_flag
        self._buffer = b""
        self._open = _TimedCells.empty()
        self._closed_gps_s, self._closed_by_flag = -np.inf, False
        self._msm_gps_s = np.full(len(System) + 1, -np.inf)
        self._continuity = Continuity()
        self._heard: set[bytes] = set()
        self._records: list[Record] = []

    def feed(self, data: bytes, near_gps_s: float, *, final: bool = False) -> Observations:
        """The epochs that are now whole. `near_gps_s` gives the week until a message 1013 does.

        An epoch is whole once a later one begins, or its last message says so. `final` closes it in any case.
        """
        frames = split_frames(self._buffer + data, final=final)
        self._buffer = frames.data[frames.used_bytes :].tobytes()
        if self.states_its_date and self.newest_gps_s:
            near_gps_s = self.newest_gps_s
        for row in np.flatnonzero(frames.table[:, 2] == TIME_MESSAGE)[:1]:
            if stated_s := stated_gps_s(frames.payload(row)):
                near_gps_s = self.newest_gps_s = stated_s
                self.states_its_date = True
        messages, cells, malformed = decode_cells(frames)
        self.counts.update(
            frames=len(frames.table), skipped_bytes=frames.skipped_bytes, malformed=malformed, cells=len(cells)
        )
        ended = self._take_in(messages, cells, near_gps_s) if len(messages) > malformed else False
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
        cells, self._open, self._closed_gps_s = cells[:cut], cells[cut:], float(cells.gps_s[cut - 1])
        stated = cells.channel != UNKNOWN_CHANNEL
        self.channels[cells.sat[stated]] = cells.channel[stated]
        channel = np.where(stated, cells.channel, self.channels[cells.sat])
        wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz(cells.sat, cells.signal, channel)
        phase_cycles, lost_lock = self._continuity.follow(cells.gps_s, cells, cells.legacy, wavelength_m)
        labels = cells.sat.astype(np.int16), cells.signal.astype(np.int16), channel.astype(np.int8)
        return Observations(cells.gps_s, *labels, cells.code_m, phase_cycles, lost_lock)

    def learn_channels(self, orbits: Orbits) -> None:
        """Take the GLONASS channels that are still unknown from ephemerides heard elsewhere."""
        sat = orbits.glonass.sat[self.channels[orbits.glonass.sat] == UNKNOWN_CHANNEL]
        if len(sat):
            self.channels[sat] = orbits.glonass_channels(sat)

    def take_orbits(self) -> Orbits | None:
        """The ephemerides heard since the last call, if any are new."""
        records, self._records = self._records, []
        if not records:
            return None
        kepler = KeplerEphemerides.of([record for record in records if "sqrt_a" in record])
        return Orbits(
            kepler=kepler, glonass=GlonassEphemerides.of([record for record in records if "channel" in record])
        )

    def _take_in(self, messages: Messages, cells: Cells, near_gps_s: float) -> bool:
        """Add cells to the open epochs. Returns whether the last message ends its epoch."""
        gps_s, legacy, sound = message_times_s(messages, near_gps_s), messages.legacy > 0, messages.system > 0
        self.newest_gps_s = float(gps_s[sound][-1])
        if self.newest_gps_s < max(self._closed_gps_s, self._open.gps_s.max(initial=0)) - _CLOCK_RESET_S:
            self._open, self._closed_gps_s = self._open[:0], -np.inf  # the receiver's clock was set back
            self._msm_gps_s[:] = -np.inf
        self._msm_gps_s[messages.system[~legacy]] = gps_s[~legacy]
        wanted = sound & ~(legacy & (gps_s < self._msm_gps_s[messages.system] + _MSM_MEMORY_S))
        late = gps_s < self._closed_gps_s + _SAME_EPOCH_S
        if (wanted & late).any() and self._closed_by_flag:
            self._trust_end_flag = False  # it said that the epoch had ended, and then sent more
        wanted &= ~late

        columns = (getattr(cells, name) for name in vars(cells))
        timed = _TimedCells(*columns, gps_s[cells.message], legacy[cells.message])
        keep = wanted[cells.message] & (cells.signal > 0) & ~(np.isnan(cells.code_m) & np.isnan(cells.phase_m))
        self._open = _in_order(_TimedCells.concatenate([self._open, timed if keep.all() else timed[keep]]))
        return bool(self._trust_end_flag and wanted[-1] and not messages.more_follow[-1])

    def _read_rare(self, frames: Frames, now_gps_s: float) -> None:
        """pyrtcm is slow, and these messages repeat, so each is read once."""
        for row in np.flatnonzero(_IS_RARE[frames.table[:, 2]]):
            payload, number = frames.payload(row), int(frames.table[row, 2])
            # Message 1020 carries the time of its own sending, which changes when nothing else does.
            identity = (
                payload[:3] + payload[5:] + bytes([payload[4] & 1])
                if len(payload) > 5 and number == GLONASS_MESSAGE
                else payload
            )
            if identity in self._heard:
                continue
            if len(self._heard) > _REMEMBERED_MESSAGES or number not in EPHEMERIS_MESSAGES:
                kept = (one for one in self._heard if one[:2] != payload[:2])
                self._heard = set() if len(self._heard) > _REMEMBERED_MESSAGES else set(kept)
            self._heard.add(identity)
            try:
                self._read_one(number, payload, now_gps_s)
            except ValueError:
                self.counts["malformed"] += 1

    def _read_one(self, number: int, payload: bytes, now_gps_s: float) -> None:
        fields = read_fields(payload)
        if number in EPHEMERIS_MESSAGES:
            self._records.append(record := read_ephemeris(number, fields, now_gps_s))
            self.channels[record["sat"]] = record.get("channel", 0)
        elif number == 1033:
            self.station = replace(
                self.station, receiver=f"{read_text(fields, 'DF228')} {read_text(fields, 'DF230')}".strip()
            )
        else:
            position_m = np.array([fields["DF025"], fields["DF026"], fields["DF027"]])
            self.station = replace(self.station, position_m=position_m if position_m.any() else None)


def _in_order(cells: _TimedCells) -> _TimedCells:
    """By time, with tags a few milliseconds apart made one epoch, and each cell of an epoch once."""
    steps_s = np.diff(cells.gps_s, prepend=-np.inf)
    if (steps_s < 0).any():
        cells = cells[np.argsort(cells.gps_s, kind="stable")]
        steps_s = np.diff(cells.gps_s, prepend=-np.inf)
    begins = steps_s > _SAME_EPOCH_S
    epoch = np.cumsum(begins) - 1
    cells = replace(cells, gps_s=cells.gps_s[begins][epoch])
    keys = (epoch * SATELLITE_SLOTS + cells.sat) * 1000 + cells.signal
    order = np.argsort(2 * keys + cells.legacy, kind="stable")
    repeated = np.diff(keys[order], prepend=-1) == 0
    return cells[np.sort(order[~repeated])] if repeated.any() else cells
