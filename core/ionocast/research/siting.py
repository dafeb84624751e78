"""Where one more station would narrow the bounds most.

The run itself shows how GIVE grows with a grid point's distance from the rays. A station at each candidate site adds
its rays to that hour's satellites, which shortens those distances. This is an estimate, not a run with that station.
"""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.geodesy import chords_km, directions_deg, local_frames, to_cartesian_m, unit_vectors, wrap_deg
from ionocast.gnss.land import is_land
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.shell import pierce_point_deg
from ionocast.integrity.give import FEWEST_RAYS
from ionocast.monitoring.scoring import SCORED_ELEVATION_DEG
from ionocast.monitoring.summary import Json
from ionocast.products import Update

STEP_DEG = 2.5
USELESS_GIVE_M = 15.0  # a wider bound, or none, counts as this
_MOST_MOMENTS = 32
_CURVE_POINTS = 20


@dataclass(frozen=True, eq=False)
class _Moment:
    lat_deg: FloatArray  # these four by grid point
    lon_deg: FloatArray
    give_m: FloatArray
    nearest_km: FloatArray  # to its nearest rays
    satellites_m: FloatArray


class Siting:
    """Add the updates of the whole network in order. A long run's are thinned."""

    def __init__(self, orbits: Orbits) -> None:
        self._orbits, self._moments, self._updates, self._stride = orbits, list[_Moment](), 0, 1

    def add(self, update: Update, sats: IntArray) -> None:
        """`sats` are those that the stations track."""
        self._updates += 1
        grid, pierce = update.grid, update.pierce_points
        if self._updates % self._stride or len(pierce) < FEWEST_RAYS:
            return
        place_deg = grid.lat_deg.astype(float), grid.lon_deg.astype(float)
        rays = unit_vectors(pierce.lat_deg.astype(float), pierce.lon_deg.astype(float))
        nearest_km = np.sort(chords_km(unit_vectors(*place_deg), rays), axis=1)[:, :FEWEST_RAYS]
        satellites_m = self._orbits.positions_m(sats, np.full(len(sats), grid.gps_s))
        known = np.isfinite(satellites_m[:, 0])
        self._moments.append(_Moment(*place_deg, np.fmin(grid.give_m, USELESS_GIVE_M), nearest_km, satellites_m[known]))
        if len(self._moments) == _MOST_MOMENTS:
            self._moments, self._stride = self._moments[1::2], 2 * self._stride

    def describe(self) -> Json:
        """Each site's gain: the share by which the mean GIVE over land would fall."""
        moments = self._moments
        lat_deg, lon_deg = _sites_deg(moments[-1]) if moments else np.empty((2, 0))
        gain_m, total_m = np.zeros(len(lat_deg)), 1e-9
        if moments:
            curve = _give_by_gap(moments)
            for moment in moments:
                weight = _land_share(moment.lat_deg, moment.lon_deg)
                gain_m += _gains_m(moment, lat_deg, lon_deg, curve) @ weight
                total_m += float(moment.give_m @ weight)
        order = np.argsort(-gain_m, kind="stable")
        columns = {"lat_deg": lat_deg, "lon_deg": lon_deg, "gain": (gain_m / total_m).round(4)}
        return {"step_deg": STEP_DEG, "sites": {name: column[order].tolist() for name, column in columns.items()}}


def _sites_deg(moment: _Moment) -> FloatArray:
    """The middles of the quarters of each grid point's cell that lie on land. A grid all at sea keeps them all."""
    offsets = np.array([(north, east) for north in (-1, 1) for east in (-1, 1)]) * STEP_DEG / 2
    lat_deg, lon_deg = (np.column_stack([moment.lat_deg, moment.lon_deg])[:, None] + offsets).reshape(-1, 2).T
    land = is_land(lat_deg, wrap_deg(lon_deg))
    return np.array([lat_deg, wrap_deg(lon_deg)])[:, land | ~land.any()]


def _land_share(lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """Users' rays meet a grid point from some degrees around it. The sea keeps a little weight, for islands."""
    around = [is_land(lat_deg + north, wrap_deg(lon_deg + east)) for north in (-5, 0, 5) for east in (-5, 0, 5)]
    return np.asarray((np.mean(around, axis=0) + 0.01) * np.cos(np.radians(lat_deg)))


def _give_by_gap(moments: list[_Moment]) -> tuple[FloatArray, FloatArray]:
    """Mean GIVE against the distance from the rays, made to rise."""
    gap_km = np.concatenate([one.nearest_km.mean(1) for one in moments])
    give_m = np.concatenate([one.give_m for one in moments])
    parts = np.array_split(np.argsort(gap_km), min(_CURVE_POINTS, len(gap_km)))
    rising_m = np.maximum.accumulate([give_m[rows].mean() for rows in parts])
    return np.array([gap_km[rows].mean() for rows in parts]), rising_m


def _gains_m(
    moment: _Moment, lat_deg: FloatArray, lon_deg: FloatArray, curve: tuple[FloatArray, FloatArray]
) -> FloatArray:
    """By site and grid point."""
    offsets_m = moment.satellites_m - to_cartesian_m(lat_deg, lon_deg)[:, None]
    azimuth_deg, elevation_deg = directions_deg(local_frames(lat_deg, lon_deg)[:, None], offsets_m)
    points, before_m = unit_vectors(moment.lat_deg, moment.lon_deg), np.interp(moment.nearest_km.mean(1), *curve)
    gains_m = np.zeros((len(lat_deg), len(points)))
    for site, seen in enumerate(elevation_deg >= SCORED_ELEVATION_DEG):
        pierce_deg = pierce_point_deg(lat_deg[site], lon_deg[site], azimuth_deg[site, seen], elevation_deg[site, seen])
        distances_km = np.hstack([moment.nearest_km, chords_km(points, unit_vectors(*pierce_deg))])
        gap_km = np.partition(distances_km, FEWEST_RAYS - 1, axis=1)[:, :FEWEST_RAYS].mean(1)
        gains_m[site] = moment.give_m * (1 - np.interp(gap_km, *curve) / before_m)
    return gains_m
