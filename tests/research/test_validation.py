"""`ionocast validate`, against separate runs and against bounds that are known to be too small."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

import ionocast
from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.land import is_land
from ionocast.research.folds import spread_folds
from ionocast.research.margins import Bins, MarginTally
from ionocast.simulation.network import site
from tests.support.browser import chromium, watched_page
from tests.support.needs import program, run_ionocast, shared_data

UNTIL = "2020-10-29T01:00:00"


@pytest.fixture
def network():
    return shared_data("networks/southamerica-2020-303")


@pytest.mark.long
def test_the_report_agrees_with_a_run_that_withholds_one_station(network, tmp_path):
    inputs = network / "obs", "--orbits", network / "orbits", "--stations", network / "stations.csv", "--until", UNTIL
    printed = run_ionocast("validate", *inputs, "--out", tmp_path).stdout
    figures = json.loads((tmp_path / "validation.json").read_text())
    alone = ionocast.process(
        network / "obs",
        network / "orbits",
        tmp_path / "alone",
        monitors="BOAV",
        stations=network / "stations.csv",
        until=UNTIL,
    ).report()
    assert sorted(figures["folds"]) == [[one["name"]] for one in alone["stations"]]
    for outlet, own in (("grid", alone["integrity"]), ("slant", alone["slant_integrity"])):
        tables = figures["outlets"][outlet]
        (row,) = (row for row in tables["station"] if row["group"] == "BOAV")
        assert row["rays"] == own["rays"] > 300 and row["bounded_share"] == pytest.approx(own["bounded_share"])
        assert row["rms_m"] == pytest.approx(own["vertical_rms_m"], rel=1e-3)
        assert len(tables) == 5 and len({sum(row["rays"] for row in table) for table in tables.values()}) == 1
        # Midnight in GPS time is the evening there, and stations this far apart leave few rays near the data
        assert {row["group"] for row in tables["local_time_h"] if row["rays"]} == {"18-21", "21-24"}
        assert tables["distance_km"][0]["rays"] < tables["distance_km"][3]["rays"] / 5
    assert alone["positions"][0] in figures["positions"] and len(figures["positions"]) > 3

    sites = figures["siting"]["sites"]
    nearest_deg = np.min(
        [
            np.hypot(np.array(sites["lat_deg"]) - one["lat_deg"], np.array(sites["lon_deg"]) - one["lon_deg"])
            for one in alone["stations"]
        ],
        axis=0,
    )
    assert nearest_deg[0] > 8 and sites["gain"][0] > 2 * np.mean(np.array(sites["gain"])[nearest_deg < 3])
    assert f"The smallest margin is {figures['least']['margin']:.2f}" in printed and "One more station" in printed

    program("chromium")
    with chromium() as browser, watched_page(browser, (tmp_path / "validation.html").as_uri()) as page:
        expect(page.locator("#siting .colorbar")).to_be_visible()
        expect(page.locator("[data-margins='slant station'] tr", has_text="BOAV")).to_contain_text(
            f"{row['margin']:.2f}"
        )
        expect(page.locator("[data-margins]")).to_have_count(9)
        assert page.errors == [] and [url for url in page.addresses if not url.startswith(("data:", "file:"))] == []


@pytest.mark.slow
@pytest.mark.long
def test_bounds_three_times_too_small_are_flagged_with_a_scale_that_is_enough(network):
    inputs = network / "obs", network / "orbits" / "COD21294.EPH.Z"
    narrow = PipelineSettings().model_copy(update={"bound_scale": 1 / 3})  # which no configuration can ask for
    flagged = ionocast.validate(*inputs, folds=3, until=UNTIL, settings=narrow)
    advice = flagged.figures["advice"]
    assert flagged.verdict == "fails" and flagged.figures["outlets"]["slant"]["all"][0]["bounded_share"] < 0.99
    assert advice["is_enough"] and f"Set pipeline.bound_scale = {advice['bound_scale']:g}" in str(flagged)
    mended = ionocast.validate(
        *inputs, folds=3, until=UNTIL, settings=PipelineSettings(bound_scale=advice["bound_scale"])
    )
    assert mended.verdict == "holds" and mended.figures["advice"] is None and "too few" not in str(mended)


def test_too_little_is_no_verdict_and_what_cannot_be_validated_is_refused(network):
    files, orbits = sorted((network / "obs").iterdir()), network / "orbits" / "COD21294.EPH.Z"
    result = ionocast.validate(files[:2], orbits, until="2020-10-29T00:10:00")
    assert result.verdict == "unknown" and "UNKNOWN" in str(result)
    few = str(ionocast.validate(files, orbits, folds=3, until="2020-10-29T00:15:00"))
    assert few.count("(too few rays to count)") == few.count("% bounded") > 0 and "UNKNOWN" in few
    for observations, options, cause in [
        (files[:1], {}, "two reference stations"),
        (files[:2], {"folds": 1}, "folds must be 2 to 50"),
        (files[:2], {"settings": PipelineSettings.preset("lpim")}, "no bound to validate"),
    ]:
        with pytest.raises(ionocast.InputError, match=cause):
            ionocast.validate(observations, orbits, **options)


def test_the_margin_is_that_of_the_tighter_promise():
    error_m, tally = np.random.default_rng(1).normal(0, 0.5, 400_000), MarginTally({"half": ["calm", "spike", "empty"]})
    error_m[-1] = 5.33 * 2
    tally.add(error_m, np.ones(len(error_m)), {"half": np.arange(len(error_m)) % 2})
    calm, spike, empty = tally.describe()["half"]
    assert (calm["margin"], calm["rms_m"], calm["bounded_share"]) == pytest.approx((2, 0.5, 1), rel=0.02)
    assert (spike["margin"], spike["bounded_share"], empty["margin"]) == (pytest.approx(0.5), 1 - 1 / 200_000, None)
    assert Bins((0, 10)).labels == ["0-10", "10+"] and Bins((0, 10)).of(np.array([-1, 9.9, 10, np.inf])).tolist() == [
        0,
        0,
        1,
        1,
    ]


def test_neighbours_are_not_withheld_together():
    pairs = [site(f"{twin}{place:02d}", -30 + 4 * place, -55 + 0.1 * twin) for twin in (0, 1) for place in range(12)]
    folds = spread_folds(pairs, 4)
    assert sorted(name for fold in folds for name in fold) == sorted(one.name for one in pairs)
    assert all(len({name[1:] for name in fold}) == len(fold) == 6 for fold in folds)


def test_land_is_told_from_sea():
    land = (-15.8, -47.9), (-16.4, -71.5), (47, 7.5), (-25, 135), (72, -40), (66.5, 179), (67, -178), (-80, 20), (0, 20)
    sea = (-20, -30), (-20, -80), (15, -75), (35, 18), (0, 180), (88, 0), (43, 34), (-60, 100)
    assert is_land(*np.array([*land, *sea], float).T).tolist() == [True] * len(land) + [False] * len(sea)
