from dataclasses import replace

import numpy as np
import pytest

from ionocast.gnss.satellites import satellite_id, satellite_name
from ionocast.products import StationHealth, StationState
from ionocast.simulation.errors import Errors
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere
from ionocast.simulation.network import site
from ionocast.tec.tracker import TecTracker
from ionocast.user.positioning import local_errors_m, solve_positions
from ionocast.user.ranges import first_frequency_ranges
from tests.support.climatology import installed
from tests.support.fixes import USER, simulated_fixes
from tests.support.service import running_service
from tests.support.updates import make_alert, make_grid, make_update

GRID = make_alert(make_grid(), points=(0,), do_not_use=True).grid  # 45 S, 90 W
HERE = {"lat_deg": -12, "lon_deg": -58, "height_m": 400}
STATIONS = [site("NEAR", -11.2, -58), site("WEST", -12.8, -59), site("EAST", -12.8, -57), site("SICK", -12.1, -58)]
CLEAN = Errors(code_noise_m=0, phase_noise_m=0, multipath_m=0, slip_interval_s=np.inf)
GENERATOR = Generator([*STATIONS, USER], DemoIonosphere(), errors=CLEAN)
ORBITS = GENERATOR.orbits(GRID.gps_s - 300, GRID.gps_s + 300)
NOW = GRID.gps_s, GRID.gps_s + 1


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("position")) as service:
        sick = StationHealth(
            "SICK", False, StationState.SET_ASIDE, "wrong position", -12.1, -58, None, 0, 0, None, None
        )
        service.publish(
            make_update(grid=replace(GRID, revision=0), biases=GENERATOR.biases(GRID.gps_s), stations=[sick])
        )
        assert service.http.get("/v1/differential", params=HERE).json()["reason"] == "no_orbits"
        recordings = GENERATOR.recordings(GRID.gps_s - 300, NOW[1])[:-1]
        rays = [TecTracker(one.station).track(one.observations, ORBITS) for one in recordings]
        service.redis.run(lambda store: store.orbits.share("test", ORBITS))
        service.redis.run(lambda store: store.rays.send(rays))
        yield service


@pytest.fixture
def http(running):
    running.set_clock(GRID.gps_s + 10)
    return running.http


def test_a_posted_fix_is_moved_to_the_true_position(http):
    _, positions, fixes = simulated_fixes(GRID, klobuchar=True)
    names = [satellite_name(sat) for sat in fixes.sat[0] if sat]
    body = HERE | {"at": GRID.gps_s, "satellites": names, "klobuchar_applied": True}
    reply = http.post("/v1/position-correction", json=body).json()
    shift_m = [reply["east_m"], reply["north_m"], reply["up_m"]]
    np.testing.assert_allclose(shift_m, -local_errors_m(positions, USER.position_m)[0], atol=0.02)
    assert reply["status"] == "ok" and 1 < reply["hpl_m"] < reply["vpl_m"] < 20

    reply = http.post("/v1/position-correction", json=body | {"satellites": [*names, "G32"]}).json()
    assert (reply["reason"], reply["satellites_at_fault"], reply["up_m"]) == ("no_orbit", ["G32"], None)
    for wrong in (
        {"satellites": names[:3]},
        {"satellites": names * 2},
        {"satellites": ["X01"] * 4},
        {"klobuchar_applied": None},
    ):
        assert http.post("/v1/position-correction", json=body | wrong).status_code == 422


def test_range_corrections_come_from_the_nearest_sound_station_and_remove_the_ionosphere(http):
    reference = http.get("/v1/differential", params=HERE).json()["reference"]
    assert reference["station"] == "NEAR" and reference["distance_km"] == pytest.approx(88.5, abs=0.5)
    assert reference["gps_s"] == GRID.gps_s and reference["age_s"] >= 10
    corrections_m = {satellite_id(row["sat"]): row["correction_m"] for row in reference["corrections"]}
    ranges = first_frequency_ranges(GENERATOR.recordings(*NOW)[-1].observations, ORBITS)
    delays_m = -np.array([corrections_m.get(sat, np.nan) for sat in ranges.sat])
    before_m, after_m = (
        np.linalg.norm(solve_positions(ranges, ORBITS, delays_m=delays).position_m - USER.position_m)
        for delays in (None, delays_m)
    )
    assert before_m > 5 and after_m < 0.3


def test_the_plane_gives_the_true_slant_tec_inside_a_small_triangle(http):
    plane = http.get("/v1/differential", params=HERE).json()["plane"]
    truth = GENERATOR.truth(*NOW)
    truth = truth[truth.station == "USER"]
    true_tecu = dict(zip(map(satellite_name, truth.sat), truth.stec_tecu, strict=True))
    misses_tecu = [ray["stec_tecu"] - true_tecu[ray["sat"]] for ray in plane["rays"]]
    assert sorted(plane["stations"]) == ["EAST", "NEAR", "WEST"] and len(misses_tecu) > 25
    assert np.abs(misses_tecu).max() < 1


@pytest.mark.parametrize(
    ("changes", "reasons"),
    [
        ({"lon_deg": -56}, (None, "no_small_triangle")),
        ({"max_side_km": 200}, (None, "no_small_triangle")),
        ({"lat_deg": 40}, ("too_far", "no_small_triangle")),
        ({"max_age_s": 5}, ("no_fresh_station", "no_small_triangle")),
    ],
)
def test_a_missing_differential_correction_says_why(http, changes, reasons):
    reply = http.get("/v1/differential", params=HERE | changes).json()
    assert (reply["reference_reason"], reply["plane_reason"], reply["plane"]) == (*reasons, None)
    assert reply["status"] == ("unavailable" if reasons[0] else "unbounded")


def test_the_fill_is_unbounded_and_leaves_out_served_and_forbidden_points(http):
    installed("nequick")
    points = http.get("/v1/fill", params={"bbox": "-95,-45,-80,-35"}).json()["points"]
    places = {(point["lat_deg"], point["lon_deg"]) for point in points}
    assert places == {(-45, -95), (-40, -95), (-35, -95), (-40, -90), (-35, -90)}
    assert all(point["status"] == "unbounded" and 3 < point["vtec_tecu"] < 60 for point in points)


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "status"),
    [(-12, -58, "ok"), (-12, -88, "unbounded"), (50, 10, "unbounded"), (-43, -88, "do_not_use")],
)
def test_a_filled_ray_has_a_bound_only_from_the_grid(http, lat_deg, lon_deg, status):
    installed("nequick")
    ray = {"lat_deg": lat_deg, "lon_deg": lon_deg, "azimuth_deg": 0, "elevation_deg": 90}
    reply = http.get("/v1/fill/correction", params=ray).json()
    assert reply["status"] == status and (reply["sigma_uire_m"] is not None) == (status == "ok")
    assert reply["slant_delay_m"] is None if status == "do_not_use" else 0.5 < reply["slant_delay_m"] < 8
