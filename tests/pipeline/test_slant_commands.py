"""`ionocast correct --slant` and `ionocast compare --slant`, against the generator's truth."""

import json

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.products import write_products
from ionocast.files.reading import read_observations
from ionocast.formats.nmea import read_epochs
from ionocast.formats.rinex.navigation_writer import navigation_file
from ionocast.formats.rinex.observation_writer import observation_file
from ionocast.gnss.satellites import System
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.jobs.correct import correct_rays
from ionocast.simulation.errors import NO_ERRORS
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import NoIonosphere
from ionocast.user.positioning import solve_positions
from ionocast.user.ranges import first_frequency_ranges
from ionocast_cli.main import build_app
from tests.support.fixes import finished, nmea_log
from tests.support.runs import HOUR_S, START_S, STATIONS, USERS, Run, generator, tracked

GPS, USER = (System.GPS,), USERS[2]
END_S = START_S + HOUR_S
USER_SPAN = END_S - 600, END_S


def ionocast(*arguments):
    """In this process, which saves seconds of imports."""
    build_app(arguments[0])([str(one) for one in arguments], standalone_mode=False)


def write_rinex(path, recording):
    path.write_bytes(b"".join(observation_file(recording, 30, "", {})))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, network = tmp_path_factory.mktemp("slant"), generator(systems=GPS)
    write_products(folder / "products", Run.of(tracked(network, 1)).products)
    orbits = network.orbits(START_S, END_S)
    (folder / "nav.rnx").write_bytes(navigation_file(orbits, START_S, ""))
    (recording,) = generator([USER], systems=GPS, errors=NO_ERRORS).recordings(*USER_SPAN)
    write_rinex(folder / "user.rnx", recording)
    ranges = first_frequency_ranges(recording.observations, orbits)
    fixes = finished(solve_positions(ranges, orbits, mask_deg=0), ranges)
    (folder / "user.nmea").write_bytes(b"".join(nmea_log(fixes)))
    return folder


def corrected(folder, name, *options, source="products"):
    out = folder / "out"
    ionocast(
        "correct", folder / name, "--orbits", folder / "nav.rnx", "--from", folder / source, "--out", out, *options
    )
    return out


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_observations_lose_the_slant_outlet_s_delay(folder):
    (vacuum,) = Generator([USER], NoIonosphere(), systems=GPS, errors=NO_ERRORS).recordings(*USER_SPAN)
    truth = generator([USER], systems=GPS).truth(*USER_SPAN)
    ray = truth.gps_s, truth.lat_deg, truth.lon_deg, truth.azimuth_deg, truth.elevation_deg
    served = correct_rays(folder / "products", *ray, slant=True)
    slant_m, grid_m = (
        read_observations(corrected(folder, "user.rnx", option)).observations.code_m - vacuum.observations.code_m[::2]
        for option in ("--slant", "--no-slant")
    )
    np.testing.assert_allclose(slant_m, L1_M_PER_TECU * truth.stec_tecu - served.slant_delay_m, rtol=0, atol=0.003)
    assert (abs(slant_m) < 3.29 * served.sigma_uire_m).all()
    assert np.std(slant_m) < 0.7 * np.std(grid_m)  # an hour after a cold start, the common level has not settled


def test_nmea_heights_come_nearer_to_the_truth_under_a_smaller_bound(folder):
    def heights_and_levels_m(*options):
        lines = corrected(folder, "user.nmea", "--no-klobuchar-applied", *options).read_bytes().splitlines()
        levels_m = [float(line[:-3].split(b",")[-1]) for line in lines if line.startswith(b"$PIONC")]
        return np.array([epoch.all("GGA")[0].alt + 20 for epoch in read_epochs(lines)]), np.array(levels_m)

    (slant_m, slant_vpl_m), (grid_m, grid_vpl_m) = heights_and_levels_m("--slant"), heights_and_levels_m()
    assert len(slant_m) == 20 and rms(slant_m) < 0.7 * rms(grid_m)  # the site is on the ellipsoid
    assert (abs(slant_m) < slant_vpl_m).all() and (slant_vpl_m < grid_vpl_m).all()


def test_a_log_of_messages_is_refused_and_never_passed_off_as_the_slant_outlet(folder):
    with pytest.raises(InputError, match=r"messages\.ems.*not a slant\.bin"):
        corrected(folder, "user.rnx", "--slant", source="products/messages.ems")


def test_compare_scores_the_slant_outlet_beside_the_grid(folder, tmp_path):
    (tmp_path / "obs").mkdir()
    for recording in generator([*STATIONS[::2], USER], systems=GPS).recordings(START_S + 1, END_S):
        write_rinex(tmp_path / "obs" / f"{recording.station.name}.rnx", recording)
    options = "--monitor", USER.name, "--warm-up-hours", 0.5, "--slant", "--out", tmp_path
    ionocast("compare", tmp_path / "obs", "--orbits", folder / "nav.rnx", *options)
    figures = json.loads((tmp_path / "compare.json").read_text())["figures"]
    slant, grid = figures["slant"], figures["default"]
    assert slant["served_pct"] == grid["served_pct"] > 95 and slant["rays_bounded_pct"] == 100
    assert slant["dstec_rms_tecu"] < 0.7 * grid["dstec_rms_tecu"] and slant["median_vpl_m"] < grid["median_vpl_m"]
    assert "| slant " in (tmp_path / "compare.md").read_text()
