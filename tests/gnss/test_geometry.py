"""Time, places and the shell."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyrtklib as rtk
import pytest
from hypothesis import given
from hypothesis.strategies import floats, integers

from ionocast.gnss.geodesy import look_angles_deg, to_cartesian_m, to_geodetic, unit_vectors
from ionocast.gnss.shell import EARTH_RADIUS_M, SBAS_SHELL_HEIGHT_M, obliquity, pierce_point_deg
from ionocast.gnss.time import WEEK_S, from_datetime, from_utc, leap_seconds, nearest, to_iso, to_utc
from tests.support.rtklib_calls import doubles, gtime

latitudes, longitudes = floats(-90, 90), floats(-180, 180)


def test_leap_seconds_equal_rtklibs():
    for gps_s in np.arange(1000, 2400 * WEEK_S, 5 * WEEK_S):
        assert leap_seconds(gps_s) == rtk.timediff(gtime(gps_s), rtk.gpst2utc(gtime(gps_s)))


def test_the_last_leap_second():
    assert from_utc(datetime(2017, 1, 1)) == 1930 * WEEK_S + 18
    assert from_utc(datetime(2016, 12, 31, 23, 59, 59)) == 1930 * WEEK_S + 16
    assert to_utc(1930 * WEEK_S + 18) == datetime(2017, 1, 1, tzinfo=UTC)


def test_a_typed_time_is_civil_only_with_a_zone():
    assert to_iso(from_datetime(datetime(2024, 3, 20, 9))) == "2024-03-20T09:00:00"
    assert (
        to_iso(from_datetime(datetime(2024, 3, 20, 9, tzinfo=timezone(timedelta(hours=-3))))) == "2024-03-20T12:00:18"
    )


@given(integers(WEEK_S, 3000 * WEEK_S), integers(1 - WEEK_S // 2, WEEK_S // 2 - 1))
def test_a_time_of_week_finds_its_week(gps_s, apart_s):
    assert nearest(gps_s % WEEK_S, gps_s + apart_s, WEEK_S) == gps_s


@given(latitudes, longitudes, floats(-500, 3e7))
def test_positions_equal_rtklibs_and_come_back(lat_deg, lon_deg, height_m):
    theirs, position_m = doubles(0, 0, 0), to_cartesian_m(lat_deg, lon_deg, height_m)
    rtk.pos2ecef(doubles(np.radians(lat_deg), np.radians(lon_deg), height_m), theirs)
    assert position_m == pytest.approx([theirs[n] for n in range(3)], abs=1e-6)
    assert to_cartesian_m(*to_geodetic(position_m)) == pytest.approx(position_m, abs=1e-4)


def test_look_angles_equal_rtklibs():
    for lat_deg, lon_deg, *toward in np.random.default_rng(0).uniform(-1, 1, (50, 5)) * (90, 180, 1, 1, 1):
        site_m, direction, theirs = to_cartesian_m(lat_deg, lon_deg), toward / np.linalg.norm(toward), doubles(0, 0)
        rtk.satazel(doubles(np.radians(lat_deg), np.radians(lon_deg), 0), doubles(*direction), theirs)
        assert look_angles_deg(site_m, site_m + 2e7 * direction) == pytest.approx(np.degrees([theirs[0], theirs[1]]))


def test_check_values_of_the_shell():
    elevation_deg = np.array([5.0, 10, 30])
    assert obliquity(elevation_deg) == pytest.approx([3.040638, 2.790373, 1.751421], abs=1e-6)
    assert pierce_point_deg(0, 0, 0, elevation_deg)[0] == pytest.approx([14.2007, 11.0004, 4.8175], abs=1e-4)
    assert pierce_point_deg(40, -100, 135, 30) == pytest.approx((36.514437, -95.762627), abs=1e-6)


@given(latitudes, longitudes, floats(0, 360), floats(0, 90))
def test_the_pierce_point_lies_on_the_ray_at_the_poles_and_the_date_line_too(
    lat_deg, lon_deg, azimuth_deg, elevation_deg
):
    up, north, east = unit_vectors(lat_deg, lon_deg), unit_vectors(lat_deg + 90, lon_deg), unit_vectors(0, lon_deg + 90)
    along = unit_vectors(elevation_deg, azimuth_deg) @ [north, east, up]
    pierce_deg = pierce_point_deg(lat_deg, lon_deg, azimuth_deg, elevation_deg)
    offset_m = (EARTH_RADIUS_M + SBAS_SHELL_HEIGHT_M) * unit_vectors(*pierce_deg) - EARTH_RADIUS_M * up
    assert offset_m / np.linalg.norm(offset_m) == pytest.approx(along, abs=1e-7)
    assert -180 <= pierce_deg[1] <= 180
