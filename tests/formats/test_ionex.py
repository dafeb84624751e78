"""Reading published IONEX maps, and writing ours so that RTKLIB finds our delays."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.reading import read_biases, read_ionex
from ionocast.formats.ionex_writer import ionex_text
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.signals import L1_M_PER_TECU, pair_id, signal_id
from ionocast.user.interpolation import correct_rays
from tests.support.grids import random_grid, random_rays
from tests.support.needs import shared_data
from tests.support.positioning import unpacked
from tests.support.rtklib_calls import ionex_delays_m
from tests.support.updates import make_alert, make_grid, make_update


@pytest.fixture
def written(tmp_path):
    def write(*grids, change=str):
        (tmp_path / "maps.inx").write_text(change(ionex_text(grids, make_update().biases)))
        return tmp_path / "maps.inx"

    return write


@pytest.mark.parametrize(
    "name", ["formats/rinex/jplg0010.17i.gz", "networks/southamerica-2020-303/products/codg3030.20i.Z"]
)
def test_published_maps_give_rtklibs_values(name, tmp_path):
    maps, rays = read_ionex(shared_data(name)), random_rays(-180, -85, 180, 85)
    rays[:, 3], gps_s = 90, maps.gps_s[5] + 1234
    theirs_m = ionex_delays_m(unpacked(shared_data(name), tmp_path, "plain.inx"), gps_s, rays, sun_fixed=True)
    np.testing.assert_allclose(maps.vtec_tecu(gps_s, rays[:, 0], rays[:, 1]), theirs_m / L1_M_PER_TECU, atol=0.11)
    assert np.isfinite(maps.rms_tecu).all()
    assert np.isfinite(maps.vtec_tecu(maps.gps_s[-1], np.array([-90, 90]), 180)).all()
    assert np.isnan(maps.vtec_tecu(maps.gps_s[[0, -1]] + (-1, 1), 0, 0)).all()


def test_values_that_touch_are_read_by_column():
    maps = read_ionex(shared_data("formats/rinex/jammed-fields.14i"))
    assert maps.vtec_tecu(maps.gps_s[0], 22.5, np.array([-180, -175, -170, 175])) == pytest.approx(
        [101.57, 101.67, 98.47, 98.37]
    )
    assert np.isnan(maps.vtec_tecu(maps.gps_s[0], 26, 0)).all()


def test_hour_24_is_the_next_midnight(written):
    midnight_gps_s = make_grid().gps_s // 86_400 * 86_400 + 86_400
    path = written(make_grid(gps_s=midnight_gps_s), change=lambda text: text.replace("3    21     0", "3    20    24"))
    assert "20    24" in path.read_text()
    assert read_ionex(path).gps_s.tolist() == [midnight_gps_s]


def test_our_maps_hold_the_grid_and_9999_elsewhere(written):
    grid = make_alert(make_grid(), do_not_use=True).grid
    path = written(grid, make_grid(2))
    maps = read_ionex(path)
    place = maps.lat_deg.searchsorted(grid.lat_deg), maps.lon_deg.searchsorted(grid.lon_deg)
    np.testing.assert_allclose(maps.maps_tecu[0][place], grid.delay_m / L1_M_PER_TECU, atol=0.05)
    excess_tecu = (maps.rms_tecu[0][place] - grid.give_m / 3.29 / L1_M_PER_TECU)[grid.usable]
    assert 0 <= excess_tecu.min() <= excess_tecu.max() < 0.1
    assert np.isfinite(maps.maps_tecu[0]).sum() == np.isfinite(maps.rms_tecu[0]).sum() == grid.usable.sum()
    assert max(map(len, path.read_text().splitlines())) == 80
    assert (maps.shell_height_m, maps.gps_s.tolist()) == (350e3, [grid.gps_s, grid.gps_s + 300])


@pytest.mark.parametrize(
    "box",
    [
        (-110, 20, -70, 45),
        (-75, -50, -50, -25),
        (120, -45, 150, -20),
        (15, 35, 40, 45),
        (170, -40, 190, -20),
        (-180, -45, 180, 45),
    ],
    ids=["north-west", "south-west", "south-east", "north-east", "date line", "world"],
)
def test_rtklib_reads_our_maps_to_our_delays(box, written):
    west, south, east, north = box
    grid = random_grid(
        lambda lat, lon: (lat > south - 20) & (lat < north + 20) & ((lon - west + 25) % 360 < east - west + 50)
    )
    rays = random_rays(*box)
    ours = correct_rays(grid, grid.gps_s, *rays.T)
    theirs_m = ionex_delays_m(written(grid, replace(grid, gps_s=grid.gps_s + 300)), grid.gps_s + 100, rays)
    assert ours.ok.all()
    np.testing.assert_allclose(theirs_m, ours.slant_delay_m, atol=0.025)  # the file's step is 0.1 TECU


def test_rtklib_corrects_a_little_beyond_the_edge_of_the_service_area(written):
    grid, rays = make_grid(), np.array([[-10, -87, 0, 90], [-10, -92, 0, 90]])
    assert not correct_rays(grid, grid.gps_s, *rays.T).ok.any()
    assert np.isfinite(ionex_delays_m(written(grid, make_grid(2)), grid.gps_s, rays)).tolist() == [True, False]


def test_nodes_between_the_wider_polar_points_are_filled_as_a_receiver_would(written):
    grid = random_grid(lambda lat, lon: lat >= 50)
    rays = random_rays(-180, 56, 180, 74.9)
    ours_m = correct_rays(grid, grid.gps_s, rays[:, 0], rays[:, 1], 0, 90).slant_delay_m
    theirs_tecu = read_ionex(written(grid)).vtec_tecu(grid.gps_s, rays[:, 0], rays[:, 1])
    like = (rays[:, 0] < 60) | (rays[:, 0] > 65)  # between, a receiver passes over every other point at 60 degrees
    np.testing.assert_allclose(theirs_tecu[like], ours_m[like] / L1_M_PER_TECU, atol=0.051)


def test_maps_of_different_masks_share_one_frame_and_need_no_biases(tmp_path):
    grids = make_grid(), replace(random_grid(lambda lat, lon: (lat == 40) & (abs(lon) < 20)), gps_s=make_grid(5).gps_s)
    (tmp_path / "maps").write_text(ionex_text(grids, CodeBiases.empty()))
    assert np.isfinite(read_ionex(tmp_path / "maps").maps_tecu).sum((1, 2)).tolist() == [168, 7]


@pytest.mark.parametrize("rest", ["", "\n", "x" * 80 + "\n"])
def test_a_cut_off_file_keeps_its_whole_maps(rest, written, caplog):
    def cut(text):
        return text[: text.rindex("LAT/LON1", 0, text.rindex("END OF TEC MAP")) - 60] + rest

    assert len(read_ionex(written(make_grid(1), make_grid(2), change=cut)).gps_s) == 1
    assert "maps.inx is cut off or damaged" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("LAT1 / LAT2", "", "no LAT1 / LAT2 / DLAT line"),
        ("350.0 350.0", "350.0 850.0", "one height"),
        ("END OF TEC", "", "no whole TEC map"),
    ],
)
def test_a_file_without_usable_maps_is_refused(old, new, cause, written):
    with pytest.raises(InputError, match=f"maps.inx: .*{cause}"):
        read_ionex(written(make_grid(), change=lambda text: text.replace(old, new)))


def test_a_hole_is_filled_with_empty_maps_so_that_the_interval_dates_each(tmp_path):
    grids = [make_grid(sequence) for sequence in (1, 2, 6)]
    (tmp_path / "maps.inx").write_text(text := ionex_text(grids, CodeBiases.empty()))
    maps = read_ionex(tmp_path / "maps.inx")
    assert f"{300:6d}{'':54}INTERVAL" in text and f"{300:6d}{'':54}INTERVAL" in ionex_text(
        grids[:1], CodeBiases.empty()
    )
    assert maps.gps_s.tolist() == [grids[0].gps_s + 300 * step for step in range(6)]
    assert np.isfinite(maps.maps_tecu).any(axis=(1, 2)).tolist() == [True, True, False, False, False, True]


@pytest.mark.parametrize(("first", "in_block"), [("1W", True), ("1C", False)])
def test_the_bias_block_holds_p1_p2_alone(tmp_path, first, in_block):
    pair = np.full(2, pair_id(signal_id(first), signal_id("2W")))
    biases = CodeBiases(np.array(["", "BRAZ"]), np.array([105, 100]), pair, np.array([-1.25, 7.5]), np.full(2, 0.5))
    (tmp_path / "maps.inx").write_text(text := ionex_text([make_grid()], biases))
    assert ("BIAS / RMS" in text) == ("AUX DATA" in text) == in_block
    np.testing.assert_equal(vars(read_biases(tmp_path / "maps.inx").at(make_grid().gps_s)), vars(biases))
