"""RINEX 2, 3 and 4 observation files as arrays."""

import functools
import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.errors import InputError
from ionocast.formats.content import Content, FileKind
from ionocast.formats.fields import calendar_s
from ionocast.formats.rinex.header import ObservationHeader, describes_observations
from ionocast.formats.rinex.values import line_starts, read_values
from ionocast.gnss.observations import Observations, Recording, merged, without_repeats
from ionocast.gnss.satellites import SYSTEM_LETTERS, System, system_of
from ionocast.gnss.time import BEIDOU_LAG_S, from_utc, to_calendar

SignalFilter = Callable[[int, int], bool]
"""Whether a system's signal is wanted."""

_EPOCH_2 = re.compile(r"(.{26})  ([0-6 ])([ \d]{2}\d)")
_EPOCH_3 = re.compile(r">(.{28})  ([0-6 ])([ \d]{2}\d)|> *(\d{4}(?: +[\d.]+){5}) +([0-6]) +(\d+)")
_VALUES = re.compile(r"(?: {16})*[ \d-]{10}\.\d{3}")
_HEADER_END = re.compile(rb"END OF HEADER(?!.*COMMENT)")
_STRAY_S = 3600.0
_SYSTEM_OF = np.zeros(256, np.int16)
_SYSTEM_OF[list(f" {SYSTEM_LETTERS}".encode())] = System.GPS, *System
_log = logging.getLogger(__name__)


def whole_recording(content: Content, wanted: SignalFilter | None = None) -> Recording:
    """A whole file. Where event records change the station, it is described as it was last."""
    parts = list(parse_observations(content, wanted))
    return Recording(parts[-1].station, merged([part.observations for part in parts]))


def stated_channels(content: Content) -> IntArray:
    """The GLONASS channels in a file's first header, by satellite."""
    header, end = ObservationHeader(), _HEADER_END.search(content.data)
    header.apply(line for line in content.data[: end and end.start()].decode("latin-1").split("\n") if "FRQ #" in line)
    return header.channels_by_satellite()


def parse_observations(content: Content, wanted: SignalFilter | None = None, warn: bool = True) -> Iterator[Recording]:
    """One recording for each stretch with an unchanged header. Damaged and cut-off epochs are left out."""
    content.expect("RINEX observations", FileKind.OBSERVATIONS)
    reader = _Reader(content, wanted)
    yield from reader.recordings()
    if warn and reader.damaged_lines:
        first = min(reader.damaged_lines) + 1
        _log.warning("%s: cut-off or damaged epochs are left out, the first at line %d", content.path, first)
    if warn and reader.unreadable:
        _log.warning("%s: %d values are not numbers and are left out", content.path, reader.unreadable)


@dataclass
class _Epochs:
    time_s: list[float] = field(default_factory=list)
    first_line: list[int] = field(default_factory=list)
    count: list[int] = field(default_factory=list)
    power_failed: list[bool] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # RINEX 2 lists the satellites in the epoch's own lines


class _Reader:
    def __init__(self, content: Content, wanted: SignalFilter | None) -> None:
        self._path, self._wanted = content.path, wanted
        self._data = content.data if content.data.endswith(b"\n") else content.data + b"\n"
        self._text = np.frombuffer(self._data, np.uint8)
        self._starts = line_starts(self._text)
        self._lines = len(self._starts) - 1
        self._unfinished = not content.data.endswith(b"\n")
        self._header = ObservationHeader()
        self.damaged_lines: list[int] = []
        self.unreadable = 0

    def _line(self, number: int) -> str:
        return self._data[self._starts[number] : self._starts[number + 1] - 1].decode("latin-1")

    def recordings(self) -> Iterator[Recording]:
        header = self._header
        at = self._after_header(0)
        if not at:
            raise InputError(f"{self._path}: its header has no END OF HEADER line")
        header.apply(map(self._line, range(at)))
        if not header.signal_fields():
            raise InputError(f"{self._path}: its header lists no code or phase among the observation types")
        # A last line that stops inside a value was cut off. One that merely lacks its line end was not.
        if self._unfinished and self._lines > at:
            last = self._line(self._lines - 1)
            if len(last[3 * (header.version >= 3) :]) % 16 not in (0, 14, 15) and "COMMENT" not in last:
                self._lines -= 1
                self.damaged_lines.append(self._lines)
        epochs = _Epochs()
        while at < self._lines:
            at, changes = self._record(at, epochs)
            if any(map(describes_observations, changes)):
                if epochs.count:
                    yield self._recording(epochs)
                header.apply(changes)
                epochs = _Epochs()
        yield self._recording(epochs)

    def _after_header(self, at: int) -> int:
        """The line after the header that begins at a line, or 0."""
        end = _HEADER_END.search(self._data, int(self._starts[at]))
        return int(np.searchsorted(self._starts, end.start(), "right")) if end else 0

    @property
    def _lines_per_satellite(self) -> int:
        return 1 if self._header.version >= 3 else -(-len(self._header.types.get(" ", [])) // 5)

    def _record(self, at: int, epochs: _Epochs) -> tuple[int, list[str]]:
        """Read the record at a line. Returns the line after it, and the header lines if it is an event."""
        line, modern = self._line(at), self._header.version >= 3
        try:
            if not (match := (_EPOCH_3 if modern else _EPOCH_2).match(line)):
                raise ValueError("not the first line of a record")
            date, flag, count_text = filter(None, match.groups())
            count = int(count_text)
            if flag in "2345":
                return at + 1 + count, [self._line(n) for n in range(at + 1, min(at + 1 + count, self._lines))]
            first = at + (1 if modern else max(1, -(-count // 12)))
            after = first + count * self._lines_per_satellite
            if flag == "6":
                return after, []
            time_s = calendar_s(date)
            if not self._is_whole(first, after):
                raise ValueError("the epoch has lost or gained lines")
        except ValueError:
            if "RINEX VERSION / TYPE" in line:  # of a file that was appended to this one
                after = self._after_header(at) or self._lines
                return after, [self._line(n) for n in range(at, after)]
            self.damaged_lines += [at] * bool(line.strip())
            return at + 1, []
        if not modern:
            epochs.names.append("".join(self._line(n)[32:68].ljust(36) for n in range(at, first))[: 3 * count])
        epochs.time_s.append(time_s)
        epochs.first_line.append(first)
        epochs.count.append(count)
        epochs.power_failed.append(flag == "1")
        return after, []

    def _is_whole(self, first: int, after: int) -> bool:
        """Whether the lines are one epoch's values, so that none can be taken for another satellite's."""
        if after > self._lines:
            return False
        if self._header.version >= 3:
            return self._data.find(b">", self._starts[first], self._starts[after]) < 0
        spills = after < self._lines and _VALUES.match(self._line(after))
        return not spills and self._times_before[after] == self._times_before[first]

    @functools.cached_property
    def _times_before(self) -> IntArray:
        """For each line, how many earlier ones have a point in the column where only a RINEX 2 epoch line has one."""
        timed = (np.diff(self._starts) > 26) & (self._text.take(self._starts[:-1] + 18, mode="clip") == ord("."))
        return np.append(0, np.cumsum(timed))

    def _recording(self, epochs: _Epochs) -> Recording:
        header, counts = self._header, np.array(epochs.count, int)
        epoch = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(epoch)) - (np.cumsum(counts) - counts)[epoch]
        first_line = np.array(epochs.first_line, int)[epoch] + place * self._lines_per_satellite
        if header.version >= 3:
            names, shape = self._text.take(self._starts[first_line, None] + np.arange(3), mode="clip"), (3, 999)
        else:
            names, shape = np.frombuffer("".join(epochs.names).encode("latin-1"), np.uint8).reshape(-1, 3), (0, 5)
        sat = _satellites(names)
        fields = [row for row in header.signal_fields() if not self._wanted or self._wanted(row[0], row[1])]
        layout = np.array(fields, float).reshape(-1, 6)
        most = np.bincount(layout[:, 0].astype(int), minlength=len(System) + 1)[system_of(sat)].sum()
        columns = [np.empty(most, dtype) for dtype in (np.int64, np.int16, float, float, bool)]
        rows, unreadable = read_values(self._text, self._starts, first_line, sat, *shape, layout, *columns)
        self.unreadable += unreadable
        record, signal, code_m, phase_cycles, lost_lock = (column[:rows] for column in columns)

        gps_s = _gps_s(np.array(epochs.time_s), header)
        epoch, sat = epoch[record], sat[record]
        lost_lock |= np.array(epochs.power_failed, bool)[epoch]
        channel = header.channels_by_satellite()[sat]
        observations = Observations(gps_s[epoch], sat, signal, channel, code_m, phase_cycles, lost_lock)
        if (np.diff(gps_s) <= 0).any():  # epochs in pieces, files joined in any order, or a damaged date
            stray = _strays(gps_s)
            self.damaged_lines += (np.array(epochs.first_line)[stray] - 1).tolist()
            observations = without_repeats(observations[~stray[epoch]])
        elif len({row[:2] for row in fields}) < len(fields):  # RINEX 2.12 has two names for some signals
            observations = without_repeats(observations)
        return Recording(header.station(self._path.name[:4]), observations)


def _gps_s(time_s: FloatArray, header: ObservationHeader) -> FloatArray:
    if header.time_system in ("GLO", "UTC"):
        return np.array([from_utc(to_calendar(utc_s), header.leap_s) for utc_s in time_s])
    return time_s + BEIDOU_LAG_S * (header.time_system == "BDT")


def _strays(gps_s: FloatArray) -> BoolArray:
    """Epochs that are far from their two neighbours, which are close to each other."""
    stray = np.zeros(len(gps_s), bool)
    stray[1:-1] = (abs(gps_s[1:-1] - gps_s[:-2]) > _STRAY_S) & (abs(gps_s[2:] - gps_s[:-2]) < _STRAY_S / 2)
    return stray


def _satellites(names: IntArray) -> IntArray:
    """The numbers of three-character names; 0 for one that names no satellite."""
    digits = np.where(names[:, 1:] == ord(" "), 0, names[:, 1:].astype(np.int16) - ord("0"))
    number, system = 10 * digits[:, 0] + digits[:, 1], _SYSTEM_OF[names[:, 0]]
    named = ((digits >= 0) & (digits <= 9)).all(1) & (number > 0) & (system > 0)
    return np.where(named, 100 * system + number, 0).astype(np.int16)
