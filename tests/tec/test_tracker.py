from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_observations
from ionocast.gnss.observations import Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL, pair_name, signal_id
from ionocast.packing import pack, unpack
from ionocast.simulation.disturbances import PlasmaBubble
from ionocast.simulation.errors import NO_ERRORS, Errors, ReceiverBiasJump
from ionocast.tec.rays import Rays
from ionocast.tec.tracker import TecTracker, TrackerState
from tests.support.needs import shared_data
from tests.support.runs import HOUR_S, START_S, STATIONS, generator

STATION = STATIONS[4]
NOISE_ONLY = Errors(receiver_bias_ns=0, channel_bias_ns=0, satellite_bias_ns=0, slip_interval_s=np.inf)
EVENT_S = START_S + 1800


def observed(errors=NOISE_ONLY, hours=1.0, **options):
    source, span = generator([STATION], errors=errors, **options), (START_S, START_S + hours * HOUR_S)
    return source.recordings(*span)[0].observations, source.orbits(*span), source.truth(*span)


def true_tecu(rays, truth):
    known = dict(zip(zip(truth.gps_s, truth.sat, strict=True), truth.stec_tecu, strict=True))
    return np.array([known.get(key, np.nan) for key in zip(rays.gps_s, rays.sat, strict=True)])


@pytest.fixture(scope="module")
def hour():
    """Observations, orbits, and a GPS satellite that stays high."""
    observations, orbits, truth = observed()
    gps = truth[(truth.sat // 100 == System.GPS) & (truth.gps_s == EVENT_S)]
    return observations, orbits, gps.sat[gps.elevation_deg.argmax()]


def rays_of(observations, orbits, sat=None):
    rays = TecTracker(STATION).track(observations, orbits).rays
    return rays if sat is None else rays[rays.sat == sat]


def with_cycles(observations, sat, first, second, until_s=np.inf, from_s=EVENT_S):
    during = (observations.sat == sat) & (observations.gps_s >= from_s) & (observations.gps_s <= until_s)
    cycles = np.where(observations.signal // 100 == 1, first, second)
    return replace(observations, phase_cycles=observations.phase_cycles + during * cycles)


def test_without_errors_every_system_gives_the_true_slant_tec():
    systems = System.GPS, System.GLONASS, System.GALILEO, System.BEIDOU
    observations, orbits, truth = observed(NO_ERRORS, systems=systems)
    rays = rays_of(observations, orbits)
    assert set(rays.sat // 100) == set(systems)
    for sat in np.unique(rays.sat):  # broadcast group delays remain, as a constant
        assert np.nanstd((rays.stec_tecu - true_tecu(rays, truth))[rays.sat == sat]) < 0.02
    glonass = rays.sat // 100 == System.GLONASS
    assert np.nanmax(abs(rays.stec_tecu - true_tecu(rays, truth))[glonass]) < 0.05


def test_the_levelling_variance_describes_the_levelling_error():
    noisy, clean = (rays_of(*observed(errors, hours=6)[:2]) for errors in (NOISE_ONLY, NO_ERRORS))
    sigmas = (noisy.stec_tecu - true_tecu(noisy, clean)) / np.sqrt(noisy.level_variance_tecu2)
    assert 0.5 < np.nanstd(sigmas) < 1.5


@pytest.mark.parametrize("cycles", [(1, 0), (0, 1), (1, 1), (9, 7), (77, 60), (-1000, -1000)])
def test_an_unflagged_slip_begins_an_arc_and_leaves_no_trace(hour, cycles):
    observations, orbits, sat = hour
    rays, clean = rays_of(with_cycles(observations, sat, *cycles), orbits, sat), rays_of(observations, orbits, sat)
    assert len(set(clean.arc)) == 1
    assert set(rays.arc) == {START_S, EVENT_S + 30}
    assert abs(rays.stec_tecu[-1] - clean.stec_tecu[-1]) < 1.5
    afresh = rays_of(observations[observations.gps_s > EVENT_S], orbits, sat)
    assert rays.stec_tecu[-1] == pytest.approx(afresh.stec_tecu[-1], abs=0.01)


@pytest.mark.parametrize("cycles", [(2, 0), (0, 2), (-3, 0)])
def test_a_slip_over_two_samples_begins_an_arc_though_the_code_misses_the_first(hour, cycles):
    observations, orbits, sat = hour
    slipped = with_cycles(with_cycles(observations, sat, 8, 8), sat, *cycles, from_s=EVENT_S + 30)
    rays, clean = rays_of(slipped, orbits, sat), rays_of(observations, orbits, sat)
    assert set(rays.arc) == {START_S, EVENT_S + 60}
    assert abs(rays.stec_tecu[-1] - clean.stec_tecu[-1]) < 1.5


def test_a_real_slip_over_two_samples_leaves_no_step_in_an_arc():
    network = shared_data("networks/iberia-2008-148")  # 25 and then 6 TECU on G02, at 20:52:30
    recording = read_observations(network / "obs/acor1480.08o.gz")
    rays = TecTracker(recording.station).track(recording.observations, read_orbits([network / "orbits"])).rays
    rays = rays[(rays.sat == 102) & (abs(rays.gps_s % 86_400 - 75_150) < 600)]
    assert len(rays) > 35
    assert abs(np.diff(rays.stec_tecu - rays.level_tecu))[np.diff(rays.arc) == 0].max() < 1


def test_one_wild_phase_value_is_dropped_alone(hour):
    observations, orbits, sat = hour
    rays = rays_of(with_cycles(observations, sat, 5e5, 0, until_s=EVENT_S), orbits, sat)
    assert set(rays_of(observations, orbits, sat).gps_s) - set(rays.gps_s) == {EVENT_S}
    assert len(set(rays.arc)) == 1


@pytest.mark.parametrize("phase_steps_too", [False, True])
def test_a_clock_step_of_one_millisecond_moves_nothing(hour, phase_steps_too):
    observations, orbits, sat = hour
    after = observations.gps_s >= EVENT_S
    cycles = np.where(observations.signal // 100 == 1, 1575.42e3, 1227.6e3) * phase_steps_too
    stepped = replace(
        observations,
        code_m=observations.code_m + after * SPEED_OF_LIGHT_M_S / 1000,
        phase_cycles=observations.phase_cycles + after * cycles,
    )
    rays, clean = rays_of(stepped, orbits, sat), rays_of(observations, orbits, sat)
    np.testing.assert_array_equal(rays.arc, clean.arc)
    np.testing.assert_allclose(rays.stec_tecu, clean.stec_tecu, atol=1e-3)


def test_a_lock_flag_and_a_gap_each_begin_an_arc(hour):
    observations, orbits, sat = hour
    flagged = replace(observations, lost_lock=observations.gps_s == EVENT_S)
    assert set(rays_of(flagged, orbits, sat).arc) == {START_S, EVENT_S}
    holed = observations[abs(observations.gps_s - EVENT_S) >= 150]
    assert set(rays_of(holed, orbits, sat).arc) == {START_S, EVENT_S + 150}


def test_a_receiver_that_flags_every_epoch_still_gives_long_arcs(hour):
    observations, orbits, sat = hour
    rays = rays_of(replace(observations, lost_lock=np.ones(len(observations), bool)), orbits, sat)
    assert rays.arc.max() < START_S + 300


def test_a_changed_tracking_code_begins_an_arc_with_its_own_pair(hour):
    observations, orbits, sat = hour
    changed = (observations.signal == signal_id("2W")) & (observations.gps_s < EVENT_S)
    signal = np.where(changed, signal_id("2L"), observations.signal)
    rays = rays_of(replace(observations, signal=signal), orbits, sat)
    assert set(zip(map(pair_name, rays.pair), rays.arc, strict=True)) == {("C1C-C2L", START_S), ("C1C-C2W", EVENT_S)}


def test_a_short_dropout_does_not_change_the_pair(hour):
    observations, orbits, sat = hour
    second = observations[observations.signal == signal_id("2W")]
    both = type(observations).concatenate([observations, replace(second, signal=0 * second.signal + signal_id("2L"))])
    both = both[np.argsort(both.gps_s, kind="stable")]
    rays = rays_of(both[(both.signal != signal_id("2W")) | (abs(both.gps_s - EVENT_S) > 100)], orbits, sat)
    assert set(map(pair_name, rays.pair)) == {"C1C-C2W"}


def test_a_plasma_bubble_is_followed_not_cut_up_or_smoothed():
    observations, orbits, truth = observed(disturbances=[PlasmaBubble(START_S + 600, -15, -52)])
    rays = rays_of(observations, orbits)
    inside = np.unique(rays.sat[(rays.roti_tecu_min > 2) & (rays.elevation_deg > 20)])
    assert len(inside) >= 3
    crossing = rays[np.isin(rays.sat, inside)]
    assert len(crossing) > 0.9 * np.isin(truth.sat, inside).sum()
    assert len(set(zip(crossing.sat, crossing.arc, strict=True))) <= 3 * len(inside)
    for sat, arc in set(zip(crossing.sat, crossing.arc, strict=True)):
        one = crossing[(crossing.sat == sat) & (crossing.arc == arc)]
        assert np.nanstd(one.stec_tecu - one.level_tecu - true_tecu(one, truth)) < 0.2


def test_a_small_jump_in_the_receivers_bias_levels_every_arc_afresh():
    rays = rays_of(*observed(faults=[ReceiverBiasJump(STATION.name, 2.5, EVENT_S)])[:2])
    assert (rays.arc[(rays.gps_s == rays.gps_s[-1]) & (rays.sat // 100 == System.GPS)] >= EVENT_S).all()


@pytest.fixture(scope="module")
def fast():
    return observed(Errors(slip_interval_s=900), hours=0.25, interval_s=1.0)[:2]


@given(st.lists(st.integers(1, 899), max_size=6))
def test_batches_and_restarts_change_no_ray(fast, cuts_s):
    (observations, orbits), state, parts = fast, None, []
    for rows in np.split(np.arange(len(observations)), observations.gps_s.searchsorted(START_S + np.sort(cuts_s))):
        tracker = TecTracker(STATION, state)
        parts.append(tracker.track(observations[rows], orbits).rays)
        state = unpack(TrackerState, pack(tracker.state))
    whole, joined = rays_of(observations, orbits), Rays.concatenate(parts)
    assert set(whole.gps_s) == set(START_S + np.arange(0, 900, 30))
    for column in fields(Rays):
        np.testing.assert_array_equal(getattr(joined, column.name), getattr(whole, column.name))


def test_a_slip_between_thinned_epochs_is_found(fast):
    observations, orbits = fast
    rays = rays_of(observations, orbits)
    sat = rays.sat[rays.elevation_deg.argmax()]
    late = replace(observations, gps_s=observations.gps_s + EVENT_S - START_S - 610)
    assert EVENT_S + 1 in rays_of(with_cycles(late, sat, 1, 1), orbits_for(late), sat).arc


def orbits_for(observations):
    return generator([STATION]).orbits(observations.gps_s[0], observations.gps_s[-1])


@pytest.mark.parametrize("offset_s", [0.001, -0.009, -12.0])
def test_time_tags_off_the_half_minute_give_one_ray_an_epoch_and_never_early(hour, offset_s):
    observations, orbits, sat = hour
    rays = rays_of(replace(observations, gps_s=observations.gps_s + offset_s), orbits, sat)
    assert set(np.diff(rays.gps_s)) == {30}
    np.testing.assert_allclose(rays.tag_offset_s, offset_s, atol=1e-5)


def test_glonass_waits_for_its_channel():
    observations, orbits, _ = observed(systems=[System.GLONASS])
    unstated = replace(observations, channel=np.full(len(observations), UNKNOWN_CHANNEL, np.int8))
    np.testing.assert_array_equal(rays_of(unstated, orbits).stec_tecu, rays_of(observations, orbits).stec_tecu)
    assert not len(rays_of(unstated, Orbits()))


def test_a_station_without_rays_says_why(hour):
    observations, orbits, _ = hour
    cases = {
        "no position": (Station("A", None), observations, orbits),
        "not on the ground": (Station("A", np.ones(3)), observations, orbits),
        "two frequencies": (STATION, observations[observations.signal // 100 == 1], orbits),
        "no orbits for its satellites on 2024-03-20": (STATION, observations, Orbits()),
    }
    for cause, (station, *given_) in cases.items():
        batch = TecTracker(station).track(*given_)
        assert cause in batch.problem
        assert not len(batch.rays)


def test_the_wild_phase_values_of_a_real_receiver_leave_its_arcs_smooth():
    network = shared_data("networks/iberia-2008-148")
    recording = read_observations(network / "obs/madr1480.08o.gz")
    rays = TecTracker(recording.station).track(recording.observations, read_orbits([network / "orbits"])).rays
    rays = rays[np.lexsort((rays.gps_s, rays.sat))]
    rays = rays[rays.elevation_deg > 10]
    same_arc = (np.diff(rays.sat) == 0) & (np.diff(rays.arc) == 0)
    assert abs(np.diff(rays.stec_tecu - rays.level_tecu)[same_arc]).max() < 2
    assert (~same_arc).sum() < 160
