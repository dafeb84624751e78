"""Each folder of the test data's cases gives the result that its note calls right."""

import json
import re

import numpy as np
import pytest

import ionocast
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.time import to_iso
from ionocast.simulation.sites import read_sites
from tests.support.cases import assert_same_tec, by_system, case, tec
from tests.support.needs import run_ionocast, shared_data

SP3, DAY35 = "orbits.sp3", {"biases": "day035.bsx"}
# The observations, orbits and options; what the clean form has in their place; the rays; the tolerance in TECU
AS_CLEAN = {
    "biases-of-two-days": ("bor1.rnx.gz", SP3, {"biases": ["day035.bsx", "day036.bsx"]}, DAY35, {"G": 1163}, 1e-6),
    "epoch-in-pieces": ("pieces.rnx.gz", SP3, {}, {"observations": "clean.rnx.gz"}, {"G": 1163, "E": 840}, 1e-6),
    "given-biases-for-p1": (
        *("dgar.24o.gz", "brdc.24n", {"biases": "gfz.bia"}),
        *({"observations": "no-c1.24o.gz"}, {"G": 1243}, 1e-6),
    ),
    "marker-with-a-long-name": ("obs", SP3, DAY35, {"observations": "clean.rnx.gz"}, {"G": 1163}, 1e-6),
    "per-system-files": ("obs", SP3, {}, {"observations": "clean.rnx.gz"}, {"G": 1163, "E": 840}, 1e-6),
    "position-of-another-site": ("moved.rnx.gz", SP3, {}, {"observations": "clean.rnx.gz"}, {"G": 1163}, 0.01),
    "position-zero": ("zero.rnx.gz", SP3, {}, {"observations": "clean.rnx.gz"}, {"G": 1163}, 0.01),
    "rinex-2-12-ca-la": ("bor10350.24o.gz", SP3, {}, {"observations": "clean.rnx.gz"}, {"G": 1163}, 1e-6),
    "rtcm-week-of-files": ("obs", "orbits", {"date": "2024-02-04"}, {"observations": "dated"}, {"G": 2141}, 1e-6),
    "zip-with-obs-and-nav": (
        *("dgar0101.zip", "dgar0101.zip", {}),
        *({"observations": "clean.24o.gz", "orbits": "brdc.24n"}, {"G": 960}, 1e-6),
    ),
}
BELOW = "glonass-msm4-with-nav qzss-nav-2-12 sites-csv-extra-column source-table-fields system-dropped-in-silence"


def test_no_case_is_without_its_test():
    assert {path.name for path in shared_data("cases").iterdir() if path.is_dir()} == {*AS_CLEAN, *BELOW.split()}


@pytest.mark.parametrize("name", AS_CLEAN)
def test_a_case_gives_the_tec_of_its_clean_form(name, monkeypatch, caplog):
    observations, orbits, options, clean, rays, tolerance_tecu = AS_CLEAN[name]
    monkeypatch.chdir(case(name))
    given = {"observations": observations, "orbits": orbits, **options}
    table, warnings = tec(**given), caplog.text
    assert by_system(table) == rays
    assert_same_tec(table, expected := tec(**given | clean), tolerance_tecu)
    assert set(table.station) == set(expected.station) and (table.biases_given == expected.biases_given).all()
    np.testing.assert_allclose(np.sort(table.elevation_deg), np.sort(expected.elevation_deg), atol=0.001)
    if name == "position-of-another-site":
        assert 450 < int(re.search(r"for BOR1 is (\d+) km from the code's solution", warnings)[1]) < 470
    elif name == "position-zero":
        solved_m = np.array(re.search(r"from its code, (\d+) (\d+) (\d+),", warnings).groups(), float)
        assert np.linalg.norm(solved_m - (3738358.6, 1148173.6, 5021815.7)) < 30
    else:
        assert not warnings


def test_msm4_takes_its_glonass_channels_from_the_orbits_or_says_that_they_have_none(caplog):
    """The case's own navigation file has no record. A network of the same day has one that does."""
    folder, navigation = case("glonass-msm4-with-nav"), shared_data("networks/europe-2016-005/orbits/brst0050.16g.gz")
    assert "R" not in by_system(tec(folder / "msm4", folder / "orbits"))
    assert "glonass.16g holds no orbit" in caplog.text and "GLONASS of BRUX is left out: its channels" in caplog.text
    msm4, msm7 = (tec(folder / name, [folder / "orbits", navigation]) for name in ("msm4", "msm7"))
    assert by_system(msm4)["R"] == by_system(msm7)["R"] == 696


def test_a_qzss_navigation_file_of_version_2_12_is_read():
    result = run_ionocast("inspect", case("qzss-nav-2-12") / "brdc3050.12q", "--json")
    summary = json.loads(result.stdout)
    assert not result.stderr and summary["satellites"] == ["J01"] and summary["first"] == "2012-10-31T00:00:00"
    orbits = ionocast.read_orbits(case("qzss-nav-2-12") / "brdc3050.12q")
    gps_s = orbits.kepler.toe_gps_s[:1]
    assert 39e6 < np.linalg.norm(orbits.positions_m(orbits.satellites, gps_s)) < 46e6, to_iso(gps_s[0])


def test_the_columns_of_a_list_of_sites_go_by_its_header():
    (braz,) = read_sites(case("sites-csv-extra-column") / "sites.csv")
    assert braz.name == "BRAZ"
    np.testing.assert_allclose(to_geodetic(braz.position_m), (-15.9475, -47.8779, 1106.02), atol=1e-5)


def test_a_source_table_with_blank_and_extra_fields_loses_no_mount():
    summary = json.loads(run_ionocast("inspect", case("source-table-fields") / "table.txt", "--json").stdout)
    assert (summary["mounts"], summary["dual_frequency_mounts"]) == (3, 3)


def test_a_system_that_is_left_out_is_named_with_its_remedy(tmp_path):
    folder = case("system-dropped-in-silence")
    result = run_ionocast("tec", folder / "bor10350.24o.gz", "--orbits", folder / SP3, "--out", tmp_path / "tec.csv")
    assert "GLONASS of BOR1 is left out: its channels are not known. Add a GLONASS navigation file" in result.stderr
    assert "BOR1: used GPS; left out GLONASS (no channels)" in result.stdout
