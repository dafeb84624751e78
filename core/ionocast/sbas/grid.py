"""One published grid: exactly the values that its SBAS messages carry, and the slant outlet's bounds beside them."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, Floats, IntArray
from ionocast.conversion import gps_times, optional_module
from ionocast.gnss.box import Bbox
from ionocast.sbas.give import GIVE_M, GIVE_VARIANCE_M2, NOT_MONITORED_GIVEI, Degradation

if TYPE_CHECKING:
    import xarray

UPDATE_INTERVAL_S = 300
GRID_TIMEOUT_S = 600  # RTCA DO-229, message type 26
CLOCK_TOLERANCE_S = 60
ASK_AGAIN_S = 4.0  # how long a polled grid may be used: the 6 s to alert, less the service's own share
DELAY_STEP_M = 0.125
DO_NOT_USE_CODE = 511


class Status(IntEnum):
    """What a receiver may do with a grid point. `name.lower()` is the word in the API."""

    OK = 0
    NOT_MONITORED = 1
    DO_NOT_USE = 2


@dataclass(frozen=True, eq=False)
class Grid:
    """Vertical L1 delays and their bounds. Points are in broadcast order: by band, then by number in the band."""

    sequence: int  # counts updates, from 1
    gps_s: float  # when it became available; it uses nothing observed later
    iodi: int
    band: IntArray
    lat_deg: IntArray
    lon_deg: IntArray
    delay_code: IntArray  # steps of DELAY_STEP_M, or DO_NOT_USE_CODE
    givei: IntArray
    degradation: Degradation
    revision: int = 0  # counts the alerts that have raised its bounds
    bounded: bool = field(default=True, kw_only=True)  # False: a research preset made it, and GIVE is no bound
    # By point, and not in the SBAS messages: the slant outlet's vertical sigma at L1, and its vertical TEC
    slant_sigma_m: FloatArray | None = field(default=None, kw_only=True)
    model_vtec_tecu: FloatArray | None = field(default=None, kw_only=True)

    @property
    def issued_gps_s(self) -> Floats:
        """From when each point's age counts."""
        return self.gps_s

    @property
    def valid_until_gps_s(self) -> float:
        """The time-out, after which no point may be used."""
        return self.gps_s + GRID_TIMEOUT_S

    @property
    def status(self) -> IntArray:
        """The Status of each point."""
        unusable = [self.delay_code == DO_NOT_USE_CODE, self.givei == NOT_MONITORED_GIVEI]
        return np.select(unusable, [Status.DO_NOT_USE, Status.NOT_MONITORED], Status.OK)

    @property
    def usable(self) -> BoolArray:
        """Whether each point is OK."""
        return np.asarray((self.delay_code != DO_NOT_USE_CODE) & (self.givei != NOT_MONITORED_GIVEI))

    @property
    def delay_m(self) -> FloatArray:
        """Vertical delay at L1; NaN where the point is not OK."""
        return np.where(self.usable, self.delay_code * DELAY_STEP_M, np.nan)

    @property
    def give_m(self) -> FloatArray:
        """The 99.9 % bound on the vertical error; NaN where the point is not OK."""
        return np.where(self.usable, GIVE_M[self.givei], np.nan)

    def variances_m2(self, slant: bool = False) -> FloatArray:
        """Each point's vertical variance when new, of the grid or of the slant outlet; NaN where there is none."""
        if not slant:
            return np.asarray(GIVE_VARIANCE_M2[self.givei])
        return np.full(len(self.givei), np.nan) if self.slant_sigma_m is None else self.slant_sigma_m.astype(float) ** 2

    def inside(self, box: Bbox | None) -> Self:
        """The same with only the points in a box."""
        rows = box.contains(self.lat_deg, self.lon_deg) if box else slice(None)
        columns: dict[str, Any] = {name: one[rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, **columns)

    def is_current(self, gps_s: float) -> bool:
        """Whether a clock is within its life, or a little short of it. If not, that clock is on another time line."""
        return self.gps_s - CLOCK_TOLERANCE_S <= gps_s <= self.valid_until_gps_s

    def supersedes(self, other: "Grid") -> bool:
        """Whether this may replace another grid: it is a later one, or the same with every alert that that one has."""
        if self.gps_s != other.gps_s:
            return self.gps_s > other.gps_s
        if self.revision < other.revision or len(self.givei) != len(other.givei):
            return False
        own_m, other_m = self.slant_sigma_m, other.slant_sigma_m
        if own_m is not None and other_m is not None and (own_m < other_m)[self.usable].any():
            return False
        return bool((~self.usable | (other.usable & (self.givei >= other.givei))).all())

    def to_xarray(self) -> "xarray.Dataset":
        """`delay_m`, `give_m` and `status` by `lat_deg` and `lon_deg`. All three are NaN outside the mask."""
        (lat_deg, row), (lon_deg, column) = (np.unique(a, return_inverse=True) for a in (self.lat_deg, self.lon_deg))
        maps = np.full((3, len(lat_deg), len(lon_deg)), np.nan)
        maps[:, row, column] = self.delay_m, self.give_m, self.status
        axes = {"lat_deg": lat_deg, "lon_deg": lon_deg}
        named = {name: (tuple(axes), one) for name, one in zip(("delay_m", "give_m", "status"), maps, strict=True)}
        return optional_module("xarray").Dataset(named, axes | {"time": gps_times(np.array(self.gps_s))})
