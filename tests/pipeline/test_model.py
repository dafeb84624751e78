from datetime import datetime

import numpy as np
import ppigrf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import factorial, lpmv

from ionocast.config.pipeline import ModelSettings
from ionocast.gnss.sightlines import Sightlines, zeniths
from ionocast.gnss.time import from_calendar
from ionocast.model import dynamics
from ionocast.model.harmonics import harmonic_basis, harmonic_sum, harmonic_terms
from ionocast.model.kalman import Kalman
from ionocast.model.modip import modip_deg
from ionocast.model.plasmasphere import plasmasphere_tecu
from ionocast.model.vtec_map import VtecMap

RANDOM = np.random.default_rng(1)
LAT_DEG, LON_DEG = np.append(RANDOM.uniform(-90, 90, 50), [90, -90]), np.append(RANDOM.uniform(-180, 180, 50), [180, 0])


def test_harmonics_are_scipys_with_full_normalisation_and_no_sign():
    n, signed = harmonic_terms(15, 12)
    m, lon = abs(signed), np.radians(LON_DEG)[:, None]
    norm = (-1.0) ** m * np.sqrt(np.where(m, 2, 1) * (2 * n + 1) * factorial(n - m) / factorial(n + m))
    wave = np.where(signed < 0, np.sin(m * lon), np.cos(m * lon))
    expected = norm * lpmv(m, n, np.sin(np.radians(LAT_DEG))[:, None]) * wave
    np.testing.assert_allclose(harmonic_basis(LAT_DEG, LON_DEG, 15, 12), expected, atol=1e-9)


@given(st.integers(1, 30), st.integers(0, 30))
def test_the_quick_sum_equals_the_basis(degree, order):
    basis = harmonic_basis(LAT_DEG, LON_DEG, degree, min(order, degree))
    coefficients = np.sin(np.arange(basis.shape[1]))
    quick = harmonic_sum(coefficients, LAT_DEG, LON_DEG, degree, min(order, degree))
    np.testing.assert_allclose(quick, basis @ coefficients, atol=1e-8)


@pytest.mark.parametrize("year", [2003, 2016, 2026])
def test_modip_follows_igrf(year):
    lat_deg, moment = LAT_DEG[:50] * 0.8, datetime(year, 6, 1)
    east, north, up = (field[0] for field in ppigrf.igrf(LON_DEG[:50], lat_deg, 350, moment))
    expected = np.degrees(np.arctan(np.arctan2(-up, np.hypot(east, north)) / np.sqrt(np.cos(np.radians(lat_deg)))))
    np.testing.assert_allclose(modip_deg(lat_deg, LON_DEG[:50], from_calendar(moment)), expected, atol=0.3)


def test_the_plasmasphere_lies_toward_the_equator_and_hardly_grows_with_obliquity():
    equator, pole = plasmasphere_tecu(zeniths([-10, 80], [-72, -72]))
    assert 3 < equator < 5
    assert pole < 0.01
    north, south = plasmasphere_tecu(Sightlines(*np.array([[50.0, 50], [5, 5], [0, 180], [15, 15]])))
    assert south > 4 * north
    assert plasmasphere_tecu(Sightlines(*np.array([[-10.0], [-72], [90], [10]]))) < 1.5 * equator


def test_the_partials_are_those_of_the_slant_model():
    coefficients = RANDOM.normal(size=(2, len(harmonic_terms(8, 5)[0])))
    model = VtecMap(1.4e9, 8, 5, (300e3, 800e3), coefficients, 0.7)
    lines = Sightlines(LAT_DEG, LON_DEG, RANDOM.uniform(0, 360, 52), RANDOM.uniform(5, 90, 52))
    np.testing.assert_allclose(model.partials(lines, 1.4e9) @ np.append(coefficients, 0.7), model.stec_tecu(lines))
    np.testing.assert_allclose(model.stec_tecu(zeniths(LAT_DEG, LON_DEG))[:50], model.vtec_tecu(LAT_DEG, LON_DEG)[:50])


@pytest.mark.parametrize("measurements", [5, 80])
def test_both_forms_of_the_update_give_the_least_squares_solution(measurements):
    root, design = RANDOM.normal(size=(20, 20)), RANDOM.normal(size=(measurements, 20))
    prior, variance = root @ root.T + np.eye(20), RANDOM.uniform(0.1, 2, measurements)
    measured, kalman = RANDOM.normal(size=measurements), Kalman(np.arange(20), np.zeros(20), prior)
    kalman.update(design, measured, variance)
    expected = np.linalg.inv(np.linalg.inv(prior) + design.T / variance @ design)
    np.testing.assert_allclose(kalman.covariance, expected, atol=1e-9)
    np.testing.assert_allclose(kalman.mean, expected @ design.T @ (measured / variance), atol=1e-9)


@pytest.mark.parametrize("states", [1, 20])
def test_a_wild_measurement_is_screened_out(states):
    kalman = Kalman(np.arange(states), np.zeros(states), np.eye(states))
    kalman.update(np.eye(1, states).repeat(3, 0), np.array([1.0, 1.0, 500.0]), np.ones(3))
    assert kalman.mean[0] == pytest.approx(2 / 3, abs=0.01)


def test_small_structure_moves_east_against_the_sun_and_fades():
    settings = ModelSettings(shell_heights_km=(350,))
    kalman, (degrees, orders) = dynamics.cold_start(settings), harmonic_terms(settings.degree, settings.order)
    cosine, sine = (np.flatnonzero((degrees == 8) & (orders == order))[0] for order in (8, -8))
    kalman.mean[cosine] = 1
    dynamics.predict(kalman, settings, 300, 20, np.ones(1))
    assert 0 < np.degrees(np.arctan2(kalman.mean[sine], kalman.mean[cosine])) / 8 < 1.25
    assert 0.9 < np.hypot(kalman.mean[sine], kalman.mean[cosine]) < 1
