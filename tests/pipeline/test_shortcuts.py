"""Each quick way to a result against the plain one."""

import numpy as np
import pytest
from scipy import sparse

from ionocast.arrays import group_medians, is_among
from ionocast.config.pipeline import ModelSettings
from ionocast.gnss.geodesy import chords_km, nearest_chord_km, unit_vectors
from ionocast.gnss.sightlines import RaisedSightlines, Sightlines
from ionocast.integrity import give
from ionocast.model import dynamics, local_structure
from ionocast.model.harmonics import harmonic_sum
from ionocast.model.kalman import Design, Kalman
from ionocast.model.lapack import run_in_place
from ionocast.model.linear_algebra import add_products, factorised, inverse, inverse_factor, mirrored, solved
from ionocast.model.modip import modip_deg


def positive_definite(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def anywhere(random, count):
    return Sightlines(*random.uniform((-90, -180, 0, 5), (90, 180, 360, 90), (count, 4)).T)


@pytest.mark.parametrize("known", [[], [3], [9, 2, 2, -1, 1 << 61]])
def test_is_among(known):
    values = np.array([-2, -1, 2, 3, 9, 10, 1 << 61, (1 << 61) + 1])
    assert is_among(values, known).tolist() == [value in known for value in values.tolist()]


@pytest.mark.parametrize("size", [1, 96, 97, 301])
def test_the_inverse_by_halves(size):
    matrix = positive_definite(np.random.default_rng(0), size)
    np.testing.assert_allclose(mirrored(inverse(np.tril(matrix))) @ matrix, np.eye(size), atol=1e-10)


@pytest.mark.parametrize("layout", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("columns", [0, 1, 7])
def test_lapack_in_any_layout_and_precision(layout, dtype, columns):
    random = np.random.default_rng(0)
    matrix, right = positive_definite(random, 130) + 100 * np.eye(130), random.normal(size=(130, columns))
    own, own_right = (np.array(one, dtype, order=layout) for one in (matrix, right))
    close = {"atol": 3000 * np.finfo(dtype).eps}
    factor, whitening = factorised(own.copy(layout)), inverse_factor(own.copy(layout))
    np.testing.assert_allclose(solved(factor, own_right), np.linalg.solve(matrix, right), **close)
    np.testing.assert_allclose(matrix @ solved(factor, np.ones(130)), 1, **close)
    np.testing.assert_allclose(whitening @ matrix @ whitening.T, np.eye(130), **close)
    total = add_products(own.copy("F"), -2.0, own_right)
    np.testing.assert_allclose(np.tril(total), np.tril(matrix - 2 * right @ right.T), **close)


def test_lapack_refuses_what_it_would_misread():
    with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
        factorised(-np.eye(3))
    for matrix in (np.eye(3), np.eye(6, order="F")[::2, ::2], np.eye(3, dtype=int, order="F")):
        with pytest.raises(ValueError, match="column order"):
            run_in_place("potrf", "L", 3, matrix)
    with pytest.raises(ValueError, match="5 coefficients"):
        harmonic_sum(np.ones(5), np.zeros(1), np.zeros(1), 1, 1)


@pytest.mark.parametrize("count", [0, 2, 50])
def test_the_nearest_are_those_of_the_sorted_table(count):
    points = unit_vectors(*np.random.default_rng(0).uniform(-90, 90, (2, 20 + count)))
    table_km = chords_km(points[:20], points[20:])
    expected_km = np.sort(np.pad(table_km, ((0, 0), (0, 3)), constant_values=np.inf))
    np.testing.assert_array_equal(give._smallest(table_km, 3), expected_km[:, :3])
    np.testing.assert_allclose(nearest_chord_km(points[:20], points[20:]), expected_km[:, 0].clip(0, 2 * 6378.137))


@pytest.mark.parametrize("groups", [3, 300])
def test_group_medians(groups):
    random = np.random.default_rng(0)
    group, values = random.integers(groups, size=2000) << 40, random.normal(size=2000)
    labels, _, medians, _ = group_medians(group, values)
    assert medians.tolist() == [np.median(values[group == label]) for label in labels]


@pytest.mark.parametrize("order", [0, 4])
def test_the_covariance_turns_as_the_mean_does(order):
    settings, random = ModelSettings(degree=5, order=order), np.random.default_rng(0)
    states = len(dynamics.cold_start(settings).mean) + 3

    def predicted(mean, covariance):
        kalman = Kalman(np.arange(states), mean.copy(), covariance.copy())
        dynamics.predict(kalman, settings, 3600, 20.0, np.zeros(2))
        return kalman

    covariance, nothing = positive_definite(random, states), predicted(np.zeros(states), np.zeros((states, states)))
    transition = np.array([predicted(unit, covariance).mean - nothing.mean for unit in np.eye(states)]).T
    expected = transition @ covariance @ transition.T + nothing.covariance
    np.testing.assert_allclose(predicted(np.zeros(states), covariance).covariance, expected, atol=1e-10)


def test_modip_goes_round_the_globe_and_passes_nan_on():
    lat_deg, lon_deg = np.array([-90, -12.3, 90, np.nan, 0]), np.array([-180, -47.1, 180, 0, np.nan])
    values_deg = modip_deg(lat_deg, lon_deg, 1.3e9)
    assert np.isnan(values_deg).tolist() == [False, False, False, True, True]
    for turns in (-2, 1):
        np.testing.assert_allclose(modip_deg(lat_deg, lon_deg + 360 * turns, 1.3e9), values_deg, atol=1e-9)


@pytest.mark.parametrize("rows", [10, 60])
def test_a_partly_sparse_design_updates_as_its_whole_matrix_does(rows):
    random = np.random.default_rng(0)
    design = Design(random.normal(size=(rows - 3, 20)), sparse.csr_array(1.0 * (random.random((rows, 30)) < 0.1)))
    covariance, measured = positive_definite(random, 30), random.normal(size=rows)
    quick, plain = (Kalman(np.arange(30), np.zeros(30), covariance.copy()) for _ in range(2))
    quick.update(design, measured, np.ones(rows))
    plain.update(design.dense(), measured, np.ones(rows))
    np.testing.assert_allclose(quick.mean, plain.mean, atol=1e-10)
    np.testing.assert_allclose(quick.covariance, plain.covariance, atol=1e-10)


@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("dtype", [int, np.float32])
def test_a_callers_arrays_may_be_of_any_type_and_are_left_as_they_were(rows, dtype):
    covariance = np.eye(4, dtype=dtype)
    kalman = Kalman(np.arange(4), np.zeros(4), covariance)
    kalman.update(np.eye(rows, 4, dtype=dtype), np.ones(rows), np.ones(rows))
    np.testing.assert_allclose(kalman.covariance.diagonal(), np.where(np.arange(4) < rows, 0.5, 1))
    assert chords_km(covariance, covariance)[0, :2] == pytest.approx([0, 2**0.5 * 6378.137])
    assert (covariance == np.eye(4)).all()


def test_pierce_directions_are_the_pierce_points():
    lines = anywhere(np.random.default_rng(0), 100)
    for one in (lines, RaisedSightlines(*vars(lines).values(), np.full(100, 12e3))):
        expected = [unit_vectors(*one.pierce_deg(height_m)).T for height_m in (260e3, 1100e3)]
        np.testing.assert_allclose(one.pierce_directions((260e3, 1100e3)), expected, atol=1e-12)


def covariances(lines):
    table = np.zeros((len(lines), len(lines)), np.float32)
    local_structure._covariances(local_structure._crossings(lines, np.ones(len(lines))), table)
    return table + np.triu(table, 1).T


def test_sums_within_reach_leave_nothing_out():
    random, count = np.random.default_rng(0), 1000
    lines, weight = anywhere(random, count), random.normal(size=count)
    added_tecu = local_structure.LocalStructure(*vars(lines).values(), weight).stec_tecu(lines, np.zeros(count))
    np.testing.assert_allclose(added_tecu, local_structure.AMPLITUDE_TECU * covariances(lines) @ weight, atol=1e-4)


@pytest.mark.parametrize("spread_deg", [0.0, 0.5, 20.0])
def test_kriging_in_single_precision_with_wild_rays_even_of_stations_at_one_site(spread_deg):
    random, count = np.random.default_rng(0), local_structure.MOST_RAYS
    lines = Sightlines(*random.normal(0, spread_deg, (2, count)), np.zeros(count), np.full(count, 10.0))
    covariance, noise_tecu2 = 50 * covariances(lines), np.full(count, local_structure.NOISE_TECU2)
    residual_tecu = 5 + random.normal(0, 0.5, count) + 200 * (np.arange(count) < 3)
    plain = covariance + np.diag(noise_tecu2 + 1e-4 * covariance.diagonal())
    precision = np.linalg.inv(plain).diagonal()
    excess = np.linalg.solve(plain, residual_tecu) ** 2 / precision / local_structure.SCREEN_SIGMAS**2 - 1
    expected = np.linalg.solve(plain + np.diag(excess.clip(0) / precision), residual_tecu)
    weight = local_structure._solved(covariance.copy(), noise_tecu2, residual_tecu)
    np.testing.assert_allclose(covariance @ weight, covariance @ expected, atol=0.01)
