import numpy as np
import pytest

from ionocast.gnss.troposphere import hopfield_delay_m
from ionocast.model.modip import modip_deg
from ionocast.simulation.demo import demo_generator
from ionocast.simulation.disturbances import PlasmaBubble, StormFront
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere, TimedSightlines

MIDNIGHT_S = 2300 * 604_800.0
EQUATOR_LON_DEG = np.linspace(-75, -45, 3001)


def along_equator_tecu(gps_s, *disturbances):
    return DemoIonosphere(disturbances=disturbances).vtec_tecu(gps_s, 0 * EQUATOR_LON_DEG, EQUATOR_LON_DEG)


def test_the_afternoon_has_a_crest_on_each_side_of_the_magnetic_equator():
    lat_deg = np.arange(-50.0, 40)
    lon_deg = np.full_like(lat_deg, -75)
    afternoon, night = (DemoIonosphere().vtec_tecu(MIDNIGHT_S + 3600 * hour, lat_deg, lon_deg) for hour in (21, 8))
    modip = modip_deg(lat_deg, lon_deg, MIDNIGHT_S)
    for side in modip > 0, modip < 0:
        assert 17 < abs(modip[side][np.argmax(afternoon[side])]) < 30
        assert afternoon[side].max() > 1.25 * afternoon[np.argmin(abs(modip))]
    assert 38 < afternoon.max() < 55 and (night > 0).all() and night.max() < afternoon.max() / 3


def test_a_line_straight_up_holds_the_vertical_tec_and_a_low_one_under_three_times_that():
    lines = TimedSightlines(*np.array([[-30, -60, 90, 90, MIDNIGHT_S, 0], [-30, -60, 90, 5, MIDNIGHT_S, 0]]).T)
    up_tecu, low_tecu = DemoIonosphere().stec_tecu(lines)
    assert up_tecu == pytest.approx(DemoIonosphere().vtec_tecu(MIDNIGHT_S, lines.lat_deg, lines.lon_deg)[0])
    assert 1.5 < low_tecu / up_tecu < 3


def test_a_front_has_its_height_and_speed_and_ends():
    front = StormFront(MIDNIGHT_S, 0, -55)
    for age_s in 600, 1800:
        rise_tecu = along_equator_tecu(MIDNIGHT_S + age_s, front) - along_equator_tecu(MIDNIGHT_S + age_s)
        assert rise_tecu.max() == pytest.approx(40, abs=0.1)
        assert EQUATOR_LON_DEG[rise_tecu > 0].min() == pytest.approx(-55 - 0.3 * age_s / 111.2, abs=0.02)
    for gps_s in MIDNIGHT_S - 1, MIDNIGHT_S + front.duration_s:
        np.testing.assert_array_equal(along_equator_tecu(gps_s, front), along_equator_tecu(gps_s))


def test_a_bubble_is_deep_narrow_and_ragged():
    gps_s = MIDNIGHT_S + 600
    left = along_equator_tecu(gps_s, PlasmaBubble(MIDNIGHT_S, 0, -60)) / along_equator_tecu(gps_s)
    assert 0 < left.min() < 0.25
    assert np.ptp(EQUATOR_LON_DEG[left < 1]) * 111.2 == pytest.approx(400, abs=10)
    assert (np.diff(np.sign(np.diff(left[left < 0.6]))) != 0).sum() > 20


@pytest.mark.parametrize("hour", range(0, 24, 4))
def test_the_demo_is_disturbed_within_ten_updates_and_again_later_whenever_it_starts(hour):
    start_s = MIDNIGHT_S + 3600 * hour
    disturbed = demo_generator(start_s)
    quiet = Generator(disturbed.stations, DemoIonosphere())

    def largest_change_tecu(updates):
        span = start_s + 300 * updates, start_s + 300 * updates + 1
        return abs(disturbed.truth(*span).stec_tecu - quiet.truth(*span).stec_tecu).max()

    assert [largest_change_tecu(updates) > 20 for updates in (8, 10, 20, 46)] == [False, True, False, True]


def test_hopfield_agrees_with_rtklibs_saastamoinen():
    import pyrtklib

    for height_m, elevation_deg in [(0, 90), (600, 30), (2800, 15)]:
        place, direction = pyrtklib.Arr1Ddouble(3), pyrtklib.Arr1Ddouble(2)
        place[0], place[1], place[2], direction[0], direction[1] = 0.7, 0, height_m, 0, np.radians(elevation_deg)
        expected_m = pyrtklib.tropmodel(pyrtklib.gtime_t(), place, direction, 0.7)
        assert hopfield_delay_m(height_m, elevation_deg) == pytest.approx(expected_m, rel=0.02)
