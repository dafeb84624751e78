"""The slant outlet on simulated networks, against the generator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.products import write_products
from ionocast.files.reading import read_ionex
from ionocast.files.slant_log import SlantLog
from ionocast.gnss.geodesy import local_frames, unit_vectors
from ionocast.gnss.shell import EARTH_RADIUS_M
from ionocast.gnss.sightlines import RaisedSightlines, zeniths
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.integrity.give import Evidence, Neighbourhood, undersampling_tecu
from ionocast.jobs.correct import correct_rays
from ionocast.model.local_structure import MOST_RAYS
from ionocast.model.service_area import ServiceArea, points_near
from ionocast.model.slant import SlantGrid
from ionocast.simulation.disturbances import PlasmaBubble, StormFront
from ionocast.simulation.network import reference_stations
from ionocast.user.interpolation import Outcome
from ionocast.user.slant import correct_slant
from tests.support.runs import HOUR_S, START_S, USERS, Run, between, generator, tracked

ONSET_S = START_S + HOUR_S + 60


def answers(run, folder, truth):
    write_products(folder, run.products)
    ray = truth.lat_deg, truth.lon_deg, truth.azimuth_deg, truth.elevation_deg
    return correct_rays(folder, truth.gps_s, *ray, slant=True)


def user_truth(start_s, end_s, disturbances=()):
    truth = generator(USERS, disturbances).truth(start_s, end_s)
    return truth[truth.elevation_deg > 10]


@pytest.fixture(scope="module")
def batches():
    return tracked(generator(), 2)


@pytest.fixture(scope="module")
def calm(batches):
    return Run.of(batches)


def test_it_beats_the_grid_in_error_and_in_bound(calm, tmp_path):
    truth = user_truth(START_S + HOUR_S, START_S + 2 * HOUR_S)
    found, (grid_tecu, grid_sigmas) = answers(calm, tmp_path, truth), calm.errors(truth)
    error_m = found.slant_delay_m - L1_M_PER_TECU * truth.stec_tecu
    assert (abs(error_m) < 3.29 * found.sigma_uire_m).all()
    assert np.std(error_m) < 0.7 * L1_M_PER_TECU * np.std(grid_tecu)
    assert np.median(found.sigma_uire_m) < 0.8 * np.median(L1_M_PER_TECU * abs(grid_tecu) / grid_sigmas)
    update = calm.updates[-1]
    total_m = np.linalg.norm(list(update.slant_terms_m.values()), axis=0)
    np.testing.assert_allclose(total_m / 3.29, update.grid.slant_sigma_m, atol=0.0011)
    assert np.std(update.slant_scores.residuals.error_m) < np.std(update.scores.residuals.error_m)


@pytest.mark.parametrize(
    "event", [StormFront(ONSET_S, -15, -44, onset_s=30), PlasmaBubble(ONSET_S, -15, -53, onset_s=30)]
)
def test_the_monitor_raises_its_bound_too(event, tmp_path):
    run = Run.of(tracked(generator(disturbances=[event]), 1.5))
    truth = user_truth(run.alerts[0].gps_s, START_S + 1.5 * HOUR_S, [event])
    true_m = L1_M_PER_TECU * truth.stec_tecu
    guarded, unguarded = (answers(one, tmp_path, truth) for one in (run, Run(run.updates, run.pipeline)))
    assert np.nanmax(abs(unguarded.slant_delay_m - true_m) / unguarded.sigma_uire_m) > 5.33
    assert np.nanmax(abs(guarded.slant_delay_m - true_m) / guarded.sigma_uire_m) < 3.29
    for before, after in zip(run.products, run.products[1:], strict=False):
        assert after.grid.supersedes(before.grid) and not before.grid.supersedes(after.grid)


def test_a_run_that_ends_sooner_gives_the_same_answers_in_any_batch(batches, calm, tmp_path):
    truth = user_truth(START_S + 300, START_S + HOUR_S + 100)
    short = Run.of([between(batch, 0, START_S + HOUR_S + 90) for batch in batches])
    whole = answers(calm, tmp_path / "whole", truth)
    np.testing.assert_array_equal(answers(short, tmp_path / "short", truth).slant_delay_m, whole.slant_delay_m)
    np.testing.assert_allclose(answers(calm, tmp_path, truth[::7]).slant_delay_m, whole.slant_delay_m[::7], atol=1e-7)


def test_it_has_the_grid_s_states_and_time_out(calm):
    update = calm.updates[-1]
    grid, now_s = SlantGrid.of(update.grid, update.slant), update.grid.gps_s
    row = -15, np.arange(-90.0, -10), 0, 90
    outcomes = correct_slant(grid, now_s, *row).outcome.tolist()
    assert outcomes == correct_rays(update.grid, now_s, *row).outcome.tolist() and set(outcomes) == {0, 1, 3}
    forbidden = replace(grid, delay_code=np.full_like(grid.delay_code, 511))
    assert correct_slant(forbidden, now_s, -15, -51, 0, 90).outcome == Outcome.DO_NOT_USE
    assert correct_slant(SlantGrid.of(grid, None), now_s, -15, -51, 0, 90).outcome == Outcome.NOT_MONITORED
    new, old, expired = (correct_slant(grid, now_s + age_s, -15, -51, 0, 90) for age_s in (0, 400, 601))
    assert old.sigma_uire_m > new.sigma_uire_m + 0.1 and np.isnan(expired.slant_delay_m)
    l5 = correct_slant(grid, now_s, -15, -51, 0, 90, 1176.45e6)
    ratios = np.append(l5.slant_delay_m / new.slant_delay_m, l5.sigma_uire_m / new.sigma_uire_m)
    assert ratios == pytest.approx(1.79327, abs=1e-5)


def test_a_raised_line_meets_a_shell_where_geometry_says():
    lat, lon, azimuth, elevation, height_m = (
        np.random.default_rng(0).uniform((-80, -180, 0, 0, -400), (80, 180, 360, 90, 4e4), (200, 5)).T
    )
    lines, start_m = (
        RaisedSightlines(lat, lon, azimuth, elevation, height_m),
        unit_vectors(lat, lon) * (EARTH_RADIUS_M + height_m)[:, None],
    )
    direction = np.einsum("ns,nsx->nx", unit_vectors(elevation, 90 - azimuth), local_frames(lat, lon))
    along_m, radius_m = (start_m * direction).sum(1), EARTH_RADIUS_M + 300e3
    pierce = (
        start_m + direction * (np.sqrt(along_m**2 + radius_m**2 - (start_m**2).sum(1)) - along_m)[:, None]
    ) / radius_m
    np.testing.assert_allclose(unit_vectors(*lines.pierce_deg(300e3)), pierce, atol=1e-9)
    np.testing.assert_allclose(lines.obliquity(300e3), 1 / (pierce * direction).sum(1), rtol=1e-7)


def test_tec_maps_hold_true_vertical_tec(calm, tmp_path):
    write_products(tmp_path, calm.products)
    maps, update = read_ionex(tmp_path / "tec.inx"), calm.updates[-1]
    assert (maps.shell_height_m, maps.lat_deg[1] - maps.lat_deg[0], maps.lon_deg[1] - maps.lon_deg[0]) == (
        450e3,
        2.5,
        2.5,
    )
    truth = user_truth(START_S + HOUR_S, START_S + 2 * HOUR_S)
    truth = truth[(truth.elevation_deg > 82) & (truth.gps_s % 300 == 0)]
    assert len(truth) and abs(maps.vtec_tecu(truth.gps_s, truth.lat_deg, truth.lon_deg) - truth.stec_tecu).max() < 4
    grid = update.grid
    at_points = maps.vtec_tecu(grid.gps_s, 1.0 * grid.lat_deg, 1.0 * grid.lon_deg)
    assert np.isnan(at_points[~grid.usable]).all()
    assert np.nanmedian(abs(at_points - grid.model_vtec_tecu)) < 0.3


def test_a_large_network_keeps_the_state_small():
    update = Run.of(tracked(generator(reference_stations(90)), 0.2)).updates[-1]
    assert 0.7 * MOST_RAYS < len(update.slant.local) <= MOST_RAYS < len(update.pierce_points)


def test_far_from_the_rays_a_low_estimate_does_not_make_a_small_bound():
    """A night at 6 TECU, where 17 have been seen a thousand kilometres from the data."""
    area, lines = ServiceArea(*points_near(np.zeros(1), np.zeros(1))), zeniths(np.zeros(5), np.zeros(5))
    around = Neighbourhood(area, Evidence(area.footprints(lines), *np.zeros((4, 5))))
    sigma_tecu = undersampling_tecu(around, np.full(len(area), 6.0), np.zeros(len(area)), False, 6.0)
    assert sigma_tecu[around.gap_km > 900].min() > 11 / 3.29 and sigma_tecu[around.gap_km < 100].max() < 0.3


def test_a_damaged_log_is_named_or_answers_rightly(calm, tmp_path):
    write_products(tmp_path, calm.products[:3])
    path, random, refused = tmp_path / "slant.bin", np.random.default_rng(0), 0
    data, now_s = path.read_bytes(), calm.updates[1].grid.gps_s
    for trial in range(200):
        at = int(random.integers(40 if trial % 2 else len(data)))
        path.write_bytes(data[:at] + random.bytes(3) + data[at + 3 :] * (trial % 5 > 0))
        try:
            grid = SlantLog(path)(now_s)
            assert grid is None or any(np.array_equal(grid.delay_code, one.grid.delay_code) for one in calm.updates[:3])
        except InputError as error:
            refused += "slant.bin" in str(error)
    assert refused > 80
