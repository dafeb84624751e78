"""The receiver's choice of grid points, its weights and its bounds, against the formulas of RTCA DO-229."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import integers

from ionocast.gnss.geodesy import wrap_deg
from ionocast.sbas.cells import NONE, Mask
from ionocast.sbas.give import Degradation
from ionocast.sbas.grid import DO_NOT_USE_CODE, Grid
from ionocast.sbas.points import select_points
from ionocast.user.interpolation import Outcome, correct_rays
from tests.support.grids import random_grid

SQUARE = SW, SE, NW, NE = (10, 20), (10, 25), (15, 20), (15, 25)
_, *EVERYWHERE = select_points(lambda lat, lon: lat == lat)


def weights(places, lat_deg, lon_deg, unusable=()):
    """By place; None if there is no correction."""
    usable = np.array([place not in unusable for place in places])
    (point,), (weight,) = Mask(*np.array(places).T).weights(np.array([lat_deg]), np.array([lon_deg]), usable)
    return None if np.isnan(weight).any() else {places[p]: w for p, w in zip(point, weight, strict=True) if w}


def square_grid(delay_code=(8, 16, 24, 32), givei=(0, 3, 6, 9), **rule):
    lat_deg, lon_deg = np.array(SQUARE).T
    return Grid(
        1, 1000.0, 0, np.full(4, 5), lat_deg, lon_deg, np.array(delay_code), np.array(givei), Degradation(**rule)
    )


def test_a_square():
    assert weights(SQUARE, 11, 22) == pytest.approx({SW: 0.48, SE: 0.32, NW: 0.12, NE: 0.08})


def test_a_square_in_the_south_across_the_date_line():
    places = (-15, 175), (-15, -180), (-10, 175), (-10, -180)
    for lon_deg in (177, -183):
        assert weights(places, -14, lon_deg) == pytest.approx(dict(zip(places, (0.48, 0.32, 0.12, 0.08), strict=True)))


@pytest.mark.parametrize(
    ("absent", "x", "y", "expected"),
    [
        (NE, 0.4, 0.2, {SW: 0.4, SE: 0.4, NW: 0.2}),
        (NW, 0.7, 0.2, {SW: 0.3, SE: 0.5, NE: 0.2}),
        (SE, 0.2, 0.7, {SW: 0.3, NW: 0.5, NE: 0.2}),
        (SW, 0.8, 0.6, {SE: 0.4, NW: 0.2, NE: 0.4}),
    ],
)
def test_a_triangle_serves_only_its_own_half(absent, x, y, expected):
    for places, unusable in ((SQUARE, [absent]), (list(expected), [])):
        assert weights(places, 10 + 5 * y, 20 + 5 * x, unusable) == pytest.approx(expected)
        assert weights(places, 15 - 5 * y, 25 - 5 * x, unusable) is None
        assert weights(places, 10 + 5 * y, 20 + 5 * x, [*unusable, next(iter(expected))]) is None


@pytest.mark.parametrize(("south", "west"), [(10, 20), (10, 15), (5, 15), (5, 20)])
def test_each_of_the_four_10_degree_squares_and_its_triangle(south, west):
    places = [(south + up, west + right) for up in (0, 10) for right in (0, 10)]
    x, y = (22 - west) / 10, (11 - south) / 10
    expected = dict(zip(places, ((1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y), strict=True))
    assert weights(places, 11, 22) == pytest.approx(expected)
    three = places[:3] if x + y < 1 else places[1:]
    assert sum(w * np.array(place) for place, w in weights(three, 11, 22).items()) == pytest.approx([11, 22])


def test_the_mask_orders_the_figures_and_status_never_falls_back():
    large = (10, 30), (20, 20), (20, 30)
    assert set(weights([*SQUARE, *large], 11, 22)) == set(SQUARE)
    assert set(weights([SW, SE, NW, *large], 11, 22)) == {SW, SE, NW}
    assert set(weights([SW, SE, NW, *large], 14, 24)) == {SW, *large}
    assert weights([*SQUARE, *large], 14, 24, [NE]) is None


@pytest.mark.parametrize("side", [1, -1])
def test_cells_beyond_60_degrees(side):
    places = list(zip(*(axis.tolist() for axis in EVERYWHERE), strict=True))
    expected = {(65 * side, 20): 0.64, (65 * side, 30): 0.16, (70 * side, 20): 0.16, (70 * side, 30): 0.04}
    assert weights(places, 66 * side, 22) == pytest.approx(expected)
    expected = {(65 * side, 20): 0.72, (65 * side, 30): 0.18, (75 * side, 20): 0.08, (75 * side, 30): 0.02}
    assert weights([place for place in places if abs(place[0]) != 70], 66 * side, 22) == pytest.approx(expected)


@pytest.mark.parametrize(("side", "west", "east"), [(1, 30, 60), (1, 0, 90), (-1, 40, 70), (-1, 40, 130)])
def test_virtual_points_between_75_and_85_degrees(side, west, east):
    places, x, y = [(75 * side, 40), (75 * side, 50), (85 * side, west), (85 * side, east)], 0.3, 0.2
    eastern = (1 - x) * y * (40 - west) / (east - west) + x * y * (50 - west) / (east - west)
    expected = dict(zip(places, ((1 - x) * (1 - y), x * (1 - y), y - eastern, eastern), strict=True))
    assert weights(places, 77 * side, 43) == pytest.approx(expected)
    assert weights(places, 77 * side, 43, places[3:]) is None


@pytest.mark.parametrize(("side", "first"), [(1, 90), (-1, 130)])
def test_the_polar_cap(side, first):
    places, y = [(85 * side, int(wrap_deg(first + 90 * n))) for n in range(4)], 0.2
    x = (1 - 2 * y) * 60 / 90 + y
    expected = dict(zip(places, ((1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y), strict=True))
    assert weights(places, 87 * side, wrap_deg(first + 60)) == pytest.approx(expected)
    assert weights(places, 90 * side, 12) == pytest.approx(dict.fromkeys(places, 0.25))
    assert weights(places[:3], 87 * side, first + 5) is None


@given(integers(0, 10**6))
def test_under_any_mask_the_weights_are_those_of_near_usable_points_around_the_ray(seed):
    random = np.random.default_rng(seed)
    lat_deg, lon_deg = np.array(EVERYWHERE)[:, random.random(2040) < random.uniform(0.5, 1)]
    usable, (lat, lon) = random.random(len(lat_deg)) < 0.9, random.uniform((-75, -180), (75, 180), (500, 2)).T
    point, weight = Mask(lat_deg, lon_deg).weights(lat, lon, usable)
    served = np.isfinite(weight).all(1)
    point, weight = point[served], weight[served]
    assert served.mean() > 0.2
    assert (weight >= -1e-12).all()
    assert (weight[(point == NONE) | ~usable[point]] == 0).all()
    np.testing.assert_allclose(weight.sum(1), 1)
    for apart_deg in (lat_deg[point] - lat[served, None], wrap_deg(lon_deg[point] - lon[served, None])):
        np.testing.assert_allclose((weight * apart_deg).sum(1), 0, atol=1e-9)
        assert abs(apart_deg[weight > 0]).max() <= 10


def test_a_full_grid_corrects_every_ray_at_the_poles_and_on_the_edges_of_cells():
    grid = random_grid(lambda lat, lon: lat == lat)
    lat_deg, lon_deg, azimuth_deg = np.mgrid[-90:91:2.5, -180:181:15, 0:360:90].reshape(3, -1)
    for elevation_deg in (5, 90):
        result = correct_rays(grid, grid.gps_s, lat_deg, lon_deg, azimuth_deg, elevation_deg)
        assert result.ok.all()
        assert np.isfinite(result.slant_delay_m + result.sigma_uire_m).all()
    point, weight = Mask(*EVERYWHERE).weights(np.array([np.nan, 91, 0, 0]), np.array([0, 0, np.inf, np.nan]))
    assert (point == NONE).all()
    assert np.isnan(weight).all()


def test_delay_and_bounds_of_a_slant_ray_on_l5():
    result = correct_rays(square_grid(), 1000, 11 - 4.81753, 22, 0, 30, 1176.45e6)
    scale, variance_m2 = 1.751421 * (154 / 115) ** 2, 0.48 * 0.0084 + 0.32 * 0.1331 + 0.12 * 0.4075 + 0.08 * 0.8315
    assert result.slant_delay_m == pytest.approx([scale * (0.48 * 1 + 0.32 * 2 + 0.12 * 3 + 0.08 * 4)], rel=1e-4)
    assert result.sigma_uire_m == pytest.approx([scale * variance_m2**0.5], rel=1e-4)
    assert result.uive_m == pytest.approx([3.29 * variance_m2**0.5], rel=1e-4)


@pytest.mark.parametrize(("age_s", "loss_m"), [(0, 0), (299, 0.299), (300, 0.8), (600, 1.6)])
def test_a_bound_grows_with_age(age_s, loss_m):
    for root_sum_square, sigma_m in ((False, 0.8315**0.5 + loss_m), (True, np.hypot(0.8315**0.5, loss_m))):
        grid = square_grid(givei=[9] * 4, step_m=0.5, ramp_m_s=0.001, root_sum_square=root_sum_square)
        assert correct_rays(grid, 1000 + age_s, 11, 22, 0, 90).sigma_uire_m == pytest.approx([sigma_m])


@pytest.mark.parametrize(
    ("grid", "gps_s", "lat_deg", "outcome", "words"),
    [
        (square_grid(), 1600.5, 11, Outcome.EXPIRED, "not in force"),
        (square_grid(), 999, 11, Outcome.EXPIRED, "not in force"),
        (square_grid(), 1000, 31, Outcome.MISSING, "outside the service area"),
        (square_grid(givei=(15, 0, 0, 0)), 1000, 11, Outcome.NOT_MONITORED, "not monitored"),
        (square_grid(delay_code=(1, 1, 1, DO_NOT_USE_CODE)), 1000, 11, Outcome.DO_NOT_USE, "do-not-use"),
        (square_grid((1, 1, 1, DO_NOT_USE_CODE), (0, 0, 0, 15)), 1000, 11, Outcome.DO_NOT_USE, "do-not-use"),
    ],
)
def test_no_correction_comes_with_its_reason_and_no_number(grid, gps_s, lat_deg, outcome, words):
    result = correct_rays(grid, gps_s, lat_deg, 22, 0, 90)
    assert result.outcome.tolist() == [outcome]
    assert words in outcome.reason
    assert np.isnan([result.slant_delay_m, result.sigma_uire_m, result.uive_m]).all()


def test_the_delay_of_a_point_that_is_not_monitored_has_no_effect():
    grid = replace(square_grid((8, 16, 24, 500)), givei=np.array([0, 0, 0, 15]))
    assert correct_rays(grid, 1000, 11, 22, 0, 90).slant_delay_m == pytest.approx([0.4 * 1 + 0.4 * 2 + 0.2 * 3])
