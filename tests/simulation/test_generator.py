from dataclasses import fields, replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ionocast.errors import InputError
from ionocast.gnss.geodesy import look_angles_deg
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.satellites import System
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, frequency_hz, tecu_per_m
from ionocast.simulation.constellation import nominal_orbits
from ionocast.simulation.demo import demo_generator
from ionocast.simulation.errors import (
    NO_ERRORS,
    Errors,
    HeavyMultipath,
    ReceiverBiasJump,
    SatelliteBiasStep,
    WrongPosition,
)
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere, NoIonosphere
from ionocast.simulation.network import monitor_stations, reference_stations, site
from ionocast.user.positioning import local_errors_m, solve_positions
from ionocast.user.ranges import first_frequency_ranges

MIDNIGHT_S = 2300 * 604_800.0  # a week begins
BIASES_ONLY = replace(Errors(), code_noise_m=0, phase_noise_m=0, multipath_m=0, slip_interval_s=np.inf)


def observe(hours=1.0, ionosphere=None, **options):
    generator = Generator(reference_stations(2), ionosphere or DemoIonosphere(), **options)
    return generator, [one.observations for one in generator.recordings(MIDNIGHT_S, MIDNIGHT_S + 3600 * hours)]


def geometry_free_tecu(observations):
    hz = frequency_hz(observations.sat, observations.signal, observations.channel)
    scale, phase_m = tecu_per_m(hz[::2], hz[1::2]), observations.phase_cycles * SPEED_OF_LIGHT_M_S / hz
    return scale, scale * np.diff(observations.code_m)[::2], -scale * np.diff(phase_m)[::2]


def assert_same(one, other):
    for column in fields(Observations):
        np.testing.assert_array_equal(getattr(one, column.name), getattr(other, column.name), column.name)


@settings(max_examples=8)
@given(st.lists(st.integers(-4000, 4000), max_size=4))
def test_values_do_not_depend_on_how_time_is_cut(cuts_s):
    demo = demo_generator(MIDNIGHT_S - 3000)
    generator = Generator(demo.stations[:2], demo.ionosphere, errors=Errors(slip_interval_s=900))
    edges_s = MIDNIGHT_S + np.array([-4000, *sorted(cuts_s), 4000])
    pieces = [generator.recordings(*span)[1].observations for span in pairwise(edges_s)]
    assert_same(Observations.concatenate(pieces), generator.recordings(edges_s[0], edges_s[-1])[1].observations)


def test_a_station_depends_on_the_seed_and_not_on_the_others():
    def last(stations, seed):
        return (
            Generator(stations, DemoIonosphere(), seed=seed).recordings(MIDNIGHT_S, MIDNIGHT_S + 300)[-1].observations
        )

    stations = reference_stations(5)
    assert_same(last(stations, 1), last(stations[-1:], 1))
    assert (last(stations, 1).code_m != last(stations, 2).code_m).all()


@pytest.mark.parametrize("faults", [(), (ReceiverBiasJump("SBSB", 7.0), SatelliteBiasStep(105, -4.0))])
def test_true_biases_turn_code_into_true_tec(faults):
    generator, (observations, _) = observe(12, errors=BIASES_ONLY, faults=faults, interval_s=600)
    truth, biases = generator.truth(MIDNIGHT_S, MIDNIGHT_S + 12 * 3600), generator.biases(MIDNIGHT_S)
    bias_ns = dict(zip(zip(biases.station, biases.sat, strict=True), biases.bias_ns, strict=True))
    sats = observations.sat[::2]
    total_ns = [bias_ns["", sat] + bias_ns["SBSB", sat if sat // 100 == 2 else sat // 100 * 100] for sat in sats]
    scale, code_tecu, phase_tecu = geometry_free_tecu(observations)
    true_tecu = truth.stec_tecu[truth.station == "SBSB"]
    assert 105 in sats and np.std(total_ns) > 2
    np.testing.assert_allclose(code_tecu + scale * 0.299792458 * np.array(total_ns), true_tecu, atol=1e-5)
    np.testing.assert_allclose(phase_tecu, true_tecu, atol=1e-5)


def test_slips_come_at_the_stated_rate_and_some_are_flagged():
    _, (observations, _) = observe(6, NoIonosphere(), errors=replace(NO_ERRORS, slip_interval_s=3600))
    first = observations[::2]
    order = np.lexsort((first.gps_s, first.sat))
    continues = (np.diff(first.gps_s[order]) == 30) & (np.diff(first.sat[order]) == 0)
    slipped = (abs(np.diff(geometry_free_tecu(observations)[2][order])) > 0.01)[continues]
    flagged = first.lost_lock[order][1:][continues]
    assert slipped.mean() == pytest.approx(30 / 3600, rel=0.15)
    assert flagged[slipped].mean() == pytest.approx(0.5, abs=0.12)
    assert not flagged[~slipped].any()


def test_code_scatter_has_the_stated_size_and_heavy_multipath_keeps_to_its_span():
    quiet = replace(NO_ERRORS, code_noise_m=0.12, multipath_m=0.15)
    faults = [HeavyMultipath("SBSB", 10, MIDNIGHT_S + 4 * 3600)]
    generator, clean = observe(8, errors=NO_ERRORS)
    _, noisy = observe(8, errors=quiet, faults=faults)
    truth = generator.truth(MIDNIGHT_S, MIDNIGHT_S + 8 * 3600)
    for name, before, after, late_m in zip(["SBSB", "SASU"], clean, noisy, [1.5, 0.19], strict=True):
        high = truth.elevation_deg[truth.station == name].repeat(2) > 60
        late, scatter_m = before.gps_s >= faults[0].start_gps_s, after.code_m - before.code_m
        assert scatter_m[high & ~late].std() == pytest.approx(0.19, rel=0.15)
        assert scatter_m[high & late].std() == pytest.approx(late_m, rel=0.15)


def test_a_wrong_position_moves_the_antenna_for_its_span():
    fault = WrongPosition("SBSB", (30, -20, 10), MIDNIGHT_S + 600, MIDNIGHT_S + 1200)
    errors = replace(NO_ERRORS, receiver_clock_s=1e-4)
    generator, (observations, _) = observe(0.5, NoIonosphere(), errors=errors, faults=[fault])
    orbits = generator.orbits(MIDNIGHT_S, MIDNIGHT_S + 1800)
    positions = solve_positions(first_frequency_ranges(observations, orbits), orbits)
    expected_m = np.repeat([(0, 0, 0), fault.offset_enu_m, (0, 0, 0)], 20, axis=0)
    np.testing.assert_allclose(local_errors_m(positions, generator.stations[0].position_m), expected_m, atol=0.01)


@pytest.mark.parametrize("gps_s", [7e8, MIDNIGHT_S, 2.5e9])
def test_every_system_covers_the_earth_at_any_time(gps_s):
    orbits = nominal_orbits(gps_s, gps_s)
    sats = orbits.satellites
    positions_m = orbits.positions_m(sats, np.full(len(sats), gps_s))
    assert np.isfinite(positions_m).all()
    for place in [(0, -60), (52, 10), (-35, 150), (85, 0)]:
        seen = sats[look_angles_deg(site("HERE", *place).position_m, positions_m)[1] > 5] // 100
        assert all(5 <= (seen == system).sum() <= 16 for system in list(System)[:4])


def test_the_network_grows_without_moving_its_stations():
    many = reference_stations(500) + monitor_stations()
    positions_m = np.array([station.position_m for station in many])
    apart_m = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1) + 1e9 * np.eye(len(many))
    assert len({station.name for station in many}) == 504 and apart_m.min() > 1000
    np.testing.assert_array_equal([station.position_m for station in reference_stations(40)], positions_m[:40])


@pytest.mark.parametrize(
    ("stations", "faults", "cause"),
    [
        ([Station("LOST", None)], [], "LOST has no position"),
        (2 * reference_stations(1), [], "two stations are named SBSB"),
        (reference_stations(1), [HeavyMultipath("TYPO", 3)], "names station TYPO"),
    ],
)
def test_an_impossible_network_is_refused(stations, faults, cause):
    with pytest.raises(InputError, match=cause):
        Generator(stations, NoIonosphere(), faults=faults)
