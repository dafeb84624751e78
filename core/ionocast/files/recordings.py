"""Observation files of many stations and days, as one continuous record for each station."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date

import numpy as np

from ionocast.errors import InputError
from ionocast.files.heads import FileHead, OtherInputs, read_heads
from ionocast.files.opening import AnyPaths
from ionocast.files.sorting import by_station
from ionocast.files.station_files import StationFiles
from ionocast.gnss.observations import Recording, is_same_name, usual_name
from ionocast.gnss.signals import UNKNOWN_CHANNEL

__all__ = ["StationFiles", "find_stations", "in_turn", "read_recordings", "station_named", "station_names"]

_STRETCH_S = 300


def find_stations(paths: AnyPaths, date: date | None = None, known: OtherInputs | None = None) -> list[StationFiles]:
    """Sort files by station and time from their heads. A file that is of no use is named, and the rest go on."""
    known = known or OtherInputs()
    heads, channels = read_heads(paths, date, known), known.channels
    for head in heads:  # one station's GLONASS channels are all the others' too
        channels = np.where(channels == UNKNOWN_CHANNEL, head.channels, channels)
    known = replace(known, channels=channels)
    return [_station_files(name, own, date, known) for name, own in by_station(heads, known).items()]


def _station_files(name: str, heads: list[FileHead], date: date | None, known: OtherInputs) -> StationFiles:
    station = next((head.placed for head in heads if head.placed.position_m is not None), heads[0].placed)
    files = StationFiles(replace(station, name=name), date, deque((one.gps_s, one.path) for one in heads), known=known)
    for head in heads:
        files.account.note_signals(head.sample)
        files.heads[head.path] = replace(head, sample=head.sample[head.sample.gps_s == head.gps_s])
    return files


def station_named(stations: list[StationFiles], typed: str) -> str | None:
    """The station that a user means: in any letter case, by its code, or by a longer name that begins with that."""
    names = [one.station.name for one in stations]
    found = [name for name in names if usual_name(name).upper() == usual_name(typed).upper()]
    found = [typed] if typed in names else found or [name for name in names if is_same_name(name, typed)]
    return found[0] if len(found) == 1 else None


def station_names(stations: list[StationFiles], typed: Iterable[str]) -> list[str]:
    """The same for several. Raises InputError for one that is not there."""
    names = []
    for name in typed:
        if not (found := station_named(stations, name)):
            listed = ", ".join(one.station.name for one in stations)
            raise InputError(f"there is no station {name!r} among the observations: {listed}")
        names.append(found)
    return names


def read_recordings(paths: AnyPaths, until_gps_s: float | None = None, date: date | None = None) -> Iterator[Recording]:
    """All stations' observations, five minutes of each in turn."""
    yield from in_turn(find_stations(paths, date), until_gps_s)


def in_turn(stations: list[StationFiles], until_gps_s: float | None = None) -> Iterator[Recording]:
    """The same for stations already found."""
    held, until_gps_s = list[Recording](), np.inf if until_gps_s is None else until_gps_s
    while True:
        first_gps_s = min([files.next_gps_s for files in stations] + [part.observations.gps_s[0] for part in held])
        if first_gps_s == np.inf or first_gps_s > until_gps_s:
            return
        end_gps_s = (first_gps_s // _STRETCH_S + 1) * _STRETCH_S
        held += [part for files in stations for part in files.read(end_gps_s, until_gps_s)]
        for at, part in enumerate(held):
            if cut := int(part.observations.gps_s.searchsorted(end_gps_s)):
                yield Recording(part.station, part.observations[:cut])
                held[at] = Recording(part.station, part.observations[cut:])
        held = [part for part in held if len(part.observations)]
