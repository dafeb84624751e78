from dataclasses import replace

import numpy as np
import pytest

from ionocast.gnss.geodesy import look_angles_deg
from ionocast.simulation.generator import DEFAULT_SYSTEMS
from ionocast.user.interpolation import correct_rays
from ionocast.user.position_correction import REASONS, ReceiverSettings, Weighting, correct_fixes
from ionocast.user.positioning import local_errors_m
from ionocast.user.protection import protection_levels, range_variance_m2
from tests.support.fixes import GPS, USER, simulated_fixes
from tests.support.updates import make_alert, make_grid

GRID = make_grid()


@pytest.mark.parametrize("systems", [GPS, DEFAULT_SYSTEMS])
@pytest.mark.parametrize("weighting", list(Weighting))
@pytest.mark.parametrize("klobuchar", [False, True])
def test_a_perfect_grid_moves_a_fix_to_the_true_position(systems, weighting, klobuchar):
    orbits, positions, fixes = simulated_fixes(GRID, systems, klobuchar, weighting)
    error_m = local_errors_m(positions, USER.position_m)
    corrections = correct_fixes(GRID, orbits, fixes, ReceiverSettings(klobuchar, weighting))
    assert len(fixes) == 10 and np.linalg.norm(error_m, axis=1).min() > 0.3
    np.testing.assert_allclose(error_m + corrections.east_north_up_m, 0, atol=0.02)


def test_protection_levels_follow_the_receivers_weights_and_exceed_those_of_the_best_weights():
    orbits, _, fixes = simulated_fixes(GRID, GPS)
    sat = fixes.sat[0][fixes.sat[0] > 0]
    azimuth, elevation = look_angles_deg(USER.position_m, orbits.positions_m(sat, np.full(len(sat), GRID.gps_s)))
    variance_m2 = range_variance_m2(
        elevation, correct_rays(GRID, GRID.gps_s, -12, -58, azimuth, elevation).sigma_uire_m
    )
    draws_m = np.random.default_rng(1).normal(0, np.sqrt(variance_m2), (20_000, len(sat)))
    rays = (np.tile(column, len(draws_m)) for column in (azimuth, elevation, 1 + 0 * elevation))
    moved_m = protection_levels(np.arange(len(draws_m)).repeat(len(sat)), *rays, draws_m.ravel()).error_m
    corrections = correct_fixes(GRID, orbits, fixes[:1], ReceiverSettings(False))
    assert corrections.vpl_m[0] == pytest.approx(5.33 * moved_m[:, 2].std(), rel=0.02)
    assert corrections.hpl_m[0] == pytest.approx(6 * np.linalg.eigvalsh(np.cov(moved_m[:, :2].T))[1] ** 0.5, rel=0.02)
    assert corrections.vpl_m[0] > protection_levels(0 * sat, azimuth, elevation, variance_m2).vpl_m[0]


def test_every_refusal_has_its_reason_and_no_figures():
    orbits, _, fixes = simulated_fixes(GRID, GPS)
    fix, everywhere = fixes[:1], np.arange(len(GRID.givei))
    hidden = next(
        sat
        for sat in range(101, 131)
        if look_angles_deg(USER.position_m, orbits.positions_m(np.array([sat]), fix.gps_s))[1] < -5
    )
    cases = {
        "expired": (GRID, orbits, replace(fix, gps_s=fix.gps_s + 601)),
        "no_orbit": (GRID, orbits, replace(fix, sat=np.c_[fix.sat, 132])),
        "below_horizon": (GRID, orbits, replace(fix, sat=np.c_[fix.sat, hidden])),
        "do_not_use": (make_alert(GRID, points=everywhere, do_not_use=True).grid, orbits, fix),
        "missing": (replace(GRID, lon_deg=GRID.lon_deg + 120), orbits, fix),
        "not_monitored": (make_grid(givei=15), orbits, fix),
        "no_klobuchar": (GRID, replace(orbits, klobuchar=None), fix),
        "weak_geometry": (GRID, orbits, replace(fix, sat=fix.sat[:, :3])),
    }
    assert list(cases) == list(REASONS)
    for reason, case in cases.items():
        result = correct_fixes(*case, ReceiverSettings(True))
        assert result.reason[0] == reason
        assert np.isnan([*result.east_north_up_m[0], result.hpl_m[0], result.vpl_m[0]]).all()
        if reason in ("no_orbit", "below_horizon"):
            assert np.flatnonzero(result.culprit[0]).tolist() == [fix.sat.shape[1]]
