import numpy as np
import pytest

from ionocast.formats.orbit_files import read_orbits
from ionocast.offline import run, tracked_steps
from ionocast.pipeline import Pipeline
from tests.support.needs import shared_data
from tests.support.runs import Run
from tests.support.scoring import score_products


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


def test_the_storm_of_october_2003_is_declared():
    folder = shared_data("stations/storm-2003-303")
    assert [19 < hour < 22 for hour in hours(day(folder, folder).events("storm_began")) if hour > 12] == [True]


@pytest.mark.parametrize(
    ("name", "most", "least"),
    [
        (
            "southamerica-2020-303",
            {"dstec_rms_tecu": 2.9, "vertical_rms_tecu": 3.0, "median_uive_m": 2.4},
            {"served_pct": 95},
        ),
        (
            "europe-2016-005",
            {"dstec_rms_tecu": 1.85, "vertical_rms_tecu": 1.55, "median_uive_m": 1.5},
            {"served_pct": 99},
        ),
    ],
)
def test_a_real_day_is_accurate_and_bounded(name, most, least, tmp_path):
    network = shared_data("networks") / name
    whole = day(network / "obs", network / "orbits")
    figures = score_products(whole.products, network, tmp_path)
    assert all(figures[key] <= limit for key, limit in (most | {"worst_error_sigmas": 5.33}).items()), figures
    assert all(figures[key] >= limit for key, limit in (least | {"bounded_pct": 99.9}).items()), figures
    assert not whole.events("station_set_aside")
    assert not whole.events("storm_began")
    assert bool(whole.events("irregularity_began")) == name.startswith("southamerica")
