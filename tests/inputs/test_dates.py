"""Biases and recordings serve their own days."""

import re
import shutil
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest

import ionocast
from ionocast.files.recordings import find_stations
from ionocast.formats.bias_files import bias_sinex_text
from ionocast.gnss.satellites import satellite_id
from ionocast.gnss.time import DAY_S, from_calendar, to_iso
from ionocast.jobs.network import open_network
from ionocast.packing import unpack
from ionocast.pipeline import Pipeline
from ionocast.pipeline.state import PipelineState
from tests.support import samples
from tests.support.cases import as_rtcm, assert_same_tec, case, tec, text_of
from tests.support.needs import shared_data

G04 = satellite_id("G04")
SUNDAY_GPS_S = from_calendar(datetime(2024, 2, 4))
TECU_PER_NS = 2.854  # of GPS L1 and L2


@pytest.fixture
def two_days(monkeypatch):
    monkeypatch.chdir(case("biases-of-two-days"))
    return lambda biases: tec("bor1.rnx.gz", "orbits.sp3", biases=biases)


def spans(biases):
    return {
        (to_iso(one)[:10], to_iso(other)[:10]) for one, other in zip(biases.from_gps_s, biases.to_gps_s, strict=True)
    }


def test_each_ray_takes_the_bias_of_its_own_time(tmp_path, two_days):
    before, after = (ionocast.read_biases(name).at(SUNDAY_GPS_S) for name in ("day035.bsx", "day036.bsx"))
    constant, change_s = two_days("day035.bsx"), SUNDAY_GPS_S + 1800
    (tmp_path / "2.bia").write_text(bias_sinex_text(before, SUNDAY_GPS_S, change_s))
    (tmp_path / "1.bia").write_text(bias_sinex_text(after, change_s, SUNDAY_GPS_S + DAY_S))
    (tmp_path / "notes.txt").write_text("A folder may hold other files")
    changed = two_days(tmp_path)
    is_later = (changed.sat == G04) & (changed.gps_s >= change_s)
    assert is_later.sum() > 30 < (changed.sat == G04).sum() - is_later.sum()
    np.testing.assert_allclose(abs(changed.stec_tecu - constant.stec_tecu), 8 * TECU_PER_NS * is_later, atol=0.02)


def test_the_order_of_the_files_does_not_matter_and_one_file_may_hold_many_days(tmp_path, two_days):
    lines = (line for name in ("day036.bsx", "day035.bsx") for line in text_of(name).splitlines(keepends=True))
    (tmp_path / "quarter.bsx").write_text("%=BIA 1.00\n" + "".join(line for line in lines if line.startswith(" DSB")))
    for given in (["day036.bsx", "day035.bsx"], tmp_path / "quarter.bsx"):
        assert_same_tec(two_days(given), two_days("day035.bsx"))


def test_biases_of_the_next_day_serve_with_a_warning(two_days, caplog):
    assert two_days("day036.bsx").biases_given.all()
    assert "dated 2024-02-05 to 2024-02-05, and none is of 2024-02-04: those of the nearest day" in caplog.text


def test_biases_of_another_year_are_named_and_not_used(tmp_path, two_days, caplog):
    (tmp_path / "old.bsx").write_text(text_of("day035.bsx").replace(" 2024:", " 2016:"))
    assert_same_tec(two_days(tmp_path / "old.bsx"), two_days(None))
    ionocast.process(
        "bor1.rnx.gz", "orbits.sp3", tmp_path / "out", biases=tmp_path / "old.bsx", until=SUNDAY_GPS_S + 300
    )
    assert caplog.text.count("dated 2016-02-04 to 2016-02-04, and none is of 2024-02-04: the biases are estimated") == 2


def test_every_kind_of_bias_file_gives_its_dates(tmp_path):
    products = shared_data("networks/southamerica-2020-303/products")
    assert spans(ionocast.read_biases(sorted(products.glob("*.DCB.Z")))) == {("2020-10-01", "2020-11-01")}
    assert spans(ionocast.read_biases(shared_data("formats/rinex/jplg0010.17i.gz"))) == {("2017-01-01", "2017-01-02")}
    assert spans(ionocast.read_biases(case("given-biases-for-p1") / "gfz.bia")) == {("2024-01-10", "2024-01-11")}
    for ending in ("DAY 306, 2017", "D306, 2017"):
        (tmp_path / "a").write_text(f"CODE'S 30-DAY GNSS P1-P2 DCB SOLUTION, ENDING {ending}\n{samples.dcb_file()}")
        assert spans(ionocast.read_biases(tmp_path / "a")) == {("2017-10-04", "2017-11-03")}


@pytest.mark.parametrize(("month", "pairs"), [(3, 2), (2, 2), (1, 2), (11, 1)])
def test_p1_c1_of_a_month_nearby_is_added_to_p1_p2_and_gives_it_no_other_date(tmp_path, month, pairs):
    for title, own in (("P1-P2", 2), ("P1-C1", month)):
        (tmp_path / title).write_text(f"CODE'S MONTHLY, YEAR 2024, MONTH {own:02d}\n{samples.dcb_file(title)}")
    biases = ionocast.read_biases(tmp_path)
    assert spans(biases) == {("2024-02-01", "2024-03-01")} and (biases.sat == satellite_id("G01")).sum() == pairs


def test_a_checkpoint_keeps_the_priors_of_each_day(two_days):
    (pipeline := Pipeline()).use_priors(ionocast.read_biases("day035.bsx", "day036.bsx"))
    priors = unpack(PipelineState, pipeline.checkpoint()).priors
    first, second = (priors.at(SUNDAY_GPS_S + DAY_S * days) for days in (0.5, 1))
    assert abs(first.bias_ns[first.sat == G04] - second.bias_ns[second.sat == G04]) == pytest.approx([8])


@pytest.fixture(scope="module")
def undated():
    """A minute of observations as RTCM with no week, so many hours after a Sunday began."""
    recording = ionocast.read_observations(case("position-zero") / "clean.rnx.gz")
    rows = recording.observations[recording.observations.gps_s < SUNDAY_GPS_S + 60]
    return lambda hours: as_rtcm(recording.station, replace(rows, gps_s=rows.gps_s + 3600 * hours), (1013,))


@pytest.mark.parametrize(
    "hours",
    [
        {f"base{day + 1}.rtcm3": 24 * day for day in range(12)},
        {f"day{day + 1}/base.rtcm3": 24 * day + 23 for day in (0, 4, 6, 9)},
        {"base_2024-02-04.log": 0, "base_2024-02-25.log": 21 * 24 + 3, "base_2024-02-26.log": 23 * 24 + 1},
        {"BASE_2024035.rtcm": 1, "BASE_2024050.rtcm": 15 * 24},
        {"2024/035/base": 1, "2024/070/base": 35 * 24},
        {"base": 6 * 24 + 23},
        {"base": -0.1},
    ],
    ids=["numbered", "in folders", "dated", "day of year", "dated folders", "seventh day", "just before midnight"],
)
def test_recordings_with_no_week_follow_on_from_the_first_day(tmp_path, undated, hours):
    for name, offset in hours.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(undated(offset))
    (files,) = find_stations(tmp_path, date(2024, 2, 4))
    starts_s = [part.observations.gps_s[0] for part in files.read(np.inf)]
    assert [(gps_s - SUNDAY_GPS_S) / 3600 for gps_s in starts_s] == pytest.approx(list(hours.values()))


def test_the_orbits_in_such_recordings_follow_on_too(tmp_path):
    shutil.copy(shared_data("formats/rtcm/testglo.rtcm3"), tmp_path / "base.rtcm3")
    orbits = ionocast.read_orbits(tmp_path, date(2009, 12, 13))  # five days before it
    assert len(orbits.glonass) and {to_iso(gps_s)[:10] for gps_s in orbits.glonass.toe_gps_s} <= {"2009-12-18"}
    assert re.match("2009-12-1[89]", to_iso(orbits.kepler.toe_gps_s.max()))


def test_a_network_gives_its_first_day_to_its_orbits_too():
    """As `replay` and the other commands open it. Without the day, its count of weeks would be taken for 2009."""
    recording = shared_data("formats/rtcm/testglo.rtcm3")
    network = open_network(recording, recording, datetime(2029, 8, 3))
    assert (
        to_iso(network.stations[0].next_gps_s)[:10]
        == to_iso(network.orbits.kepler.toe_gps_s.min())[:10]
        == "2029-08-03"
    )
