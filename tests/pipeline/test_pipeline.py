from dataclasses import replace

import numpy as np
import pytest

from ionocast.config.pipeline import ModelSettings, PipelineSettings
from ionocast.errors import StoredDataError
from ionocast.gnss.satellites import System
from ionocast.model.bias_keys import StateKind, kind_of, station_of
from ionocast.network.roster import CORE_STATIONS
from ionocast.packing import pack, unpack
from ionocast.pipeline import Pipeline
from ionocast.pipeline.state import PipelineState
from ionocast.products import StationState, Update
from ionocast.sbas.give import givei_covering
from ionocast.simulation.disturbances import PlasmaBubble
from ionocast.simulation.network import reference_stations, site
from tests.support.runs import HOUR_S, START_S, STATIONS, USERS, Run, between, broadcast, generator, tracked

BUBBLE = [PlasmaBubble(START_S + 1860, -15, -53)]


@pytest.fixture(scope="module")
def batches():
    return tracked(generator(STATIONS + USERS[:1], BUBBLE), 0.75)


@pytest.fixture(scope="module")
def run(batches):
    return Run.of(batches[:-1])


@pytest.fixture(scope="module")
def calm():
    return Run.of(tracked(generator(STATIONS + USERS), 3), monitors=[user.name for user in USERS])


def test_users_are_corrected_and_bounded_from_the_first_grid(calm):
    truth = generator(USERS).truth(START_S + 300, START_S + 3 * HOUR_S)
    truth = truth[(truth.elevation_deg > 10) & (truth.gps_s % 120 == 30)]
    error_tecu, sigmas = calm.errors(truth)
    assert sigmas.max() < 3.29
    assert np.sqrt(np.mean(error_tecu**2)) < 0.09 * np.sqrt(np.mean(truth.stec_tecu**2))
    assert np.nanmedian(calm.updates[-1].grid.give_m) < np.nanmedian(calm.updates[0].grid.give_m)


def test_a_calm_sky_raises_no_alert_and_no_event(calm):
    assert not calm.alerts
    assert not [event for update in calm.updates for event in update.events]


def test_give_is_the_named_terms_rounded_up(run):
    for update in run.updates:
        usable, total_m = update.grid.usable, np.linalg.norm(list(update.give_terms_m.values()), axis=0)
        assert (givei_covering(total_m - 1e-4) <= update.grid.givei)[usable].all()
        assert (givei_covering(total_m + 1e-4) >= update.grid.givei)[usable].all()


def test_biases_are_the_true_ones_in_a_zero_mean_datum(calm):
    found, true = calm.updates[-1].biases, generator().biases(START_S)
    found = found[(found.station == "") & (found.sat // 100 == System.GPS)]
    assert found.bias_ns.sum() == pytest.approx(0, abs=1e-6)
    true_ns = dict(zip(true.sat[true.station == ""], true.bias_ns[true.station == ""], strict=True))
    error_ns = (found.bias_ns - [true_ns[sat] for sat in found.sat])[found.sigma_ns < np.median(found.sigma_ns)]
    assert np.std(error_ns) < 0.5 < np.std(found.bias_ns) / 3


def test_priors_make_the_first_grid_tighter(batches, run):
    warm = Run.of([between(batch, 0, START_S + 300) for batch in batches[:-1]], priors=generator().biases(START_S))
    cold_m, warm_m = (np.nanmedian(one.updates[0].give_terms_m["filter"]) for one in (run, warm))
    assert warm_m < 0.85 * cold_m
    truth = generator(USERS).truth(START_S + 300, START_S + 330)
    assert np.nanmean(abs(warm.errors(truth)[0])) < 5


def test_epochs_in_any_order_with_repeats_and_restarts_give_the_same_broadcast(batches, run):
    pipeline, products, shuffle = Pipeline(), [], np.random.default_rng(0).permutation
    for gps_s in np.arange(START_S + 30, START_S + 2701, 30):
        for index in shuffle(2 * len(STATIONS)) // 2:
            pipeline.add(between(batches[index], gps_s - 60, gps_s + 30 * (index % 2)))
        products += pipeline.advance(gps_s)
        if gps_s % 210 == 0:
            pipeline = Pipeline.restore(pipeline.checkpoint(), PipelineSettings())
    assert run.alerts
    assert broadcast(products) == broadcast(run.products)


def test_impossible_rays_change_nothing(batches, run):
    broken = replace(
        batches[0].rays, sat=batches[0].rays.sat + 40, stec_tecu=np.resize([np.nan, 1e7], len(batches[0].rays))
    )
    assert broadcast(Run.of([*batches[:-1], replace(batches[0], rays=broken)]).products) == broadcast(run.products)


def test_later_rays_change_no_earlier_product(batches, run):
    cut = Run.of([between(batch, 0, START_S + 2070) for batch in batches[:-1]])
    assert cut.alerts
    assert broadcast(cut.products) == broadcast(run.products[: len(cut.products)])


def test_a_monitor_changes_no_grid_and_scores_what_a_user_would_see(batches, run, calm):
    assert broadcast(Run.of(batches, monitors=["USR1"]).products) == broadcast(run.products)
    scores = calm.updates[-1].scores
    assert scores.from_monitors
    assert set(scores.residuals.station) == set(scores.fixes.station) == {user.name for user in USERS}
    truth = generator(USERS).truth(scores.residuals.gps_s[0], scores.residuals.gps_s[-1] + 1)
    true_tecu = dict(zip(zip(truth.gps_s, truth.station, truth.sat, strict=True), calm.errors(truth)[0], strict=True))
    rays = scores.residuals
    expected_tecu = [true_tecu[key] for key in zip(rays.gps_s, rays.station, rays.sat, strict=True)]
    assert np.corrcoef(rays.error_m, expected_tecu)[0, 1] > 0.8
    assert (abs(scores.fixes.height_error_m) < scores.fixes.vpl_m).all()


def test_without_monitors_the_scores_say_so(run):
    scores = run.updates[-1].scores
    assert not scores.from_monitors
    assert set(scores.residuals.station) == {station.name for station in STATIONS}


def test_silence_makes_every_point_not_monitored_and_the_return_is_no_cold_start(batches, run):
    halves = [
        between(batch, *span) for batch in batches[:-1] for span in ((0, START_S + 900), (START_S + 1500, np.inf))
    ]
    updates = Run.of(halves).updates
    assert [bool(update.grid.usable.any()) for update in updates[2:6]] == [True, False, False, True]
    assert {station.state for station in updates[4].stations} == {StationState.SILENT}
    assert np.nanmedian(updates[5].give_terms_m["filter"]) < np.nanmedian(run.updates[0].give_terms_m["filter"])


def test_the_mask_follows_the_stations_and_the_iodi_follows_the_mask(batches):
    (newcomer,) = tracked(generator([site("NORT", 15, -75)]), 0.75)
    grids = [update.grid for update in Run.of([*batches[:3], between(newcomer, START_S + 900, np.inf)]).updates]
    assert [grid.iodi for grid in grids] == [0] * 3 + [1] * 6
    assert grids[2].lat_deg.max() < 15 < grids[-1].lat_deg[grids[-1].usable].max()


def test_a_configured_area_is_the_mask_and_is_not_monitored_far_from_the_data(batches):
    grid = Run.of([between(batch, 0, START_S + 300) for batch in batches], area=(-60, -20, 40, 0)).updates[0].grid
    assert (grid.lon_deg.min(), grid.lat_deg.min(), grid.lon_deg.max(), grid.lat_deg.max()) == (-60, -20, 40, 0)
    assert grid.usable[grid.lon_deg < -40].all()
    assert not grid.usable[grid.lon_deg > -10].any()


@pytest.mark.parametrize(("lat_deg", "lon_deg"), [(-17, 179), (78, 15), (-86, -140)])
def test_a_network_across_the_date_line_or_near_a_pole_is_served(lat_deg, lon_deg):
    stations = [site(f"ST{k:02d}", lat_deg + 2 * (k % 2), (lon_deg + 4 * k + 180) % 360 - 180) for k in range(4)]
    truth = generator([site("USER", lat_deg + 1, lon_deg)]).truth(START_S + 1500, START_S + 1800)
    sigmas = Run.of(tracked(generator(stations), 0.5)).errors(truth[truth.elevation_deg > 10])[1]
    assert np.isfinite(sigmas).mean() > 0.9
    assert np.nanmax(sigmas) < 3.29


def test_a_large_network_keeps_the_filter_small_and_still_uses_every_station():
    run = Run.of(tracked(generator(reference_stations(90), systems=[System.GPS]), 1))
    keys = unpack(PipelineState, run.pipeline.checkpoint()).estimator.kalman.keys
    assert len(set(station_of(keys[kind_of(keys) == StateKind.RECEIVER]))) == CORE_STATIONS
    stations = run.updates[-1].stations
    assert {station.state for station in stations} == {StationState.OK}
    assert max(station.residual_rms_tecu for station in stations) < 4


def test_changed_model_settings_keep_the_sequence(batches, run, caplog):
    pipeline = Pipeline.restore(run.pipeline.checkpoint(), PipelineSettings(model=ModelSettings(degree=6)))
    for batch in tracked(generator(), 0.1, START_S + 2700):
        pipeline.add(batch)
    (update,) = pipeline.advance(START_S + 3000)
    assert (update.grid.sequence, update.model.degree) == (10, 6)
    assert "starts afresh" in caplog.text


def test_a_long_hole_in_the_data_is_skipped(batches):
    later = tracked(generator(), 0.1, START_S + 400 * 86_400)
    updates = Run.of([between(batch, 0, START_S + 300) for batch in batches[:-1]] + later).updates
    assert [bool(update.grid.usable.any()) for update in updates] == [True, False, True]


def test_products_are_stored_whole_and_damage_is_noticed(run):
    data = pack(run.updates[-1])
    assert pack(unpack(Update, data)) == data
    for damaged, cause in (
        (data[:-1], "checksum"),
        (b"", "does not start"),
        (data[:4] + b"\x63" + data[5:], "version 99"),
    ):
        with pytest.raises(StoredDataError, match=cause):
            unpack(Update, damaged)
    with pytest.raises(StoredDataError, match="holds a Update"):
        unpack(PipelineState, data)
