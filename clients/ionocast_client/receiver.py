"""What both clients do without the network: judge whether the grid may be used, and correct rays with it."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from ionocast.arrays import BoolArray, Floats
from ionocast.errors import InputError
from ionocast.gnss.klobuchar import Klobuchar
from ionocast.gnss.satellites import satellite_id
from ionocast.gnss.signals import L1_HZ
from ionocast.gnss.time import from_utc, to_iso
from ionocast.model.slant import SlantGrid
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import Corrections, ray_columns, uncorrected
from ionocast.user.protection import ASSUMED_ORBIT_CLOCK_SIGMA_M, Protection, protection_levels, range_variance_m2
from ionocast.user.slant import correct_by_outlet
from ionocast_client.errors import NoGridError


@dataclass(frozen=True)
class Moment:
    """A local time. Only the time since it matters, so the receiver's own clock may be wrong."""

    monotonic_s: float = field(default_factory=time.monotonic)
    unix_s: float = field(default_factory=time.time)

    def age_s(self) -> float:
        """By the clock that says more: the monotonic one stops in sleep, and the other can be set back."""
        return max(time.monotonic() - self.monotonic_s, time.time() - self.unix_s)


@dataclass(frozen=True)
class LastHeard:
    """What the service last said. It is replaced whole, so another thread never sees half of a change."""

    grid: Grid | None = None
    withdrawal: tuple[str, str] | None = None  # reason and detail
    gps_s: float | None = None  # the service clock when it spoke
    clock_rate: float = 1.0
    source: str | None = None
    heard: Moment = field(default_factory=Moment)
    trust_s: float = math.inf  # how long the service said that this may be relied on
    slant: SlantGrid | None = None

    @property
    def slant_in_force(self) -> SlantGrid | None:
        """The slant state, if it has all that the grid has, and is not left over from another replay."""
        state, grid = self.slant, self.grid
        return state if state and grid and state.supersedes(grid) and state.is_current(self.now_gps_s()) else None

    def now_gps_s(self) -> float:
        """The service clock, carried forward. Until it has been heard, this machine's."""
        if self.gps_s is None:
            return from_utc(datetime.now(UTC))
        return self.gps_s + self.clock_rate * self.heard.age_s()


@dataclass(frozen=True, eq=False)
class RayCorrections(Corrections):
    """One row for each ray. A delay from the fallback has NaN bounds, and its `outcome` says why the grid gave none."""

    unbounded: BoolArray  # the delay is the fallback's, or the service says that its grid has no bounds


class LocalCorrector(ABC):
    """The local half of `Client` and `AsyncClient`. Nothing here waits for the network."""

    _max_silence_s: float
    _wants_slant = False

    @property
    @abstractmethod
    def _word(self) -> LastHeard: ...

    @property
    def source(self) -> str | None:
        """Whether the service's data are "live", "replayed" or "simulated"; None until it has been heard."""
        return self._word.source

    def now_gps_s(self) -> float:
        """The service clock."""
        return self._word.now_gps_s()

    @property
    def grid(self) -> Grid:
        """The grid in force. Raises NoGridError once it is timed out or withdrawn, or alerts could go unseen."""
        word = self._word
        if word.withdrawal or word.grid is None:
            raise NoGridError(*(word.withdrawal or ("no_grid_yet", "no grid has been received yet")))
        if word.now_gps_s() > word.grid.valid_until_gps_s:
            raise NoGridError("grid_expired", f"the grid timed out at {to_iso(word.grid.valid_until_gps_s)} GPS time")
        limit_s = min(self._max_silence_s, word.trust_s) if self._max_silence_s < math.inf else math.inf
        if word.heard.age_s() > limit_s:
            raise NoGridError("no_contact", f"the service has not been heard for {limit_s:g} s")
        if not self._wants_slant:
            return word.grid
        if (state := word.slant_in_force) is None:
            raise NoGridError("slant_pending", "the slant state of the grid in force has not been received yet")
        return state

    def correct(
        self,
        lat_deg: Floats,
        lon_deg: Floats,
        azimuth_deg: Floats,
        elevation_deg: Floats,
        frequency_hz: Floats = L1_HZ,
        *,
        gps_s: float | None = None,
        fallback: Klobuchar | None = None,
        height_m: Floats = 0.0,
    ) -> RayCorrections:
        """Delays and bounds, now or at `gps_s`. The arguments broadcast together into one row of rays.

        Without a grid it raises NoGridError, unless there is a `fallback`, which then serves every ray that has no
        correction, marked as unbounded. Only a client of the slant outlet uses the ellipsoidal `height_m`.
        """
        lat, lon, azimuth, elevation, frequency, height = ray_columns(
            lat_deg, lon_deg, azimuth_deg, elevation_deg, frequency_hz, height_m
        )
        when_gps_s = self.now_gps_s() if gps_s is None else gps_s
        try:
            grid = self.grid
        except NoGridError:
            if fallback is None:
                raise
            is_bounded = False
            found = uncorrected(lat, lon, azimuth, elevation)
        else:
            when_gps_s = max(when_gps_s, grid.gps_s) if gps_s is None else gps_s
            found = correct_by_outlet(grid, when_gps_s, lat, lon, azimuth, elevation, frequency, height)
            is_bounded = grid.bounded
        if not is_bounded:
            found.sigma_uire_m[:] = found.uive_m[:] = np.nan
        unbounded = np.where(found.ok, not is_bounded, fallback is not None)
        if fallback is not None:
            broadcast_m = fallback.delay_m(when_gps_s, lat, lon, azimuth, elevation) * (L1_HZ / frequency) ** 2
            found.slant_delay_m[~found.ok] = broadcast_m[~found.ok]
        return RayCorrections(**vars(found), unbounded=unbounded)

    def protection_levels(
        self,
        lat_deg: float,
        lon_deg: float,
        azimuth_deg: Floats,
        elevation_deg: Floats,
        frequency_hz: Floats = L1_HZ,
        *,
        orbit_clock_sigma_m: Floats = ASSUMED_ORBIT_CLOCK_SIGMA_M,
        satellites: Sequence[str] | None = None,
    ) -> Protection:
        """One row, for a weighted fix from just those satellites that have a bounded correction; NaN with under four.

        `orbit_clock_sigma_m` is an assumption, unless it is each ray's own from `satellites_at`. With more than
        one system, name the `satellites` (G05, E11): a clock for each system makes the levels larger.
        """
        sigma_uire_m = self.correct(lat_deg, lon_deg, azimuth_deg, elevation_deg, frequency_hz).sigma_uire_m
        azimuth, elevation, _ = np.broadcast_arrays(azimuth_deg, elevation_deg, sigma_uire_m)
        variance_m2 = range_variance_m2(elevation, sigma_uire_m, orbit_clock_sigma_m)
        sat = None if satellites is None else np.array([satellite_id(name) for name in satellites], int)
        if sat is not None and len(sat) != len(azimuth):
            raise InputError(f"satellites must name each of the {len(azimuth)} rays, not {len(sat)}")
        return protection_levels(np.zeros(len(azimuth), int), azimuth, elevation, variance_m2, fixes=1, sat=sat)
