"""What is published of the satellites at each epoch."""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, TextArray
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.sbas.grid import Status

SATELLITES_TIMEOUT_S = 90  # two epochs may be missed


@dataclass(frozen=True, eq=False)
class SatelliteTable(Columns):
    """One row for each satellite that a station tracks, in order of number. Only rows that are OK hold figures.

    For the code of a single-frequency receiver (GPS C/A, Galileo E1, BeiDou B1I), as in RTCA DO-229:

        position = broadcast + orbit_m
        clock    = broadcast polynomial + relativity - group delay + clock_m / c

    With h = (unit vector from the user to the satellite, 1), h' covariance_m2 h bounds the variance of the range's
    error until the time-out. What is common to a whole system is left to the receiver's clock.
    """

    sat: IntArray
    status: IntArray  # sbas.grid.Status
    reason: TextArray  # why it is not OK
    stations: IntArray  # how many watch it
    orbit_m: FloatArray  # three columns, Earth-fixed
    clock_m: FloatArray
    covariance_m2: FloatArray  # 4 by 4: of X, Y, Z and minus the clock
    sigma_m: FloatArray  # at the worst place in the service area

    @property
    def usable(self) -> BoolArray:
        """Whether each satellite is OK."""
        return np.asarray(self.status == Status.OK)


@dataclass(frozen=True, eq=False)
class SatelliteCorrections:
    """The corrections of one epoch, or what an alert has left of them. A satellite with no row is not monitored."""

    gps_s: float  # they use nothing observed later
    table: SatelliteTable = field(default_factory=SatelliteTable.empty)
    # Row for row, the issue that is corrected. A new one is taken two minutes after it was first heard.
    ephemerides: KeplerEphemerides = field(default_factory=KeplerEphemerides.empty)
    revision: int = 0  # counts the alerts since the epoch

    @property
    def valid_until_gps_s(self) -> float:
        """The time-out, after which no row may be used."""
        return self.gps_s + SATELLITES_TIMEOUT_S
