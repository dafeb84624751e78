"""Each quick way to a result against the plain one."""

import numpy as np
import pytest
from scipy import sparse

from ionocast.arrays import is_among
from ionocast.gnss.geodesy import unit_vectors
from ionocast.gnss.sightlines import RaisedSightlines, Sightlines
from ionocast.model import local_structure
from ionocast.model.kalman import Design, Kalman
from ionocast.model.linear_algebra import inverse, mirrored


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
