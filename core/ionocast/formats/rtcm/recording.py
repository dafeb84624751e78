"""Recorded RTCM streams, with or without the caster's reply around them."""

import itertools
import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time

import numpy as np

from ionocast.arrays import IntArray
from ionocast.errors import InputError
from ionocast.formats.content import Content
from ionocast.formats.ntrip.client import recorded_body
from ionocast.formats.rtcm.cells import decode_cells
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.formats.rtcm.ephemerides import stated_time_s
from ionocast.formats.rtcm.frames import Frames, split_frames
from ionocast.formats.rtcm.tables import read_fields
from ionocast.formats.rtcm.times import message_times_s, stated_gps_s
from ionocast.gnss.observations import Observations, Recording, usual_name
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.signals import UNKNOWN_CHANNEL
from ionocast.gnss.time import DAY_S, ERA_S, from_calendar, nearest, to_iso

_PIECE_BYTES = 1 << 15  # short enough that it spans less than half a week
# GPS counts only 1,024 weeks. These are the middles of the 19.6 years that are assumed where nothing else tells.
_MSM_ERA_S, _LEGACY_ERA_S = from_calendar(datetime(2021, 10, 1)), from_calendar(datetime(2018, 10, 1))
_LONG_COUNTS, _SHORT_COUNTS = (1042, 1045, 1046), (1019, 1044)  # ephemerides, by how soon their week count wraps
_YEAR_S = 366 * DAY_S
_log = logging.getLogger(__name__)


class NoDateError(InputError):
    """A recording that states no week."""


@dataclass(frozen=True, eq=False)
class StreamHints:
    """What other inputs know that a recording may not state."""

    orbits: Orbits | None = None
    channels: IntArray | None = None  # of GLONASS, by satellite
    leap_s: int | None = None


@dataclass(frozen=True, eq=False)
class RtcmRecording:
    """All that a recording holds."""

    recording: Recording
    orbits: Orbits
    counts: Counter[str]
    states_its_date: bool = False
    channels: IntArray = field(default_factory=lambda: np.empty(0, np.int8))  # of GLONASS, by satellite


def parse_rtcm(
    content: Content, date: date | None = None, hints: StreamHints | None = None, *, warn: bool = True
) -> RtcmRecording:
    """The week comes from message 1013, else from `date`, the day on which it begins, else from the ephemerides."""
    data, hints = recorded_body(content.data), hints or StreamHints()
    near_gps_s = _first_tag_gps_s(data, _start_gps_s(content, split_frames(data), date, warn))
    name = usual_name(content.path.name.split(".")[0])
    decoder, observations, orbits = _decoded(name, data, near_gps_s, hints)
    if (decoder.channels[observations.sat[observations.channel == UNKNOWN_CHANNEL]] != UNKNOWN_CHANNEL).any():
        # The stream told some GLONASS channels only after it had begun
        decoder, observations, orbits = _decoded(name, data, near_gps_s, replace(hints, channels=decoder.channels))
    for notice in decoder.take_notices() if warn else ():
        _log.warning("%s: %s", content.path, notice)
    if (np.diff(observations.gps_s) < 0).any():
        observations = observations[np.argsort(observations.gps_s, kind="stable")]
    recording = Recording(decoder.station, observations)
    return RtcmRecording(recording, orbits, decoder.counts, decoder.states_its_date, decoder.channels)


def _decoded(
    name: str, data: bytes, near_gps_s: float, hints: StreamHints
) -> tuple[StreamDecoder, Observations, Orbits]:
    decoder, epochs, orbits = StreamDecoder(name, trust_end_flag=False), [], []
    decoder.leap.configured_s = hints.leap_s
    if hints.channels is not None:
        decoder.channels[:] = hints.channels
    if hints.orbits and len(hints.orbits.glonass):
        slots = np.arange(len(decoder.channels))
        decoder.channels = hints.orbits.channels_at(slots, np.full(len(slots), near_gps_s), decoder.channels)
        decoder.learn_channels(hints.orbits.around(near_gps_s, DAY_S))
    for start in range(0, len(data), _PIECE_BYTES):
        piece, final = data[start : start + _PIECE_BYTES], start + _PIECE_BYTES >= len(data)
        epochs.append(decoder.feed(piece, decoder.newest_gps_s or near_gps_s, final=final))
        orbits.append(decoder.take_orbits())
    return decoder, Observations.concatenate(epochs), Orbits.merge(filter(None, orbits))


def _first_tag_gps_s(data: bytes, near_gps_s: float) -> float:
    """So that a recording which begins half a week from the expected time is not torn in two."""
    for start in range(0, len(data), _PIECE_BYTES):
        if len(messages := decode_cells(split_frames(data[start : start + _PIECE_BYTES]))[0]):
            return float(np.quantile(message_times_s(messages, near_gps_s), 0.5, method="lower"))
    return near_gps_s


def _start_gps_s(content: Content, frames: Frames, day: date | None, warn: bool) -> float:
    noon_gps_s = from_calendar(datetime.combine(day, time(12))) if day else None
    if stated_s := stated_gps_s(frames):
        # Old firmware counts its weeks from the wrong era
        known_s = noon_gps_s or _ephemeris_time_s(frames, _LONG_COUNTS) or stated_s
        era_s = nearest(stated_s, known_s, ERA_S)
        return era_s if abs(era_s - known_s) < _YEAR_S else stated_s
    if gps_s := noon_gps_s or _ephemeris_time_s(frames, _LONG_COUNTS):
        return gps_s
    if not (gps_s := _ephemeris_time_s(frames, _SHORT_COUNTS)):
        raise NoDateError(f"{content.path}: the recording states no week: give the day on which it begins with --date")
    if warn:
        _log.warning(
            "%s gives only a GPS week count, taken as %s: --date overrides it", content.path, to_iso(gps_s)[:10]
        )
    return gps_s


def _ephemeris_time_s(frames: Frames, kinds: tuple[int, ...]) -> float | None:
    """The median of the first reference times: some receivers repeat ephemerides that are weeks old."""
    numbers, times_s = frames.numbers, []
    era_s = _MSM_ERA_S if ((numbers > 1070) & (numbers < 1140)).any() else _LEGACY_ERA_S
    for number, payload in itertools.islice(frames.messages(np.isin(numbers, kinds)), 25):
        with suppress(ValueError):
            stated_s, period_s = stated_time_s(number, read_fields(payload))
            times_s.append(nearest(stated_s, era_s, period_s))
    return sorted(times_s)[len(times_s) // 2] if times_s else None
