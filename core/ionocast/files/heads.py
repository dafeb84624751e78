"""What the start of an observation file says of its station and its time, and what the other inputs add to that."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.errors import InputError
from ionocast.files.opening import AnyPaths, as_paths, list_files, open_file
from ionocast.files.rtcm_days import RecordingDays, natural_order
from ionocast.formats.content import Content, FileKind
from ionocast.formats.rinex.observations import parse_observations, stated_channels
from ionocast.gnss.markers import Markers
from ionocast.gnss.observations import Observations, Recording, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.signals import UNKNOWN_CHANNEL
from ionocast.tec.pairs import is_used

_SAMPLED_EPOCHS = 10
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class OtherInputs:
    """What an observation file may lack, or have wrong."""

    orbits: Orbits | None = None
    markers: Markers = field(default_factory=Markers)
    positions_m: Mapping[str, FloatArray] = field(default_factory=dict)  # configured; these overrule the files
    physical: frozenset[str] = frozenset()  # stations that are so, whatever their files say
    channels: IntArray = field(default_factory=lambda: np.full(SATELLITE_SLOTS, UNKNOWN_CHANNEL, np.int8))
    leap_s: int | None = None
    locate: Callable[[Observations], FloatArray | None] = lambda _: None  # a rough position from the code


@dataclass(frozen=True, eq=False)
class FileHead:
    """One file, before it is read in full."""

    path: Path
    kind: FileKind
    date: date | None  # on which it begins, for RTCM that states no week
    station: Station  # as stated
    sample: Observations  # a few of its first epochs, with every signal
    channels: IntArray  # of GLONASS, by satellite
    position_m: FloatArray | None = None  # to use in place of the stated one

    @property
    def gps_s(self) -> float:
        """Its first epoch."""
        return float(self.sample.gps_s[0])

    @property
    def placed(self) -> Station:
        """The station, where it is believed to be."""
        return self.station if self.position_m is None else replace(self.station, position_m=self.position_m)


def parse_recordings(
    content: Content, date: date | None = None, *, whole: bool = True, known: OtherInputs | None = None
) -> list[Recording]:
    """The signals that make TEC, from RINEX or RTCM. `whole` is false for the mere head of a file."""
    content.expect("observations", FileKind.OBSERVATIONS, FileKind.RTCM)
    if content.kind == FileKind.RTCM:
        from ionocast.formats.rtcm.recording import StreamHints, parse_rtcm

        hints = StreamHints(known.orbits, known.channels, known.leap_s) if known else None
        return [parse_rtcm(content if whole else open_file(content.path), date, hints).recording]
    parts = list(parse_observations(content, is_used, warn=whole))
    return [_with_channels(part, known.channels) for part in parts] if known else parts


def _with_channels(part: Recording, channels: IntArray) -> Recording:
    observed = part.observations
    channel = np.where(observed.channel == UNKNOWN_CHANNEL, channels[observed.sat], observed.channel)
    return Recording(part.station, replace(observed, channel=channel))


def read_heads(paths: AnyPaths, date: date | None, known: OtherInputs) -> list[FileHead]:
    """In time order. A file that is of no use is named, and the rest go on."""
    paths, heads, problems, days = as_paths(paths), [], [], RecordingDays(date, known.leap_s)
    for path, named in sorted(list_files(paths), key=lambda listed: natural_order(listed[0])):
        try:
            start = open_file(path, head_only=True)
            if named or start.kind in (FileKind.OBSERVATIONS, FileKind.RTCM, FileKind.UNKNOWN):
                heads.append(_head(start, days))
        except InputError as error:
            problems.append(str(error))
    if not heads:
        raise InputError("\n".join(problems[:10]) or f"no observation files were found in {', '.join(map(str, paths))}")
    for problem in problems:
        _log.warning("%s", problem)
    return sorted(heads, key=lambda head: head.gps_s)


def _head(start: Content, days: RecordingDays) -> FileHead:
    start.expect("observations", FileKind.OBSERVATIONS, FileKind.RTCM)
    if start.kind == FileKind.RTCM:
        whole, day = days.parse(open_file(start.path), warn=False)
        parts, channels = [whole.recording], whole.channels
    else:
        parts, day, channels = list(parse_observations(start, warn=False)), None, stated_channels(start)
    for part in parts:
        if len(observed := part.observations):
            epochs_s = np.unique(observed.gps_s)
            sampled_s = epochs_s[:: -(-len(epochs_s) // _SAMPLED_EPOCHS)]
            return FileHead(
                start.path, start.kind, day, part.station, observed[np.isin(observed.gps_s, sampled_s)], channels
            )
    raise InputError(f"{start.path}: it begins with no observations of GPS, GLONASS, Galileo, BeiDou or QZSS")
