"""Recorded RTCM streams, with or without the caster's reply around them."""

import itertools
import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time

import numpy as np

from ionocast.errors import InputError
from ionocast.formats.content import Content
from ionocast.formats.ntrip.client import recorded_body
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.formats.rtcm.ephemerides import stated_time_s
from ionocast.formats.rtcm.frames import Frames, split_frames
from ionocast.formats.rtcm.tables import read_fields
from ionocast.formats.rtcm.times import stated_gps_s
from ionocast.gnss.observations import Observations, Recording, usual_name
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import from_calendar, nearest, to_iso

_PIECE_BYTES = 1 << 15  # short enough that it spans less than half a week
# GPS counts only 1,024 weeks. These are the middles of the 19.6 years that are assumed where nothing else tells.
_MSM_ERA_S, _LEGACY_ERA_S = from_calendar(datetime(2021, 10, 1)), from_calendar(datetime(2018, 10, 1))
_log = logging.getLogger(__name__)


class NoDateError(InputError):
    """A recording that states no week."""


@dataclass(frozen=True, eq=False)
class RtcmRecording:
    """All that a recording holds."""

    recording: Recording
    orbits: Orbits
    counts: Counter[str]


def parse_rtcm(content: Content, date: date | None = None) -> RtcmRecording:
    """The week comes from message 1013, else from `date`, the day on which it begins, else from the ephemerides."""
    data = recorded_body(content.data)
    frames = split_frames(data)
    near_gps_s = _start_gps_s(content, frames, date)
    decoder, epochs, orbits = StreamDecoder(usual_name(content.path.name.split(".")[0]), trust_end_flag=False), [], []
    for start in range(0, len(data), _PIECE_BYTES):
        piece, final = data[start : start + _PIECE_BYTES], start + _PIECE_BYTES >= len(data)
        epochs.append(decoder.feed(piece, decoder.newest_gps_s or near_gps_s, final=final))
        orbits.append(decoder.take_orbits())
    observations = Observations.concatenate(epochs)
    if (np.diff(observations.gps_s) < 0).any():
        observations = observations[np.argsort(observations.gps_s, kind="stable")]
    return RtcmRecording(Recording(decoder.station, observations), Orbits.merge(filter(None, orbits)), decoder.counts)


def _start_gps_s(content: Content, frames: Frames, day: date | None) -> float:
    if stated_s := stated_gps_s(frames):
        return stated_s
    return from_calendar(datetime.combine(day, time(12))) if day else _ephemeris_time_s(content, frames)


def _ephemeris_time_s(content: Content, frames: Frames) -> float:
    """The median of the first reference times: some receivers repeat ephemerides that are weeks old."""
    numbers = frames.numbers
    era_s = _MSM_ERA_S if ((numbers > 1070) & (numbers < 1140)).any() else _LEGACY_ERA_S
    for kinds in ((1042, 1045, 1046), (1019, 1044)):
        times_s = []
        for number, payload in itertools.islice(frames.messages(np.isin(numbers, kinds)), 25):
            with suppress(ValueError):
                stated_s, period_s = stated_time_s(number, read_fields(payload))
                times_s.append(nearest(stated_s, era_s, period_s))
        if times_s:
            gps_s = sorted(times_s)[len(times_s) // 2]
            if 1019 in kinds:
                _log.warning(
                    "%s gives only a GPS week count, taken as %s: --date overrides it", content.path, to_iso(gps_s)[:10]
                )
            return gps_s
    raise NoDateError(f"{content.path}: the recording states no week: give the day on which it begins with --date")
