"""Which satellites each site sees, and how far their signals fly."""

from dataclasses import dataclass, replace

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray
from ionocast.gnss.ephemerides import NO_RECORD, KeplerEphemerides
from ionocast.gnss.geodesy import directions_deg, local_frames, to_geodetic
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.simulation.ionosphere import TimedSightlines

MASK_DEG = 5.0
# Orbits are evaluated at two flight times before each epoch, and every site interpolates between them. Both are exact
# in binary, which a time since 1980 otherwise is not to the millimetre.
_SHORT_FLIGHT_S, _LONG_FLIGHT_S = 0.0625, 0.09375


@dataclass(frozen=True, eq=False)
class Paths(Columns):
    """The signals that reach some sites, ordered by site, epoch and satellite. The indices point into those."""

    site: IntArray
    epoch: IntArray
    satellite: IntArray
    lines: TimedSightlines
    range_m: FloatArray  # the path, plus the receiver's clock offset, less the satellite's


class _NearestKepler(KeplerEphemerides):
    def choose(self, sat: IntArray, gps_s: FloatArray) -> IntArray:
        """The record nearest in time. Galileo's are not valid before their time."""
        row = super().choose(sat, gps_s)
        if not len(self):
            return row
        later = np.minimum(row + 1, len(self) - 1)
        nearer = self.toe_gps_s[later] + self.toe_gps_s[row] < 2 * (gps_s + _LONG_FLIGHT_S) + 0.5
        usable = (
            (row != NO_RECORD) & (self.sat[later] == sat) & self.healthy[later] & (system_of(sat) != System.GALILEO)
        )
        return np.where(nearer & usable, later, row)


def with_nearest_records(orbits: Orbits) -> Orbits:
    """The orbits as post-processing programs read them. Real records disagree by a metre, so the choice matters."""
    return replace(orbits, kepler=_NearestKepler(**vars(orbits.kepler)))


class Sky:
    """Satellites at a run of epochs."""

    def __init__(self, orbits: Orbits, sats: IntArray, epochs_s: FloatArray) -> None:
        self.epochs_s = epochs_s
        shape = len(epochs_s), len(sats)
        sat, gps_s = np.tile(sats, len(epochs_s)), np.repeat(epochs_s, len(sats))
        self._position_m = orbits.positions_m(sat, gps_s - _SHORT_FLIGHT_S).reshape(*shape, 3)
        earlier_m = orbits.positions_m(sat, gps_s - _LONG_FLIGHT_S).reshape(*shape, 3)
        self._velocity_m_s = (self._position_m - earlier_m) / (_LONG_FLIGHT_S - _SHORT_FLIGHT_S)
        self._clock_s = orbits.clocks_s(sat, gps_s - _SHORT_FLIGHT_S).reshape(shape)
        self._known = np.isfinite(self._velocity_m_s[..., 0] + self._clock_s)
        self.group_delay_s = np.nan_to_num(orbits.group_delays_s(sat, gps_s - _SHORT_FLIGHT_S)).reshape(shape)

    def paths(self, sites_m: FloatArray, clock_s: FloatArray) -> Paths:
        """What is above the mask, given the position and clock offset of each site (rows) at each epoch."""
        lat_deg, lon_deg, height_m = to_geodetic(sites_m)
        above_horizon = np.einsum("nec,esc->nes", sites_m, self._position_m) > (sites_m**2).sum(-1)[..., None]
        site, epoch, satellite = np.nonzero(above_horizon & self._known)
        site_m, position_m = sites_m[site, epoch], self._position_m[epoch, satellite]
        azimuth_deg, elevation_deg = directions_deg(local_frames(lat_deg, lon_deg)[site, epoch], position_m - site_m)

        before_tag_s = flight_range_m(position_m, site_m) / SPEED_OF_LIGHT_M_S + clock_s[site, epoch]
        position_m -= self._velocity_m_s[epoch, satellite] * (before_tag_s - _SHORT_FLIGHT_S)[:, None]
        clocks_m = SPEED_OF_LIGHT_M_S * (clock_s[site, epoch] - self._clock_s[epoch, satellite])
        range_m = flight_range_m(position_m, site_m) + clocks_m

        seen = elevation_deg >= MASK_DEG
        at = site[seen], epoch[seen]
        lines = TimedSightlines(
            lat_deg[at], lon_deg[at], azimuth_deg[seen], elevation_deg[seen], self.epochs_s[at[1]], height_m[at]
        )
        return Paths(*at, satellite[seen], lines, range_m[seen])
