"""One station's files as one continuous record."""

import itertools
import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import numpy as np

from ionocast.files.account import StationAccount
from ionocast.files.heads import FileHead, OtherInputs, parse_recordings
from ionocast.files.opening import open_file, usable_or_warn
from ionocast.gnss.observations import SAME_EPOCH_S, Observations, Recording, Station, is_same_name, merged

_log = logging.getLogger(__name__)


@dataclass
class StationFiles:
    """Each file is read when its time comes. Where files overlap, their signals are merged."""

    station: Station
    date: date | None
    files: deque[tuple[float, Path]] = field(default_factory=deque)  # first epoch and path, in time order
    last_gps_s: float = -np.inf
    known: OtherInputs = field(default_factory=OtherInputs)
    heads: dict[Path, FileHead] = field(default_factory=dict)
    account: StationAccount = field(default_factory=StationAccount)
    adapt: Callable[[Observations], Observations] | None = None  # applied to all that is read
    _held: list[Recording] = field(default_factory=list, repr=False)  # epochs that an unread file may add to

    @property
    def next_gps_s(self) -> float:
        """Where the next unread file begins."""
        return self.files[0][0] if self.files else np.inf

    def read(self, begun_by_gps_s: float, until_gps_s: float = np.inf) -> Iterator[Recording]:
        """The files that have begun by a time, up to the next file and to `until_gps_s`. No epoch comes twice."""
        while self.files and self.next_gps_s <= begun_by_gps_s:
            with usable_or_warn():
                self._hold(self.files.popleft()[1])
            before_gps_s, parts, self._held = self.next_gps_s - SAME_EPOCH_S, self._held, []
            for at, part in enumerate(parts):
                observed, cut = part.observations, int(part.observations.gps_s.searchsorted(before_gps_s))
                if cut < len(observed):  # a copy, or the whole file would stay in memory
                    self._held.append(Recording(part.station, observed[np.arange(cut, len(observed))]) if cut else part)
                rows = slice(*observed.gps_s[:cut].searchsorted((self.last_gps_s + SAME_EPOCH_S, until_gps_s), "right"))
                parts[at] = Recording(part.station, observed[rows])
            for part in _joined([part for part in parts if len(part.observations)]):
                self.station, self.last_gps_s = part.station, float(part.observations.gps_s[-1])
                observed = self.adapt(part.observations) if self.adapt else part.observations
                self.account.add(observed, self.known.orbits)
                yield Recording(self.station, observed)

    def parts(self, path: Path) -> list[Recording]:
        """One of its files, as it stands."""
        day = self.heads[path].date if path in self.heads else self.date
        return parse_recordings(open_file(path), day, known=self.known)

    def _hold(self, path: Path) -> None:
        head, station = self.heads.get(path), self.station
        is_physical = any(is_same_name(name, station.name) for name in self.known.physical)
        for part in self.parts(path):
            is_as_head = head and part.station.is_near(head.station, 0.001)
            position_m = head.position_m if head and is_as_head else None
            position_m = next((one for one in (position_m, part.station.position_m) if one is not None), None)
            if position_m is not None:
                station = replace(part.station, name=station.name, position_m=position_m)
                station = replace(station, is_virtual=station.is_virtual and not is_physical)
            if len(part.observations):
                self._held.append(Recording(station, part.observations))


def _joined(parts: list[Recording]) -> Iterator[Recording]:
    """In time order. Each epoch has the station as the first part that spans it describes it."""
    if len(parts) < 2:
        yield from parts
        return
    observed = merged([part.observations for part in _at_one_site(parts)])
    owner = np.zeros(len(observed), np.intp)
    for at, part in reversed([*enumerate(parts)]):
        first_s, last_s = part.observations.gps_s[[0, -1]]
        owner[slice(*observed.gps_s.searchsorted((first_s - SAME_EPOCH_S, last_s + SAME_EPOCH_S)))] = at
    for start, end in itertools.pairwise([0, *np.flatnonzero(np.diff(owner)) + 1, len(observed)]):
        yield Recording(parts[owner[start]].station, observed[start:end])


def _at_one_site(parts: list[Recording]) -> list[Recording]:
    """A station can move, but it is not at two places at once."""
    kept: list[Recording] = []
    for part in parts:
        gps_s, is_elsewhere = part.observations.gps_s, np.zeros(len(part.observations), bool)
        for other in kept:
            if len(other.observations) and not other.station.is_near(part.station):
                is_elsewhere |= (gps_s >= other.observations.gps_s[0]) & (gps_s <= other.observations.gps_s[-1])
        if is_elsewhere.any():
            _log.warning("station %s is at two places at once: the later file's epochs are left out", part.station.name)
            part = Recording(part.station, part.observations[~is_elsewhere])
        kept.append(part)
    return kept
