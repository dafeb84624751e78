"""Availability against a receiver worked out alone, with a plain matrix inverse."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.gnss.geodesy import look_angles_deg, to_cartesian_m
from ionocast.gnss.orbits import Orbits
from ionocast.monitoring.availability import Availability
from ionocast.simulation.constellation import nominal_orbits
from ionocast.user.interpolation import correct_rays
from ionocast.user.protection import range_variance_m2
from tests.support.updates import START_GPS_S, make_grid

ORBITS = nominal_orbits(START_GPS_S, START_GPS_S + 3600)


def levels_m(grid, lat_deg, lon_deg, sigma_m):
    sat = ORBITS.satellites[ORBITS.satellites < 200]
    satellites_m = ORBITS.positions_m(sat, np.full(len(sat), grid.gps_s))
    azimuth_deg, elevation_deg = look_angles_deg(to_cartesian_m(lat_deg, lon_deg), satellites_m)
    azimuth_deg, elevation_deg = azimuth_deg[elevation_deg >= 5], elevation_deg[elevation_deg >= 5]
    rays = correct_rays(grid, grid.gps_s, lat_deg, lon_deg, azimuth_deg, elevation_deg)
    if rays.ok.sum() < 4:
        return np.inf, np.inf
    az, el = np.radians([azimuth_deg, elevation_deg])
    geometry = np.array([np.cos(el) * np.sin(az), np.cos(el) * np.cos(az), np.sin(el), np.ones(len(el))]).T[rays.ok]
    weights = np.diag(1 / range_variance_m2(elevation_deg, rays.sigma_uire_m, sigma_m)[rays.ok])
    covariance = np.linalg.inv(geometry.T @ weights @ geometry)
    return 6 * np.sqrt(np.linalg.eigvalsh(covariance[:2, :2]).max()), 5.33 * np.sqrt(covariance[2, 2])


def counted(grids, sigma_m=0.684, orbits=ORBITS):
    availability = Availability(sigma_m)
    for grid in grids:
        availability.add(grid, orbits, START_GPS_S + 300)
    return availability.describe()


@pytest.mark.parametrize(("givei", "sigma_m"), [(12, 0.684), (5, 4.0)])
def test_every_cell_equals_a_lone_receiver(givei, sigma_m):
    grid = make_grid(givei=givei)
    cells = counted([grid], sigma_m)["cells"]
    assert len(cells["lat_deg"]) == 4 * len(grid.givei)
    hpl_m, vpl_m = np.array(
        [levels_m(grid, *at, sigma_m) for at in zip(cells["lat_deg"], cells["lon_deg"], strict=True)]
    ).T
    assert cells["apv_1"] == ((hpl_m <= 40) & (vpl_m <= 50)).tolist()
    assert cells["lpv_200"] == ((hpl_m <= 40) & (vpl_m <= 35)).tolist()
    assert 0 < sum(cells["lpv_200"]) < sum(cells["apv_1"]) < len(hpl_m)


def test_time_without_a_usable_grid_is_unavailable():
    grid = make_grid()
    expired = replace(grid, gps_s=grid.gps_s - 900)
    assert max(counted([grid, None, expired, make_grid(givei=15)])["cells"]["apv_1"]) == 0.25


def test_without_orbits_it_is_unknown_not_zero():
    result = counted([make_grid()], orbits=Orbits())
    assert (result["epochs"], result["area_share"]["apv_1"], result["cells"]["apv_1"]) == (0, None, [])
