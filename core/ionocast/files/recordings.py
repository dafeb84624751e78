"""Observation files of many stations and days, as one continuous record for each station."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionocast.errors import InputError
from ionocast.files.opening import AnyPaths, as_paths, list_files, open_file, usable_or_warn
from ionocast.formats.content import Content, FileKind
from ionocast.formats.rinex.observations import parse_observations
from ionocast.gnss.observations import Recording, Station, usual_name
from ionocast.tec.pairs import is_used

_SAME_SITE_M, _SAME_ANTENNA_M = 1000.0, 0.05
_STRETCH_S = 300
_log = logging.getLogger(__name__)


def parse_recordings(content: Content, date: date | None = None, *, whole: bool = True) -> list[Recording]:
    """The signals that make TEC, from RINEX or RTCM. `whole` is false for the mere head of a file."""
    content.expect("observations", FileKind.OBSERVATIONS, FileKind.RTCM)
    if content.kind == FileKind.RTCM:
        from ionocast.formats.rtcm.recording import parse_rtcm

        return [parse_rtcm(content if whole else open_file(content.path), date).recording]
    return list(parse_observations(content, is_used, warn=whole))


@dataclass
class StationFiles:
    """One station's files, each read when its time comes."""

    station: Station
    date: date | None
    files: deque[tuple[float, Path]] = field(default_factory=deque)  # first epoch and path, in time order
    last_gps_s: float = -np.inf

    @property
    def next_gps_s(self) -> float:
        """Where the next unread file begins."""
        return self.files[0][0] if self.files else np.inf

    def read(self, begun_by_gps_s: float, until_gps_s: float = np.inf) -> Iterator[Recording]:
        """The files that have begun by a time, less epochs that were read before or come after `until_gps_s`."""
        while self.next_gps_s <= begun_by_gps_s:
            with usable_or_warn():
                for part in parse_recordings(open_file(self.files.popleft()[1]), self.date):
                    if part.station.position_m is not None:
                        self.station = replace(part.station, name=self.station.name)
                    rows = slice(*part.observations.gps_s.searchsorted((self.last_gps_s, until_gps_s), "right"))
                    if rows.stop > rows.start:
                        self.last_gps_s = float(part.observations.gps_s[rows.stop - 1])
                        yield Recording(self.station, part.observations[rows])


class _Head(NamedTuple):
    gps_s: float
    station: Station
    path: Path
    kind: FileKind


def find_stations(paths: AnyPaths, date: date | None = None) -> list[StationFiles]:
    """Sort files by station and time from their heads. A file that is of no use is named, and the rest go on."""
    paths, found, problems = as_paths(paths), [], []
    for path, named in list_files(paths):
        try:
            head = open_file(path, head_only=True)
            if named or head.kind in (FileKind.OBSERVATIONS, FileKind.RTCM, FileKind.UNKNOWN):
                found.append(_first_epoch(head, date))
        except InputError as error:
            problems.append(str(error))
    if not found:
        raise InputError("\n".join(problems[:10]) or f"no observation files were found in {', '.join(map(str, paths))}")
    for problem in problems:
        _log.warning("%s", problem)
    return _by_station(found, date)


def _by_station(heads: list[_Head], date: date | None) -> list[StationFiles]:
    stations: dict[str, StationFiles] = {}
    for gps_s, station, path, kind in sorted(heads, key=lambda head: head.gps_s):
        if kind == FileKind.RTCM:
            station = next((one.station for one in stations.values() if _same_stream(one.station, station)), station)
        name, others = station.name, 1
        while name in stations and not _same_site(stations[name].station, station):
            name, others = f"{station.name}-{others + 1}", others + 1
        if name != station.name and name not in stations:
            _log.warning("%s: another site is named %s too, so this one is called %s", path, station.name, name)
        files = stations.setdefault(name, StationFiles(replace(station, name=name), date))
        files.files.append((gps_s, path))
        if files.station.position_m is None:
            files.station = replace(station, name=name)
    return [stations[name] for name in sorted(stations)]


def station_names(stations: list[StationFiles], typed: Iterable[str]) -> list[str]:
    """The stations that a user means by some names, in any letter case or in their nine-character form."""
    known = {one.station.name.upper(): one.station.name for one in stations}
    exact = {name: name for name in known.values()}
    names = []
    for name in typed:
        if not (found := exact.get(name) or known.get(usual_name(name).upper())):
            raise InputError(f"there is no station {name!r} among the observations: {', '.join(exact)}")
        names.append(found)
    return names


def _first_epoch(head: Content, date: date | None) -> _Head:
    for part in parse_recordings(head, date, whole=False):
        if len(part.observations):
            return _Head(float(part.observations.gps_s[0]), part.station, head.path, head.kind)
    raise InputError(f"{head.path}: it begins with no observations of GPS, GLONASS, Galileo, BeiDou or QZSS")


def _same_site(one: Station, other: Station) -> bool:
    if one.position_m is None or other.position_m is None:
        return True
    return bool(np.linalg.norm(one.position_m - other.position_m) < _SAME_SITE_M)


def _same_stream(one: Station, other: Station) -> bool:
    """RTCM names no station, so a recording is named after its file, and that name often holds a date."""
    if one.position_m is None or other.position_m is None or one.name[:4].upper() != other.name[:4].upper():
        return False
    return bool(np.linalg.norm(one.position_m - other.position_m) < _SAME_ANTENNA_M)


def read_recordings(paths: AnyPaths, until_gps_s: float | None = None, date: date | None = None) -> Iterator[Recording]:
    """All stations' observations, five minutes of each in turn."""
    stations, held = find_stations(paths, date), list[Recording]()
    until_gps_s = np.inf if until_gps_s is None else until_gps_s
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
