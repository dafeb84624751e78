"""Protection levels, against a geometry with a closed form and against plain least squares."""

import numpy as np
import pytest

from ionocast.monitoring.scoring import ScoredRays, scores
from ionocast.network.roster import Member
from ionocast.user.protection import APV_1, LPV_200, protection_levels, range_variance_m2


def test_one_satellite_overhead_and_three_on_the_horizon():
    """The variances of the fix are 2/3 east, 2/3 north and 4/3 up, times that of a range."""
    levels = protection_levels(
        np.zeros(4, int), np.array([0.0, 0, 120, 240]), np.array([90.0, 0, 0, 0]), np.full(4, 49.0)
    )
    assert (levels.hpl_m[0], levels.vpl_m[0]) == pytest.approx((6 * 7 * (2 / 3) ** 0.5, 5.33 * 7 * (4 / 3) ** 0.5))
    assert (levels.allows(APV_1)[0], levels.allows(LPV_200)[0]) == (True, False)


def test_many_fixes_at_once_equal_each_alone():
    random = np.random.default_rng(0)
    fix = random.permutation(np.repeat(np.arange(40), 8))
    rays = random.uniform((0, 5, 0.3, -3), (360, 90, 9, 3), (len(fix), 4))
    levels = protection_levels(fix, *rays.T)
    for one in range(40):
        azimuth_deg, elevation_deg, variance_m2, error_m = rays[fix == one].T
        a, e = np.radians(azimuth_deg), np.radians(elevation_deg)
        geometry = np.column_stack([-np.cos(e) * np.sin(a), -np.cos(e) * np.cos(a), -np.sin(e), np.ones(8)])
        gain = np.linalg.pinv(geometry / np.sqrt(variance_m2)[:, None])
        covariance = gain @ gain.T
        assert levels.vpl_m[one] == pytest.approx(5.33 * covariance[2, 2] ** 0.5)
        assert levels.hpl_m[one] == pytest.approx(6 * np.linalg.eigvalsh(covariance[:2, :2]).max() ** 0.5)
        assert levels.error_m[one] == pytest.approx(gain @ (error_m / np.sqrt(variance_m2)))


def test_each_system_has_its_own_clock():
    random = np.random.default_rng(1)
    azimuth_deg, elevation_deg, variance_m2 = random.uniform((0, 5, 0.3), (360, 90, 9), (9, 3)).T
    sat, fix = np.array([101, 102, 103, 104, 301, 302, 303, 201, 202]), np.zeros(9, int)
    levels = protection_levels(fix, azimuth_deg, elevation_deg, variance_m2, 50.0 * (sat > 300), sat=sat)
    a, e = np.radians(azimuth_deg), np.radians(elevation_deg)
    clocks = [sat // 100 == system for system in (1, 2, 3)]
    gain = np.linalg.pinv(
        (np.array([np.cos(e) * np.sin(a), np.cos(e) * np.cos(a), np.sin(e), *clocks]) / variance_m2**0.5).T
    )
    assert levels.vpl_m[0] == pytest.approx(5.33 * np.linalg.norm(gain[2]))
    assert levels.vpl_m[0] > 1.05 * protection_levels(fix, azimuth_deg, elevation_deg, variance_m2).vpl_m[0]
    assert levels.error_m[0, :3] == pytest.approx(0, abs=1e-9)  # an offset of one system moves no fix


def test_monitors_are_scored_with_a_clock_for_each_system():
    sat, ones = np.array([101, 102, 103, 104, 105, 301, 302]), np.ones(7)
    angles_deg = np.arange(7) * 100.0, np.linspace(15, 80, 7)
    rays = ScoredRays(np.zeros(7, int), 30 * ones, sat, *angles_deg, ones, 9.0 * (sat > 300), ones)
    assert scores(rays, [Member("A", 0)], True, 0.5).fixes.height_error_m == pytest.approx([0], abs=1e-9)


@pytest.mark.parametrize(
    ("elevation_deg", "variance_m2"),
    [([90, 10, 20, 30], [1, 1, 1, np.nan]), ([30] * 4, [1] * 4)],
    ids=["three", "cone"],
)
def test_a_geometry_that_gives_no_position_allows_nothing(elevation_deg, variance_m2):
    levels = protection_levels(
        np.zeros(4, int), np.arange(0.0, 360, 90), *np.array([elevation_deg, variance_m2], float)
    )
    assert np.isnan([levels.hpl_m, levels.vpl_m]).all()
    assert not levels.allows(APV_1).any()


def test_the_variance_of_a_range():
    overhead_m2, low_m2 = 0.12**2 + 0.13**2 + 0.11**2, 1.2262**2 + 0.4515**2 + 0.1472**2
    variance_m2 = range_variance_m2(np.array([90.0, 5]), np.array([1.0, 2]), 0.5)
    assert variance_m2 == pytest.approx([0.25 + 1 + overhead_m2, 0.25 + 4 + low_m2], abs=1e-3)
