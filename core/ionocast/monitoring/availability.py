"""Where a GPS receiver that uses the grid could fly an APV-I or LPV-200 approach."""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, Floats, IntArray
from ionocast.gnss.geodesy import directions_deg, local_frames, to_cartesian_m
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, system_of
from ionocast.monitoring.summary import Json
from ionocast.satellites.broadcast import states_m
from ionocast.satellites.corrections import SatelliteCorrections, SatelliteTable
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import correct_rays
from ionocast.user.protection import APV_1, LPV_200, Protection, protection_levels, range_variance_m2

STEP_DEG = 2.5  # users stand at the centres of cells of this size
ELEVATION_MASK_DEG = 5.0
_ROWS, _COLUMNS = round(180 / STEP_DEG), round(360 / STEP_DEG)


def protection_at(
    grid: Grid,
    gps_s: float,
    satellites_m: FloatArray,
    places_deg: tuple[FloatArray, FloatArray],
    sigma_m: float,
    bounds: SatelliteTable | None = None,
) -> Protection:
    """The protection levels at each place, from the satellites that have a correction there.

    `bounds`, a row for each satellite, take the place of the assumed `sigma_m` of orbit and clock.
    """
    lat_deg, lon_deg = places_deg
    offset_m = satellites_m - to_cartesian_m(lat_deg, lon_deg)[:, None]
    azimuth_deg, elevation_deg = directions_deg(local_frames(lat_deg, lon_deg)[:, None], offset_m)
    seen = elevation_deg >= ELEVATION_MASK_DEG
    place, azimuth_deg, elevation_deg = np.nonzero(seen)[0], azimuth_deg[seen], elevation_deg[seen]
    corrections = correct_rays(grid, gps_s, lat_deg[place], lon_deg[place], azimuth_deg, elevation_deg)
    own_m: Floats = sigma_m
    if bounds is not None:
        direction = offset_m[seen] / np.linalg.norm(offset_m[seen], axis=1, keepdims=True)
        own_m = bounds.range_errors_m(bounds.sat[np.nonzero(seen)[1]], direction)[1]
    variance_m2 = range_variance_m2(elevation_deg, corrections.sigma_uire_m, own_m)
    return protection_levels(place, azimuth_deg, elevation_deg, variance_m2, fixes=len(lat_deg))


def _zeros() -> IntArray:
    return np.zeros(_ROWS * _COLUMNS, np.int64)


@dataclass(eq=False)
class Availability:
    """Counts how often each operation was available in each cell that a grid has covered."""

    orbit_clock_sigma_m: float
    epochs: int = 0
    _covered: BoolArray = field(default_factory=lambda: _zeros().astype(bool))
    _apv_1: IntArray = field(default_factory=_zeros)
    _lpv_200: IntArray = field(default_factory=_zeros)
    _is_estimated: bool = False

    def add(
        self, grid: Grid | None, orbits: Orbits, gps_s: float, satellites: SatelliteCorrections | None = None
    ) -> None:
        """Count one epoch. With no grid nothing is available; with no GPS orbits the epoch is passed over.

        With `satellites`, only those that have a bound count, and with that bound.
        """
        sat = orbits.satellites[system_of(orbits.satellites) == System.GPS]
        satellites_m = orbits.positions_m(sat, np.full(len(sat), float(gps_s)))
        satellites_m = satellites_m[np.isfinite(satellites_m[:, 0])]
        if not len(satellites_m):
            return
        self.epochs += 1
        bounds, self._is_estimated = None, self._is_estimated or satellites is not None
        if satellites:
            rows = satellites.table.usable & (system_of(satellites.table.sat) == System.GPS)
            bounds, satellites_m = satellites.table[rows], states_m(satellites.ephemerides[rows], gps_s)[:, :3]
        if grid is not None:
            cells = _cells_around(grid)
            levels = protection_at(grid, gps_s, satellites_m, _centres_deg(cells), self.orbit_clock_sigma_m, bounds)
            self._covered[cells] = True
            self._apv_1[cells] += levels.allows(APV_1)
            self._lpv_200[cells] += levels.allows(LPV_200)

    def describe(self) -> Json:
        """The share of the epochs in each cell, as columns, and its mean over their area."""
        cells = np.flatnonzero(self._covered)
        lat_deg, lon_deg = _centres_deg(cells)
        shares = {"apv_1": self._apv_1[cells] / self.epochs, "lpv_200": self._lpv_200[cells] / self.epochs}
        area = np.cos(np.radians(lat_deg))
        columns = {"lat_deg": lat_deg, "lon_deg": lon_deg} | shares
        return {
            "orbit_clock_sigma_m": self.orbit_clock_sigma_m,
            "orbit_clock": "estimated" if self._is_estimated else "assumed",
            "epochs": self.epochs,
            "step_deg": STEP_DEG,
            "area_share": {
                name: round(float(np.average(share, weights=area)), 4) if len(cells) else None
                for name, share in shares.items()
            },
            "cells": {name: column.round(4).tolist() for name, column in columns.items()},
        }


def _cells_around(grid: Grid) -> IntArray:
    """The cells within half the distance to each point's neighbours, which is wider in longitude beyond 55 degrees."""
    rows, columns = ((grid.lat_deg + 90) // STEP_DEG).astype(int), ((grid.lon_deg + 180) // STEP_DEG).astype(int)
    north, east = np.mgrid[-1:1, -2:2].reshape(2, -1, 1)
    near = (np.abs(east + 0.5) < 1) | (np.abs(grid.lat_deg) > 55)
    return np.unique(((rows + north) * _COLUMNS + (columns + east) % _COLUMNS)[near])


def _centres_deg(cells: IntArray) -> tuple[FloatArray, FloatArray]:
    return (cells // _COLUMNS + 0.5) * STEP_DEG - 90, (cells % _COLUMNS + 0.5) * STEP_DEG - 180
