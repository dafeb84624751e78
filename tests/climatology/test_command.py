import csv

import numpy as np
import pytest

from ionocast.files.reading import read_ionex
from tests.support.climatology import installed
from tests.support.needs import run_ionocast, shared_data

CODE = "stations/bor1-2024-035/COD0OPSFIN_20240350000_01D_01H_GIM.INX.gz"
EUROPE = "-10,35,30,70"


def test_three_latitudes_beat_the_best_single_flux_over_europe_and_the_fill_is_marked(tmp_path):
    installed("nequick")
    path, out = shared_data(CODE), tmp_path / "fill.csv"
    lines = run_ionocast(
        "climatology", path, "--area", EUROPE, "--out", out, "--fill", "25,40,40,50"
    ).stdout.splitlines()
    rms_tecu = {line[:22].split(" (")[0].strip(): float(line[22:32]) for line in lines[2:]}
    assert rms_tecu["grid"] < rms_tecu["three-latitudes"] < 0.8 * rms_tecu["best one flux"]

    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert len(rows) == 25 * 6 and {(row["lon_deg"], row["status"]) for row in rows} == {
        ("35", "unbounded"),
        ("40", "unbounded"),
    }
    *where, filled_tecu = np.array(
        [[row[name] for row in rows] for name in ("gps_s", "lat_deg", "lon_deg", "vtec_tecu")], float
    )
    assert np.sqrt(np.mean((filled_tecu - read_ionex(path).vtec_tecu(*where)) ** 2)) < 4


@pytest.mark.parametrize(("area", "cause"), [("1,2,3", "four numbers"), ("1,1,2,2", "no value in the area")])
def test_an_area_that_cannot_be_used_is_refused(area, cause):
    assert cause in run_ionocast("climatology", shared_data(CODE), "--area", area, check=False).stderr
