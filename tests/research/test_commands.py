import csv
import json
import re

import numpy as np
import pytest

from ionocast.files.reading import read_biases
from ionocast.research.tec_files import harmless_name
from tests.support.needs import run_ionocast

pytestmark = pytest.mark.slow

CONTRACT = "gps_s,station,sat,signals,arc,elevation_deg,azimuth_deg,stec_tecu,vtec_tecu,roti_tecu_min"


def simulated(folder, *options):
    sites = [word for site in ("WEST,46,5", "EAST,47,14", "NRTH,52,9", "MIDL,48,9") for word in ("--site", site)]
    run_ionocast("simulate", "--out", folder, *sites, "--hours", 3, "--systems", "G", "--ionosphere", "quiet", *options)
    return folder


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("network"))


def tec(network, observations, out, *options, **more):
    return run_ionocast("tec", observations, "--orbits", network / "orbits", "--out", out, *options, **more)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def slant_tecu(path):
    return np.array([float(row["stec_tecu"]) for row in rows_of(path)])


def test_tec_writes_rays_a_plot_and_biases_that_give_the_same_rays_again(network, tmp_path):
    pytest.importorskip("matplotlib")
    tec(network, network / "obs", tmp_path / "first.csv", "--plot", tmp_path / "first.png")
    assert (tmp_path / "first.csv").read_text().startswith(CONTRACT)
    assert (tmp_path / "first.png").read_bytes().startswith(b"\x89PNG")
    assert set(read_biases(tmp_path / "first.bia").station) == {"", "WEST", "EAST", "NRTH", "MIDL"}
    tec(network, network / "obs", tmp_path / "again.csv", "--biases", tmp_path / "first.bia", "--method", "mod-ion")
    first, again = (
        {(row["gps_s"], row["station"], row["sat"]): float(row["stec_tecu"]) for row in rows_of(tmp_path / name)}
        for name in ("first.csv", "again.csv")
    )
    assert [again[ray] for ray in first] == pytest.approx(list(first.values()), abs=0.005)


def test_rtcm_gives_the_tec_that_rinex_does(network, tmp_path):
    recorded = simulated(tmp_path / "rtcm", "--format", "rtcm")
    tec(network, next(recorded.glob("obs/WEST*")), tmp_path / "rtcm.csv", "--date", "2025-03-20")
    tec(network, next(network.glob("obs/WEST*")), tmp_path / "rinex.csv")
    assert slant_tecu(tmp_path / "rtcm.csv") == pytest.approx(slant_tecu(tmp_path / "rinex.csv"), abs=0.2)


def test_unusable_stations_are_named_and_a_hostile_name_is_harmless(network, tmp_path):
    changes = {
        "WEST": (r".{60}(?=MARKER NAME)", '=SUM(1,2)&"x"'.ljust(60)),
        "EAST": (r".{42}(?= {18}APPROX POSITION)", "        0.0000" * 3),
        "NRTH": (r"(?m)^(G\d\d.{32}).*", r"\1"),
    }
    (tmp_path / "obs").mkdir()
    for name, change in changes.items():
        (tmp_path / "obs" / name).write_text(re.sub(*change, next(network.glob(f"obs/{name}*")).read_text()))
    warnings = tec(network, tmp_path / "obs", tmp_path / "tec.csv").stderr
    assert re.search("no position for EAST: the one solved from its code", warnings)
    assert re.search("NRTH.*two frequencies", warnings)
    assert {row["station"].upper() for row in rows_of(tmp_path / "tec.csv")} == {"_SUM_1_2___X_", "EAST"}


def test_orbits_of_another_day_are_named_and_the_old_file_stays(network, tmp_path):
    other = simulated(tmp_path / "other", "--start", "2024-01-01", "--hours", 0.1)
    (tmp_path / "tec.csv").write_text("earlier")
    result = tec(other, next(network.glob("obs/WEST*")), tmp_path / "tec.csv", check=False)
    assert result.returncode == 1
    assert re.search("WEST.*no orbits", result.stderr)
    assert (tmp_path / "tec.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (("--method", "magic"), "sardon, mod-ion, quadratic"),
        (("--plot", "tec.doc"), ".png"),
        (("--biases", "tec.bia"), "also an input"),
    ],
)
def test_tec_refuses_bad_options(network, tmp_path, options, complaint):
    assert complaint in tec(network, network / "obs", "tec.csv", *options, check=False, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@A1", "\t=1", "a,b\n=c", "<b>"])
def test_no_name_can_begin_a_formula(name):
    assert re.fullmatch(r"\w[\w.-]*", harmless_name(name))


def test_compare_scores_every_contestant(network, tmp_path):
    inputs = network / "obs", "--orbits", network / "orbits"
    run_ionocast("process", *inputs, "--out", tmp_path / "own")
    options = "--ionex", tmp_path / "own" / "maps.inx", "--warm-up-hours", 1, "--out", tmp_path
    options += "--sbas", tmp_path / "own" / "stream.ems"
    printed = run_ionocast("compare", *inputs, "--monitor", "midl", "NRTH", *options).stdout
    report = json.loads((tmp_path / "compare.json").read_text())
    figures = report["figures"]
    assert report["monitors"] == ["MIDL", "NRTH"]
    assert list(figures) == [
        "default",
        "brunini-2008",
        "lpim",
        "IONEX maps.inx",
        "SBAS stream.ems",
        "Klobuchar",
        "none",
    ]
    for name in list(figures)[:5]:
        assert figures[name]["dstec_rms_tecu"] < figures["none"]["dstec_rms_tecu"] / 2
        assert figures[name]["height_rms_m"] < figures["none"]["height_rms_m"] / 2
    assert figures["SBAS stream.ems"]["rays_bounded_pct"] == 100 and "MIDL, NRTH: used GPS; a monitor" in printed
    assert (tmp_path / "compare.md").read_text() in printed
    assert "brunini-2008" in (tmp_path / "compare.html").read_text()


@pytest.mark.parametrize(("names", "complaint"), [("ZZZZ", "no station 'ZZZZ'"), ("WEST,EAST,NRTH,MIDL", "leave")])
def test_compare_refuses_bad_monitors(network, tmp_path, names, complaint):
    arguments = network / "obs", "--orbits", network / "orbits", "--monitor", names, "--out", tmp_path
    assert complaint in run_ionocast("compare", *arguments, check=False).stderr
