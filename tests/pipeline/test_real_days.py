import numpy as np
import pytest

import ionocast
from ionocast.files.orbits import read_orbits
from ionocast.jobs.score import score
from ionocast.offline import run, tracked_steps
from ionocast.pipeline import Pipeline
from tests.support.needs import run_ionocast, shared_data
from tests.support.runs import Run

pytestmark = pytest.mark.long


def day(observations, orbits):
    pipeline = Pipeline()
    return Run(list(run(pipeline, tracked_steps([observations], read_orbits([orbits])))), pipeline)


def hours(events):
    return [event.gps_s % 86_400 / 3600 for event in events]


def test_the_evening_bubbles_over_belem_trip_the_detector_and_its_daytime_does_not():
    folder = shared_data("stations/bele-2024-010")
    belem = day(folder, folder)
    assert [hour > 22 for hour in hours(belem.events("irregularity_began")) if hour > 4] == [True]
    evening_m, noon_m = (np.nanmedian(belem.updates[12 * hour].give_terms_m["irregularity"]) for hour in (1, 15))
    assert noon_m < 0.1 < evening_m
    least_evening_m, least_noon_m = (np.nanmin(belem.updates[12 * hour].grid.give_m) for hour in (1, 15))
    assert least_noon_m <= 3 and least_evening_m >= 6
    assert np.nanmedian(belem.updates[12].grid.give_m) >= 15


def test_the_storm_of_october_2003_is_declared():
    folder = shared_data("stations/storm-2003-303")
    assert [19 < hour < 22 for hour in hours(day(folder, folder).events("storm_began")) if hour > 12] == [True]


def test_the_satellites_bounds_cover_a_receiver_of_another_make_than_the_networks(tmp_path):
    network = shared_data("networks/europe-2016-005")  # BRST is its only Trimble
    options = {"stations": network / "stations.csv", "monitors": "BRST", "until": "2016-01-05T13:00:00"}
    (brest,) = ionocast.process(network / "obs", network / "orbits", tmp_path, **options).report()["positions"]
    assert brest["ranges"] > 5000
    assert brest["ranges_within_bound"] >= 0.999 * brest["ranges"]


def test_a_lone_station_that_starts_in_a_storm_bounds_its_wrong_level(tmp_path):
    network, truth = shared_data("networks/usa-2003-303"), tmp_path / "truth.csv"
    garl, orbits = network / "obs/garl3030.03d.gz", network / "orbits"
    ionocast.process(network / "obs", orbits, tmp_path / "both")  # by noon two stations have settled their biases
    run_ionocast("tec", garl, "--orbits", orbits, "--biases", tmp_path / "both/biases.bia", "--out", truth)
    ionocast.process(garl, orbits, tmp_path / "alone", until="2003-10-30T13:00:00")
    for figures in score(tmp_path / "alone", truth).scores.values():
        assert figures.served_pct > 25
        assert figures.bounded_pct >= 99.9
