import numpy as np
import pytest

from ionocast.gnss.satellites import satellite_name
from ionocast.integrity.monitor import raise_bounds
from ionocast.integrity.storm import StormState
from ionocast.products import StationState
from ionocast.sbas.grid import Status
from ionocast.simulation.disturbances import PlasmaBubble, StormFront
from ionocast.simulation.errors import HeavyMultipath, ReceiverBiasJump, SatelliteBiasStep, WrongPosition
from tests.support.runs import HOUR_S, START_S, USERS, Run, generator, tracked
from tests.support.updates import make_grid

ONSET_S = START_S + HOUR_S + 60
DISTURBANCES = {
    "sudden front": StormFront(ONSET_S, -15, -44, rise_tecu=60, onset_s=30),
    "growing front": StormFront(ONSET_S, -15, -42),
    "sudden bubble": PlasmaBubble(ONSET_S, -15, -53, onset_s=30),
    "growing bubble": PlasmaBubble(ONSET_S, -15, -54),
}


def user_sigmas(run, hours, disturbances=()):
    truth = generator(USERS, disturbances).truth(ONSET_S, START_S + hours * HOUR_S)
    truth = truth[truth.elevation_deg > 10]
    return truth.gps_s, run.errors(truth)[1]


@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_threatened_bound_is_raised_within_one_epoch(name):
    disturbances = [DISTURBANCES[name]]
    run = Run.of(tracked(generator(disturbances=disturbances), 1.5))
    unguarded = Run(run.updates, run.pipeline)
    seen = generator(disturbances=disturbances).truth(ONSET_S, ONSET_S + 240)
    first_threat_s = seen.gps_s[unguarded.errors(seen)[1] > 3.29].min()
    assert ONSET_S < run.alerts[0].gps_s <= first_threat_s + 30
    gps_s, sigmas = user_sigmas(run, 1.5, disturbances)
    assert np.nanmax(sigmas[gps_s >= run.alerts[0].gps_s]) < 3.29
    assert run.events("irregularity_began")

    for before, after in zip(run.products, run.products[1:], strict=False):
        if after in run.alerts:
            assert (after.grid.sequence, after.grid.revision) == (before.grid.sequence, before.grid.revision + 1)
            assert (after.grid.givei >= before.grid.givei).all()
            np.testing.assert_array_equal(after.points, np.flatnonzero(after.grid.givei != before.grid.givei))


def test_a_threat_beyond_the_table_is_do_not_use():
    grid = make_grid()
    raised = raise_bounds(grid, np.full(len(grid.givei), 46.0))
    assert set(raised.status[grid.usable]) == {Status.DO_NOT_USE}
    np.testing.assert_array_equal(raised.status[~grid.usable], grid.status[~grid.usable])


def test_a_storm_begins_in_ten_minutes_and_outlasts_a_lull():
    state, history = StormState(), []
    for tripped in [50, 0, 50, 50] + [0] * 11 + [20] + [0] * 12:
        list(state.observe(tripped, 100, 0.0))
        history.append(state.active)
    assert history == [False] * 3 + [True] * 24 + [False]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (WrongPosition("S11X", (60e3, 0, 0), ONSET_S, ONSET_S + 1500), "position"),
        (HeavyMultipath("S11X", 15, ONSET_S, ONSET_S + 1500), "multipath"),
    ],
)
def test_a_faulty_station_is_set_aside_with_the_reason_and_taken_back(fault, cause):
    run = Run.of(tracked(generator(faults=[fault]), 2.5))
    (aside,), (back,) = run.events("station_set_aside"), run.events("station_taken_back")
    assert aside.subject == back.subject == "S11X"
    assert ONSET_S < aside.gps_s < fault.end_gps_s < back.gps_s
    during = next(update for update in run.updates if update.grid.gps_s == aside.gps_s).stations[4]
    assert during.state == StationState.SET_ASIDE
    assert cause in during.reason
    assert run.updates[-1].stations[4].state == StationState.OK
    assert user_sigmas(run, 2.5)[1].max() < 3.29


def test_a_station_misplaced_from_the_start_never_feeds_the_grid():
    run = Run.of(tracked(generator(faults=[WrongPosition("S00X", (0, 300e3, 0))]), 0.25))
    assert {update.stations[0].state for update in run.updates} == {StationState.SET_ASIDE}


@pytest.mark.parametrize("jump_ns", [5.0, -40.0])
def test_a_receivers_bias_jump_is_reported_and_estimated(jump_ns):
    run = Run.of(tracked(generator(faults=[ReceiverBiasJump("S11X", jump_ns, ONSET_S)]), 2))
    assert {event.subject for event in run.events("station_bias_jump")} == {"S11X"}
    before, after = ([station.bias_ns for station in run.updates[index].stations] for index in (11, -1))
    moved_ns = np.subtract(after, before)
    assert moved_ns[4] - np.median(moved_ns) == pytest.approx(jump_ns, abs=1.0)
    assert user_sigmas(run, 2)[1].max() < 3.29


def test_a_satellites_bias_step_is_reported_and_estimated():
    sky = generator().truth(ONSET_S, ONSET_S + 30)
    sat = int(sky.sat[sky.elevation_deg.argmax()])
    run = Run.of(tracked(generator(faults=[SatelliteBiasStep(sat, 8.0, ONSET_S)]), 2))
    assert {event.subject for event in run.events("satellite_bias_step")} == {satellite_name(sat)}
    before, after = (run.updates[index].biases for index in (11, 14))
    assert after.bias_ns[after.sat == sat] - before.bias_ns[before.sat == sat] == pytest.approx(8.0, abs=1.5)
    assert user_sigmas(run, 2)[1].max() < 3.29
