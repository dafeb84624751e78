"""What is published of the satellites at each epoch."""

import zlib
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, TextArray
from ionocast.errors import StoredDataError
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.model.kalman import find_keys
from ionocast.packing import pack, unpack
from ionocast.satellites.broadcast import sensitivities
from ionocast.satellites.zenith import Weather
from ionocast.sbas.grid import Status

SATELLITES_TIMEOUT_S = 90  # two epochs may be missed
BROADCAST_FRAME = "that of the broadcast orbits (WGS 84)"
_LARGEST_BYTES = 1 << 20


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

    @property
    def error_m(self) -> FloatArray:
        """The broadcast's errors in the order of `covariance_m2`."""
        return np.column_stack([self.orbit_m, -self.clock_m])

    @classmethod
    def unmonitored(cls, sat: IntArray, reason: str) -> Self:
        """Rows with no figures."""
        count = len(sat)
        figures = (np.full((count, *shape), np.nan) for shape in ((3,), (), (4, 4), ()))
        return cls(
            sat,
            np.full(count, Status.NOT_MONITORED, np.uint8),
            np.full(count, reason),
            np.zeros(count, np.int16),
            *figures,
        )

    def without(self, rows: BoolArray, status: Status, reason: TextArray | str) -> Self:
        """The same with the figures of some rows taken away."""
        changed = replace(
            self[np.arange(len(self))],
            status=np.where(rows, status, self.status).astype(np.uint8),
            reason=np.where(rows, reason, self.reason),
        )
        for figures in (changed.orbit_m, changed.clock_m, changed.covariance_m2, changed.sigma_m):
            figures[rows] = np.nan
        return changed

    def range_errors_m(self, sat: IntArray, direction: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What to subtract from each code, and the sigma of that; NaN for a satellite that is not OK.

        `direction` holds Earth-fixed unit vectors from the user to the satellites.

        >>> error_m, sigma_m = corrections.table.range_errors_m(sat, direction)
        """
        row, rows = find_keys(self.sat, sat), sensitivities(direction)
        table = self.concatenate([self, self.unmonitored(np.zeros(1, np.int16), "")])
        variance_m2 = np.einsum("ni,nij,nj->n", rows, table.covariance_m2[row], rows)
        return (rows * table.error_m[row]).sum(1), np.sqrt(variance_m2)


@dataclass(frozen=True, eq=False)
class SecondSignals(Columns):
    """How much longer a second code is than the first, beyond what the ionosphere and the receiver make of it."""

    sat: IntArray
    signal: IntArray
    bias_m: FloatArray


@dataclass(frozen=True, eq=False)
class SatelliteCorrections:
    """The corrections of one epoch, or what an alert has left of them. A satellite with no row is not monitored."""

    gps_s: float  # they use nothing observed later
    table: SatelliteTable = field(default_factory=SatelliteTable.empty)
    # Row for row, the issue that is corrected. A new one is taken two minutes after it was first heard.
    ephemerides: KeplerEphemerides = field(default_factory=KeplerEphemerides.empty)
    revision: int = 0  # counts the alerts since the epoch
    alert_gps_s: float = 0.0  # when the last of them came
    weather: Weather = field(default_factory=Weather.empty)
    second: SecondSignals = field(default_factory=SecondSignals.empty)
    frame: str = BROADCAST_FRAME  # of the corrected orbits, and so of a user's position

    @property
    def valid_until_gps_s(self) -> float:
        """The time-out, after which no row may be used."""
        return self.gps_s + SATELLITES_TIMEOUT_S

    @property
    def since_gps_s(self) -> float:
        """When they came into force: at their epoch, or with their last alert."""
        return max(self.gps_s, self.alert_gps_s)

    def is_in_force(self, gps_s: float) -> bool:
        """Whether a time lies from the epoch to the time-out."""
        return self.gps_s <= gps_s <= self.valid_until_gps_s

    @property
    def id(self) -> tuple[float, int]:
        """Epoch and revision, which order them."""
        return self.gps_s, self.revision

    def to_bytes(self) -> bytes:
        """Packed and then deflated, which leaves about a third."""
        return zlib.compress(pack(self), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises StoredDataError for what `to_bytes` did not write."""
        try:
            return unpack(cls, zlib.decompressobj().decompress(data, _LARGEST_BYTES))
        except zlib.error as error:
            raise StoredDataError(f"stored {cls.__name__} is damaged: {error}") from None
