"""What a run used of each station's data, what it did not, why, and the remedy."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from ionocast.gnss.observations import Observations
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, System, satellite_name, system_of
from ionocast.gnss.signals import UNKNOWN_CHANNEL, signal_name
from ionocast.tec.pairs import PREFERRED_SIGNALS, pair_roles

_SAMPLE_S = 300
_NOTABLE_SHARE = 0.25  # a low satellite often has one frequency only
_NAMED = 12
_log = logging.getLogger(__name__)


class Fate(StrEnum):
    """What became of a satellite's epoch."""

    USED = "used"
    NO_CHANNEL = "no channels"
    NO_PAIR = "no two frequencies"
    NO_ORBITS = "no orbits"
    NO_RESULT = "no result"
    UNSUPPORTED = "not supported"


@dataclass
class StationAccount:
    """One epoch in five minutes is counted."""

    needs_pair: bool = True
    signals: dict[System, set[str]] = field(default_factory=dict)
    counts: Counter[tuple[System, Fate]] = field(default_factory=Counter)
    seen: set[int] = field(default_factory=set)
    with_orbits: set[int] = field(default_factory=set)
    remark: str = ""  # on the whole station
    is_left_out: bool = False

    def note_signals(self, observed: Observations) -> None:
        """Learn what the receiver tracks, also where none of it will be read."""
        for code in np.unique(system_of(observed.sat).astype(int) * 1000 + observed.signal).tolist():
            self.signals.setdefault(System(code // 1000), set()).add(signal_name(code % 1000))

    def add(self, observed: Observations, orbits: Orbits | None) -> None:
        """Count the next observations. With no orbits given, none is taken to lack them."""
        if not len(observed):
            return
        marks_s = np.arange(observed.gps_s[0], observed.gps_s[-1] + 1e-3, _SAMPLE_S).clip(max=observed.gps_s[-1])
        epochs_s = np.unique(observed.gps_s[observed.gps_s.searchsorted(marks_s)])
        spans = zip(observed.gps_s.searchsorted(epochs_s), observed.gps_s.searchsorted(epochs_s, "right"), strict=True)
        rows = observed[np.concatenate([np.arange(*span) for span in spans])]
        self.note_signals(rows)
        keys = epochs_s.searchsorted(rows.gps_s) * SATELLITE_SLOTS + rows.sat
        _, first, ray = np.unique(keys, return_index=True, return_inverse=True)
        sat, gps_s, channel = rows.sat[first], rows.gps_s[first], rows.channel[first]
        has_orbit = np.isfinite(orbits.positions_m(sat, gps_s)[:, 0]) if orbits else np.ones(len(sat), bool)
        channel = orbits.channels_at(sat, gps_s, channel) if orbits else channel
        is_whole = np.isfinite(rows.code_m + rows.phase_cycles)
        has_first, has_second = (np.bincount(ray, is_whole & role) > 0 for role in pair_roles(rows.sat, rows.signal))
        lacks = {
            Fate.UNSUPPORTED: ~np.isin(system_of(sat), list(PREFERRED_SIGNALS)),
            Fate.NO_CHANNEL: (system_of(sat) == System.GLONASS) & (channel == UNKNOWN_CHANNEL),
            Fate.NO_PAIR: ~(has_first & has_second) & self.needs_pair,
            Fate.NO_ORBITS: ~has_orbit,
        }
        fates = [*lacks, Fate.USED]
        fate = np.select(list(lacks.values()), range(len(lacks)), len(lacks))
        for (system, at), count in Counter(zip(system_of(sat).tolist(), fate.tolist(), strict=True)).items():
            self.counts[System(system), fates[at]] += count
        self.seen.update(sat.tolist())
        self.with_orbits.update(sat[has_orbit].tolist())

    def keep_only(self, systems: Iterable[int]) -> None:
        """Note which systems reached the result."""
        for system in set(System) - set(systems):
            self.counts[system, Fate.NO_RESULT] += self.counts.pop((system, Fate.USED), 0)
        self.counts = +self.counts

    def shares(self) -> dict[System, dict[Fate, float]]:
        """By system, the commonest fate first."""
        shares = {}
        for system in sorted(self.signals):
            own = Counter({fate: count for (one, fate), count in self.counts.items() if one == system})
            own = own or Counter([Fate.NO_PAIR if system in PREFERRED_SIGNALS else Fate.UNSUPPORTED])
            shares[system] = {fate: count / own.total() for fate, count in own.most_common()}
        return shares

    def losses(self) -> Iterator[tuple[System, Fate, bool]]:
        """The chief cause in each system that has one worth telling, and whether the whole system is lost."""
        for system, shares in self.shares().items():
            fate = next((one for one in shares if one != Fate.USED), None)
            if fate and (Fate.USED not in shares or shares[fate] > _NOTABLE_SHARE):
                yield system, fate, Fate.USED not in shares

    def __str__(self) -> str:
        if self.is_left_out:
            return f"left out: {self.remark}"
        used = [system.label for system, shares in self.shares().items() if Fate.USED in shares]
        lost = [f"{'' if whole else 'part of '}{system.label} ({fate})" for system, fate, whole in self.losses()]
        parts = f"used {', '.join(used) or 'nothing'}", lost and f"left out {', '.join(lost)}", self.remark
        return "; ".join(part for part in parts if part)


@dataclass(frozen=True)
class Account:
    """Of a whole run. As text, stations that fared alike share a line."""

    stations: Mapping[str, StationAccount] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [f"{names}: {story}" for story, names in _grouped((str(one), name) for name, one in self._each())]
        used = {system for _, one in self._each() for system, fate in one.counts if fate == Fate.USED}
        lacking = {sat for _, one in self._each() for sat in one.seen if system_of(sat) in used}
        lacking -= {sat for _, one in self._each() for sat in one.with_orbits}
        if lacking:
            lines.append(f"Unhealthy, or not in the orbits: {' '.join(map(satellite_name, sorted(lacking)))}")
        return "\n".join("".join(letter if letter.isprintable() else "?" for letter in line) for line in lines)

    def warn(self) -> None:
        """Log each loss of a system with its remedy. A station that is left out has had its own warning."""
        losses = (
            (f"{'' if whole else 'part of '}{system.label} of %s is left out: {_why(system, fate, one)}", name)
            for name, one in self._each()
            if not one.is_left_out
            for system, fate, whole in one.losses()
            if fate != Fate.UNSUPPORTED and (whole or fate != Fate.NO_PAIR)
        )
        for sentence, names in _grouped(losses):
            _log.warning(sentence, names)

    def describe(self) -> dict[str, Any]:
        """Each station's shares by system and fate, for report.json."""
        return {
            name: {
                "left_out": one.is_left_out,
                "remark": one.remark,
                "systems": {
                    system.label: {fate.name.lower(): round(share, 3) for fate, share in shares.items()}
                    for system, shares in one.shares().items()
                },
            }
            for name, one in self._each()
        }

    def _each(self) -> list[tuple[str, StationAccount]]:
        return sorted(self.stations.items())


def _why(system: System, fate: Fate, account: StationAccount) -> str:
    if fate == Fate.NO_CHANNEL:
        return "its channels are not known. Add a GLONASS navigation file to --orbits"
    if fate == Fate.NO_ORBITS:
        return f"it has no orbits. Add {system.label} orbits of those days to --orbits"
    if fate == Fate.NO_RESULT:
        return "none of its rays reached the result. They may be too few, too low or outside the service"
    first, second = (" ".join(signals.split()[:4]) for signals in PREFERRED_SIGNALS[system])
    has = " ".join(sorted(account.signals[system]))
    return f"of its signals, {has}, no two make a pair. Record code and phase of one such as {first}, and of {second}"


def _grouped(stories: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    groups = defaultdict[str, list[str]](list)
    for story, name in stories:
        groups[story].append(name)
    return [
        (story, ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED))
        for story, names in groups.items()
    ]
