"""Writing RINEX 3.04 observation files: a header, then the records of one stretch after another."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.observations import Observations, Recording, Station
from ionocast.gnss.satellites import SATELLITE_SLOTS, System, satellite_name, system_of
from ionocast.gnss.signals import signal_name
from ionocast.gnss.time import to_calendar

Signals = Mapping[System, Sequence[int]]  # each signal has a code and a phase column

_VALUE_WIDTH = 14  # F14.3, followed by the loss-of-lock and signal-strength digits
_FIELD_WIDTH = 16
_TYPES_PER_LINE, _CHANNELS_PER_LINE = 13, 8
_EPOCHS_AT_ONCE = 1000
_BLANK = ord(" ")


def header_line(text: str, label: str) -> str:
    """A line of any RINEX header."""
    return f"{text:<60.60}{label}\n"


def header_start(kind: str, gps_s: float, comment: str) -> str:
    """The first lines of a mixed file. It is dated by its data, so that the same data give the same bytes."""
    return (
        header_line(f"{3.04:9.2f}{'':11}{kind:<20}M", "RINEX VERSION / TYPE")
        + header_line(f"{'ionocast':<40}{to_calendar(gps_s):%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE")
        + "".join(header_line(line, "COMMENT") for line in comment.splitlines())
    )


def observation_file(
    recording: Recording, interval_s: float, comment: str, texts: Mapping[str, str]
) -> Iterator[bytes]:
    """A whole file, in pieces, with every signal that the recording has."""
    observed = recording.observations
    system, glonass = system_of(observed.sat), observed[system_of(observed.sat) == System.GLONASS]
    signals = {System(one): np.unique(observed.signal[system == one]).tolist() for one in np.unique(system).tolist()}
    sats, rows = np.unique(glonass.sat, return_index=True)
    channels = dict(zip(sats.tolist(), glonass.channel[rows].tolist(), strict=True))
    yield observation_header(recording.station, signals, channels, observed.gps_s[0], interval_s, comment, texts)
    starts = np.unique(observed.gps_s, return_index=True)[1][::_EPOCHS_AT_ONCE]
    for first, last in itertools.pairwise([*starts, len(observed)]):
        yield observation_records(observed[first:last], signals)


def observation_header(
    station: Station,
    signals: Signals,
    channels: Mapping[int, int],
    first_gps_s: float,
    interval_s: float,
    comment: str,
    texts: Mapping[str, str] | None = None,
) -> bytes:
    """The header. `channels` gives each GLONASS satellite's frequency channel; `texts` replace lines by label."""
    position_m = np.zeros(3) if station.position_m is None else station.position_m
    first = to_calendar(first_gps_s)
    calendar = "".join(f"{part:6d}" for part in first.timetuple()[:5])
    lines = [
        (station.name, "MARKER NAME"),
        ("GEODETIC", "MARKER TYPE"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}{station.receiver:<20.20}", "REC # / TYPE / VERS"),
        ("", "ANT # / TYPE"),
        ("".join(f"{axis_m:14.4f}" for axis_m in position_m), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
    ]
    for system, own in signals.items():
        types = [f" {kind}{signal_name(signal)}" for signal in own for kind in "CL"]
        for at in range(0, len(types), _TYPES_PER_LINE):
            start = "" if at else f"{system.letter}  {len(types):3d}"
            lines.append((f"{start:6}{''.join(types[at : at + _TYPES_PER_LINE])}", "SYS / # / OBS TYPES"))
    lines += [(system.letter, "SYS / PHASE SHIFT") for system in signals]
    slots = [f"{satellite_name(sat)} {channel:2d} " for sat, channel in channels.items()]
    for at in range(0, len(slots), _CHANNELS_PER_LINE):
        count = "" if at else len(slots)
        lines.append((f"{count:>3} {''.join(slots[at : at + _CHANNELS_PER_LINE])}", "GLONASS SLOT / FRQ #"))
    lines += [
        ("", "GLONASS COD/PHS/BIS"),
        (f"{interval_s:10.3f}", "INTERVAL"),
        (f"{calendar}{first.second + first.microsecond / 1e6:13.7f}     GPS", "TIME OF FIRST OBS"),
        ("", "END OF HEADER"),
    ]
    text = header_start("OBSERVATION DATA", first_gps_s, comment) + "".join(
        header_line((texts or {}).get(label, own), label) for own, label in lines
    )
    return text.encode("ascii", "replace")


def observation_records(observations: Observations, signals: Signals) -> bytes:
    """Whole epochs. Signals that the header does not list are left out."""
    places = np.full((len(System) + 1, 1000), -1)
    for system, own in signals.items():
        places[system, list(own)] = range(len(own))
    observations = observations[places[system_of(observations.sat), observations.signal] >= 0]
    place = places[system_of(observations.sat), observations.signal]
    epochs_s, epoch = np.unique(observations.gps_s, return_inverse=True)
    cells, line = np.unique(epoch * SATELLITE_SLOTS + observations.sat, return_inverse=True)

    fields = np.full((len(cells), places.max() + 1, 2, _FIELD_WIDTH), _BLANK, np.uint8)
    fields[line, place, 0, :_VALUE_WIDTH] = _fixed_point(observations.code_m)
    fields[line, place, 1, :_VALUE_WIDTH] = _fixed_point(observations.phase_cycles)
    fields[line, place, 1, _VALUE_WIDTH] = np.where(observations.lost_lock, ord("1"), _BLANK)
    sats, which = np.unique(cells % SATELLITE_SLOTS, return_inverse=True)
    names = np.array([satellite_name(sat) for sat in sats], "S3").view(np.uint8).reshape(-1, 3)[which]
    values = fields.reshape(len(cells), np.prod(fields.shape[1:]))
    lines = np.hstack([names, values, np.full((len(cells), 1), ord("\n"), np.uint8)])

    edges = np.searchsorted(cells, SATELLITE_SLOTS * np.arange(len(epochs_s) + 1))
    return b"".join(
        _epoch_line(gps_s, last - first) + lines[first:last].tobytes()
        for gps_s, first, last in zip(epochs_s, edges[:-1], edges[1:], strict=True)
    )


def _epoch_line(gps_s: float, satellites: int) -> bytes:
    moment = to_calendar(gps_s)
    return f"> {moment:%Y %m %d %H %M}{moment.second + moment.microsecond / 1e6:11.7f}  0{satellites:3d}\n".encode()


def _fixed_point(values: FloatArray) -> IntArray:
    """The characters of F14.3 for each value; blanks for NaN and for what does not fit."""
    fits = np.abs(values) < 1e9 - 1
    left = np.rint(np.where(fits, np.abs(values), 0) * 1000).astype(np.int64)
    sign = np.where(values < 0, ord("-"), _BLANK).astype(np.uint8)
    text = np.full((_VALUE_WIDTH, len(values)), ord("."), np.uint8)
    point = _VALUE_WIDTH - 4
    for column in reversed(range(_VALUE_WIDTH)):
        if column != point:
            is_digit = (left > 0) | (column >= point - 1)
            text[column] = np.where(is_digit, ord("0") + left % 10, sign)
            sign[~is_digit] = _BLANK
            left //= 10
    text[:, ~fits] = _BLANK
    return text.T
