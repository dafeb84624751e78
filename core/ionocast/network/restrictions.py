"""What an operator has taken out of use, and which stations the network is meant to have."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ionocast.arrays import BoolArray, IntArray
from ionocast.gnss.box import Bbox
from ionocast.gnss.satellites import satellite_id

BY_AN_OPERATOR = "set aside by an operator"


class Restricted(StrEnum):
    """What can be taken out of use."""

    STATION = "station"
    SATELLITE = "satellite"
    AREA = "area"


@dataclass(frozen=True)
class Restriction:
    """One action of an operator. It is kept after its end, for the event log."""

    id: str
    kind: Restricted
    subject: str  # a station's name, a satellite as in RINEX, or "west,south,east,north"
    reason: str
    since_gps_s: float
    until_gps_s: float | None = None
    lifted_gps_s: float | None = None  # when it was taken back by hand
    lift_reason: str = ""

    def is_in_force(self, gps_s: float) -> bool:
        """Its start is not looked at: a clock that is set back must not lift it."""
        return self.lifted_gps_s is None and (self.until_gps_s is None or gps_s < self.until_gps_s)

    @property
    def cause(self) -> str:
        """What users and operators are told."""
        return f"{BY_AN_OPERATOR}: {self.reason}"

    def corners(self, lat_deg: IntArray, lon_deg: IntArray) -> BoolArray:
        """For an area: the grid points of every cell that it reaches into, so that no ray through it is corrected."""
        west, south, east, north = Bbox.parse(self.subject)
        highest_deg = max(abs(south), abs(north))
        # The SBAS grid thins out toward the poles
        lat_step, lon_step = (5, 5) if highest_deg <= 55 else (10, 10) if highest_deg <= 75 else (10, 360)
        east += 360 * (east < west)
        west, east = np.floor(west / lon_step) * lon_step, np.ceil(east / lon_step) * lon_step
        if lat_step == 5:
            south, north = np.floor(south / 5) * 5, np.ceil(north / 5) * 5
        else:
            south, north = south - lat_step, north + lat_step
        return Bbox(west, south, east + 360 * (lon_step == 360), north).contains(lat_deg, lon_deg)


@dataclass(frozen=True)
class Steering:
    """All that a running pipeline is told from outside."""

    restrictions: tuple[Restriction, ...] = ()  # those in force
    listed: frozenset[str] | None = None  # the configured stations; None takes any that is heard
    monitors: tuple[str, ...] | None = None  # None leaves those of the settings

    def of_kind(self, kind: Restricted) -> list[Restriction]:
        """The restrictions of stations, of satellites or of areas."""
        return [one for one in self.restrictions if one.kind == kind]

    @property
    def sats(self) -> IntArray:
        """The satellites that are set aside."""
        return np.array([satellite_id(one.subject) for one in self.of_kind(Restricted.SATELLITE)], int)

    def is_removed(self, station: str) -> bool:
        """Whether the configuration no longer has a station."""
        return self.listed is not None and station not in self.listed

    def cause_against(self, station: str) -> str:
        """Why a station is not to be used; "" if it is."""
        if self.is_removed(station):
            return "removed from the configuration"
        return next((one.cause for one in self.of_kind(Restricted.STATION) if one.subject == station), "")
