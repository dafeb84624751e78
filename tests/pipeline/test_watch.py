"""Silence, late stations, young arcs, and fronts that look like bias jumps."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.config.pipeline import ModelSettings, PipelineSettings
from ionocast.gnss.geodesy import chords_km, unit_vectors
from ionocast.gnss.observations import Observations
from ionocast.packing import pack
from ionocast.pipeline import Pipeline
from ionocast.products import StationState
from ionocast.simulation.errors import ReceiverBiasJump, SatelliteBiasStep
from ionocast.simulation.network import site
from ionocast.tec.tracker import TecTracker
from tests.support.restarts import FRONT_S, rays_after_a_restart, under_a_front
from tests.support.runs import HOUR_S, START_S, STATIONS, Run, between, broadcast, generator, tracked

NORTH = [site(f"N{k}XX", 14 + 4 * (k % 2), -92 + 3 * k) for k in range(4)]


@pytest.fixture(scope="module")
def batches():
    return tracked(generator(STATIONS + NORTH), 0.5)


def test_a_silent_region_is_withdrawn_after_a_minute_and_returns_with_an_update(batches):
    hole = (0, START_S + 930), (START_S + 1100, np.inf)
    run = Run.of(batches[:9] + [between(batch, *span) for batch in batches[9:] for span in hole])
    (alert,), before = run.alerts, run.updates[2].grid
    assert alert.is_withdrawal and alert.gps_s == START_S + 990
    place = unit_vectors(1.0 * before.lat_deg, 1.0 * before.lon_deg)
    north_km = chords_km(place, unit_vectors(np.array([16.0]), np.array([-87.0])))[:, 0]
    assert before.usable[north_km < 1000].all() and not alert.grid.usable[north_km < 1500].any()
    assert np.array_equal(alert.grid.givei[north_km > 3500], before.givei[north_km > 3500])
    assert run.updates[3].grid.usable[north_km < 1000].all()


def test_one_station_of_a_dense_network_is_no_loss(batches):
    assert not Run.of([*batches[:4], between(batches[4], 0, START_S + 930), *batches[5:]]).alerts


@pytest.mark.parametrize("interval_s", [60, 120])
def test_a_slow_station_is_silent_after_two_of_its_intervals(batches, interval_s):
    slow = [between(batch, 0, START_S + 1200) for batch in batches[:9]]
    slow = [replace(batch, rays=batch.rays[batch.rays.gps_s % interval_s == 0]) for batch in slow]
    run = Run.of([*slow, replace(slow[0], rays=slow[0].rays[:0], until_gps_s=START_S + 1500)])
    assert [alert.gps_s - START_S for alert in run.alerts] == [1200 + 2 * interval_s]
    assert not run.alerts[0].grid.usable.any() and not run.updates[-1].grid.usable.any()


@pytest.mark.parametrize("late_epochs", [1, 2])
def test_a_station_whose_epochs_have_closed_still_serves_the_next_update(batches, late_epochs):
    pipeline, products = Pipeline(), []
    for gps_s in np.arange(START_S + 30, START_S + 1801, 30):
        for batch in batches:
            until_s = gps_s - 30 * late_epochs * batch.station.name.startswith("N")
            pipeline.add(between(batch, until_s - 60, until_s))
        products += pipeline.advance(gps_s)
    late, punctual = Run(products, pipeline), Run.of(batches)
    assert not late.alerts
    assert {station.state for station in late.updates[-1].stations} == {StationState.OK}
    grids = late.updates[-1].grid, punctual.updates[-1].grid
    assert grids[0].usable.sum() > 0.98 * grids[1].usable.sum()
    assert np.nanmedian(abs(grids[0].delay_m - grids[1].delay_m)) <= 0.125


def test_one_wild_code_value_at_an_arc_s_start_is_no_threat_and_a_station_s_worth_of_them_is(batches):
    def with_first_rays(count):
        rays = batches[4].rays[np.arange(len(batches[4].rays))]
        rows = np.flatnonzero((rays.gps_s == START_S + 1530) & (rays.elevation_deg > 20))[:count]
        rays.arc[rows] = rays.gps_s[rows]
        rays.stec_tecu[rows] += 400
        return Run.of([*batches[:4], replace(batches[4], rays=rays), *batches[5:]])

    assert not with_first_rays(1).alerts
    assert [alert.gps_s - START_S for alert in with_first_rays(8).alerts] == [1530]


@pytest.mark.parametrize("rise_tecu", [30, 150])
@pytest.mark.parametrize("gap_s", [0, 300])
def test_a_front_over_fresh_arcs_is_no_bias_jump_and_stays_bounded(rise_tecu, gap_s):
    batches, user = under_a_front(rise_tecu, gap_s)
    run = Run.of(batches)
    assert not run.events("station_bias_jump") + run.events("satellite_bias_step")
    truth = user.truth(FRONT_S + gap_s + 30, FRONT_S + HOUR_S)
    assert not (run.errors(truth[truth.elevation_deg > 30])[1] > 3.29).any()
    biases_ns = [update.stations[4].bias_ns for update in run.updates[11:]]
    assert np.ptp(biases_ns) < 3


@pytest.mark.parametrize("jump_ns", [15.0, -40.0])
def test_a_receiver_that_restarts_with_another_bias_is_told_by_its_low_rays(jump_ns):
    run = Run.of(rays_after_a_restart(generator(faults=[ReceiverBiasJump("S11X", jump_ns, FRONT_S)]), 300))
    assert {event.subject for event in run.events("station_bias_jump")} == {"S11X"}
    assert run.updates[-1].stations[4].bias_ns - run.updates[11].stations[4].bias_ns == pytest.approx(jump_ns, abs=1.5)


def test_a_satellite_that_returns_with_another_bias_is_believed_after_half_an_hour():
    sky = generator().truth(FRONT_S, FRONT_S + 30)
    sat = int(sky.sat[sky.elevation_deg.argmax()])
    whole = tracked(generator(faults=[SatelliteBiasStep(sat, 30.0, FRONT_S)]), 2)
    unseen = [(one.rays.sat == sat) & (abs(one.rays.gps_s - FRONT_S + 100) < 200) for one in whole]
    run = Run.of([replace(one, rays=one.rays[~rows]) for one, rows in zip(whole, unseen, strict=True)])
    (step,) = run.events("satellite_bias_step")
    assert 1800 <= step.gps_s - FRONT_S <= 2400
    assert run.alerts[0].gps_s < FRONT_S + 150


def test_a_step_in_both_code_and_phase_is_the_ionosphere_and_is_not_held_back():
    source = under_a_front(60, 0)[1]
    (recording,), orbits = source.recordings(FRONT_S - 900, FRONT_S + 60), source.orbits(FRONT_S - 900, FRONT_S + 60)
    rays = TecTracker(recording.station).track(recording.observations, orbits).rays
    high = rays[rays.sat == rays.sat[rays.elevation_deg.argmax()]]
    assert len(set(high.arc)) == 1 and np.diff(high.stec_tecu)[high.gps_s[1:] == FRONT_S] > 55


def test_interim_rays_come_only_with_a_change_and_hold_the_true_tec():
    source = under_a_front(60, 0, 7)[1]
    source.interval_s, orbits = 1.0, source.orbits(FRONT_S - 900, FRONT_S + 60)
    (recording,) = source.recordings(FRONT_S - 120, FRONT_S + 12)
    tracker, observed, sent = TecTracker(recording.station), recording.observations, {}
    epochs = [observed[observed.gps_s == gps_s] for gps_s in np.unique(observed.gps_s)]
    for epoch in epochs:
        tracker.track(epoch, orbits)
        if interim := tracker.interim(orbits):
            sent[interim.until_gps_s - FRONT_S] = interim.rays
    assert 7 in sent and len(sent) < len(epochs) / 5
    whole = TecTracker(recording.station)
    at_epoch = whole.track(Observations.concatenate(epochs), orbits).rays
    assert pack(whole.state) == pack(tracker.state)
    at_epoch, now = at_epoch[at_epoch.gps_s == FRONT_S], sent[7]
    before, after = (source.truth(gps_s, gps_s + 1) for gps_s in (FRONT_S, FRONT_S + 7))
    assert now.sat.tolist() == at_epoch.sat.tolist() == after.sat.tolist()
    np.testing.assert_allclose(now.stec_tecu - at_epoch.stec_tecu, after.stec_tecu - before.stec_tecu, atol=0.2)
    np.testing.assert_allclose(now.elevation_deg, after.elevation_deg, atol=0.01)


CHANGES = {
    "area": (-60, -25, -40, -5),
    "monitors": ("S11X",),
    "elevation_mask_deg": 25,
    "orbit_clock_sigma_m": 3,
    "bound_scale": 2,
    "degree": 5,
    "order": 1,
    "shell_heights_km": (450,),
    "plasmasphere": False,
    "biases": "per-station",
    "arc_states": False,
    "corotation": False,
    "renewal_s": 600,
    "grid_fit": False,
    "bounds": "covariance",
}


SCIENCE = {*PipelineSettings.model_fields, *ModelSettings.model_fields} - {"model", "marker_frame"}  # that is a label


@pytest.mark.parametrize("name", sorted(SCIENCE))
def test_every_setting_of_the_science_changes_the_products(batches, name):
    few, model = batches[:9], {"degree": 6}
    change = {"model": model | {name: CHANGES[name]}} if name in ModelSettings.model_fields else {name: CHANGES[name]}
    usual, changed = (Run.of(few, **{"model": model} | one).updates[-1] for one in ({}, change))
    assert pack(usual) != pack(changed)
    assert (broadcast([usual]) == broadcast([changed])) == (name == "orbit_clock_sigma_m")
