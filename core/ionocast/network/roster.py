"""What the estimator remembers of each station."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, TextArray
from ionocast.gnss.geodesy import chords_km, nearest_chord_km, unit_vectors
from ionocast.gnss.time import DAY_S
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.tec.rays import EPOCH_S

CORE_STATIONS = 60  # more add nothing to a harmonic map, and the filter's cost grows with the cube of its states
_CORE_SILENCE_S = 1800
_FORGET_AFTER_S = 7 * DAY_S


@dataclass
class Member:
    """A station that has been heard."""

    name: str
    number: int = -1  # given at the first update that has rays of it
    monitor: bool = False
    lat_deg: float | None = None
    lon_deg: float | None = None
    heard_gps_s: float = 0.0
    last_gps_s: float | None = None  # its newest ray
    slips: int = 0  # since the last update
    problem: str = ""  # what ingest last reported
    fault: str = ""  # why it is set aside
    verdicts: int = 0  # updates in a row that spoke against its present state
    core: bool = False  # its biases are states of the filter
    steps_s: tuple[float, ...] = ()  # the shortest time between its epochs, in each of its last two updates
    late_gps_s: float = 0.0  # the closed epoch at which its rays last came in behind it
    position_m: tuple[float, ...] = ()  # these three as its last batch stated them: see gnss.observations.Station
    antenna_enu_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    is_antenna: bool = False
    is_restricted: bool = False  # its fault is an operator's word, which its data cannot overrule

    @property
    def silent_after_s(self) -> float:
        """How long it may go without a ray and still count as watching: two of its intervals, or of 30 s."""
        return 2 * min(max(min(self.steps_s, default=0), EPOCH_S), UPDATE_INTERVAL_S)

    @property
    def feeds(self) -> bool:
        """Whether its rays may shape the grid."""
        return not (self.monitor or self.fault)


@dataclass
class Roster:
    """The members by name. Numbers follow from the data alone, not from the order in which stations reported."""

    members: dict[str, Member] = field(default_factory=dict)
    next_number: int = 0

    @property
    def numbered(self) -> list[Member]:
        """The members that have had rays, by number."""
        return sorted((member for member in self.members.values() if member.number >= 0), key=lambda m: m.number)

    @property
    def names(self) -> TextArray:
        """By number; empty for a number that is no longer in use."""
        by_number = {member.number: member.name for member in self.members.values()}
        return np.array([by_number.get(number, "") for number in range(self.next_number)], str)

    def member(self, name: str) -> Member:
        """The member of that name, new if need be."""
        return self.members.setdefault(name, Member(name))

    def enrol(self, names: Iterable[str]) -> None:
        """Number the stations that have their first rays."""
        for member in map(self.member, sorted(names)):
            if member.number < 0:
                member.number, self.next_number = self.next_number, self.next_number + 1

    def forget_lost(self, gps_s: float) -> None:
        """Drop stations that have long been gone, so that the service area can shrink."""
        self.members = {n: m for n, m in self.members.items() if gps_s - m.heard_gps_s < _FORGET_AFTER_S}

    def choose_core(self, gps_s: float) -> None:
        """Keep up to CORE_STATIONS live stations in the filter, spread as widely as they can be."""
        live = [m for m in self.numbered if m.feeds and gps_s - (m.last_gps_s or 0) < _CORE_SILENCE_S]
        core = np.array([member.core or len(live) <= CORE_STATIONS for member in live])
        if len(live) > CORE_STATIONS:
            spread_out(unit_vectors(*places_deg(live)), core, CORE_STATIONS)
        chosen = {member.name for member, is_core in zip(live, core, strict=True) if is_core}
        for member in self.members.values():
            member.core = member.name in chosen


def places_deg(members: list[Member]) -> FloatArray:
    """Two rows: the members' latitudes and longitudes."""
    return np.array([[m.lat_deg for m in members], [m.lon_deg for m in members]], float)


def belongs_to(station: IntArray, members: Iterable[Member]) -> BoolArray:
    """Which station numbers are those of the given members."""
    return np.isin(station, [member.number for member in members])


def spread_out(places: FloatArray, core: BoolArray, size: int) -> None:
    """Fill the core with the stations farthest from it, and trade one of a close pair for a far outsider."""
    core[0] |= not core.any()
    while True:
        gap_km = np.where(core, -1, nearest_chord_km(places, places[core]))
        if core.sum() >= size:
            break
        core[gap_km.argmax()] = True
    apart_km = chords_km(places[core], places[core]) + np.diag(np.full(core.sum(), np.inf))
    if gap_km.max() > 3 * apart_km.min() + 100:
        core[np.flatnonzero(core)[apart_km.min(1).argmin()]], core[gap_km.argmax()] = False, True
