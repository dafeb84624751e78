from datetime import datetime

import numpy as np
import pyrtklib as rtk
import pytest

from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.tides import tide_m
from ionocast.gnss.time import from_calendar
from ionocast.gnss.troposphere import mops_delay_m
from ionocast.satellites.zenith import Weather
from tests.support.rtklib_calls import doubles, gtime


def places_and_times(count):
    chance = np.random.default_rng(1)
    return chance.uniform((-85, -180, 0, 5, 7e8), (85, 180, 4000, 90, 1.5e9), (count, 5)).tolist()


def test_the_troposphere_is_that_of_rtklib():
    for lat_deg, lon_deg, height_m, elevation_deg, gps_s in places_and_times(100):
        place, angles = doubles(*np.radians([lat_deg, lon_deg]), height_m), doubles(0, np.radians(elevation_deg))
        expected_m = rtk.sbstropcorr(gtime(gps_s), place, angles, doubles(0))
        assert mops_delay_m(lat_deg, height_m, elevation_deg, gps_s) == pytest.approx(expected_m, rel=1e-3)
    assert mops_delay_m(45, 1000, 10, from_calendar(datetime(2021, 1, 28))) == pytest.approx(11.6346, abs=1e-3)


def test_the_tide_is_within_three_centimetres_of_rtklib():
    largest_m = 0
    for lat_deg, lon_deg, _, _, gps_s in places_and_times(100):
        place_m, moved_m = to_cartesian_m(lat_deg, lon_deg), doubles(0, 0, 0)
        rtk.tidedisp(rtk.gpst2utc(gtime(gps_s)), doubles(*place_m), 1, rtk.erp_t(), doubles(*[0] * 66), moved_m)
        np.testing.assert_allclose(tide_m(place_m, gps_s), [moved_m[axis] for axis in range(3)], atol=0.03)
        largest_m = max(largest_m, np.linalg.norm(tide_m(place_m, gps_s)))
    assert 0.2 < largest_m < 0.45


def test_the_weather_reaches_a_neighbour_and_fades_with_distance_and_height():
    weather = Weather.of(to_cartesian_m(np.array([-16.0, -23]), np.array([-48.0, -43])), np.array([0.1, -0.05]))
    beside, above, far = weather.excess_m(to_cartesian_m(np.array([-16, -16, 30.0]), -48.1, np.array([0, 4000, 0.0])))
    assert 0.09 < beside < 0.1 and 0 < above < 0.02 and abs(far) < 1e-3
