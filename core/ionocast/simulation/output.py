"""A generator's observations as files, written stretch by stretch."""

import gzip
from collections.abc import Callable, Collection, Iterator
from enum import StrEnum
from pathlib import Path

import numpy as np

from ionocast.errors import InputError
from ionocast.formats.rinex.navigation_writer import navigation_file
from ionocast.formats.rinex.observation_writer import observation_header, observation_records
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.formats.rtcm.ephemerides import write_ephemerides
from ionocast.formats.rtcm.times import time_message
from ionocast.gnss.ephemerides import NO_RECORD
from ionocast.gnss.observations import Observations, Recording
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, system_of
from ionocast.simulation.generator import Generator
from ionocast.simulation.hardware import Transmitters
from ionocast.simulation.network import markers_csv
from ionocast.simulation.truth_table import HEADER, TruthTable

COMMENT = "SIMULATED: NO RECEIVER OBSERVED THESE DATA"
_EPOCHS_AT_ONCE, _LONGEST_STRETCH_S = 120, 3600.0

_Encoder = Callable[[Observations], bytes]


class FileFormat(StrEnum):
    """How observations are written."""

    RINEX = "rinex"
    RTCM = "rtcm"


def write_network(
    folder: Path,
    generator: Generator,
    users: Collection[str],
    start_gps_s: float,
    end_gps_s: float,
    file_format: FileFormat,
) -> Iterator[float]:
    """Write obs/, users/, stations.csv and the truth, yielding the share done. With no users it is everyone's."""
    encoders: dict[str, _Encoder] = {}
    table, judged = TruthTable(), generator.only(users) if users else generator
    suffix, start = {FileFormat.RINEX: (".rnx", _start_rinex), FileFormat.RTCM: (".rtcm3", _start_rtcm)}[file_format]
    stretch_s = min(_EPOCHS_AT_ONCE * generator.interval_s, _LONGEST_STRETCH_S)
    truth = bytearray(HEADER.encode())
    for first_s in np.arange(start_gps_s, end_gps_s, stretch_s).tolist():
        span = first_s, min(first_s + stretch_s, end_gps_s)
        lead = _ephemeris_frames(generator.orbits(*span), *span) if file_format is FileFormat.RTCM else b""
        for recording in generator.recordings(*span):
            if len(recording.observations):
                name = recording.station.name
                path = folder / ("users" if name in users else "obs") / (name + suffix)
                if name not in encoders:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    head, encoders[name] = start(generator, recording)
                    path.write_bytes(head)
                _append(path, lead + encoders[name](recording.observations))
        if encoders:
            truth += table.rows(judged.truth(*span)).encode()
            _append(folder / "truth.csv.gz", gzip.compress(truth, 3, mtime=0))
            truth.clear()
        yield (span[1] - start_gps_s) / (end_gps_s - start_gps_s)
    if not encoders:
        raise InputError(
            "nothing to write: the orbits and the ionosphere cover no ray at those sites, times and systems"
        )
    (folder / "stations.csv").write_bytes(markers_csv(generator.stations))


def write_navigation(folder: Path, generator: Generator, start_gps_s: float, end_gps_s: float) -> None:
    """Write the broadcast records of a span into orbits/."""
    (folder / "orbits").mkdir(parents=True, exist_ok=True)
    data = navigation_file(generator.orbits(start_gps_s, end_gps_s), start_gps_s, COMMENT)
    (folder / "orbits" / "navigation.rnx").write_bytes(data)


def _append(path: Path, data: bytes) -> None:
    """Files are not held open: a network may have more stations than a process may have files."""
    with path.open("ab") as stream:
        stream.write(data)


def _start_rinex(generator: Generator, first: Recording) -> tuple[bytes, _Encoder]:
    first_s = float(first.observations.gps_s[0])
    sending = Transmitters.of(generator.orbits(first_s, first_s), generator.systems)
    signals = {
        System(system_of(sat)): pair for sat, pair in zip(sending.sat.tolist(), sending.signal.tolist(), strict=True)
    }
    glonass = sending[system_of(sending.sat) == System.GLONASS]
    channels = dict(zip(glonass.sat.tolist(), glonass.channel.tolist(), strict=True))
    header = observation_header(first.station, signals, channels, first_s, generator.interval_s, COMMENT)
    return header, lambda observations: observation_records(observations, signals)


def _start_rtcm(generator: Generator, first: Recording) -> tuple[bytes, _Encoder]:
    return time_message(float(first.observations.gps_s[0])), StationEncoder(first.station).encode


def _ephemeris_frames(orbits: Orbits, start_gps_s: float, end_gps_s: float) -> bytes:
    """The broadcast records that serve a stretch, so that each recording can be used alone."""
    times_s = np.linspace(start_gps_s - 1, end_gps_s, 6)
    sat, gps_s = orbits.satellites.repeat(len(times_s)), np.tile(times_s, len(orbits.satellites))
    kepler, glonass = (np.setdiff1d(table.choose(sat, gps_s), [NO_RECORD]) for table in (orbits.kepler, orbits.glonass))
    return b"".join(write_ephemerides(Orbits(kepler=orbits.kepler[kepler], glonass=orbits.glonass[glonass])))
