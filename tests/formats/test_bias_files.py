"""Code biases from the three kinds of file, with the values that their lines show."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.opening import open_file
from ionocast.files.reading import read_biases
from ionocast.formats.bias_files import bias_sinex_text
from ionocast.formats.ionex_writer import ionex_text
from ionocast.gnss.satellites import satellite_id
from ionocast.gnss.signals import pair_name
from tests.support.needs import shared_data
from tests.support.samples import NOON_GPS_S, dcb_file
from tests.support.updates import make_grid, make_update

BOR1 = "stations/bor1-2024-035"
CAS = f"{BOR1}/CAS0MGXRAP_20240350000_01D_01D_DCB.BSX.gz"


def table(biases):
    rows = zip(biases.station.tolist(), biases.sat.tolist(), biases.pair, biases.bias_ns.tolist(), strict=True)
    return {(station, sat, pair_name(pair)): bias_ns for station, sat, pair, bias_ns in rows}


def test_differential_biases_are_given_directly_or_through_a_third_signal():
    biases = table(read_biases(shared_data(CAS)))
    assert biases["BOR1", 100, "C1C-C2W"] == -13.156
    assert biases["BOR1", 100, "C1C-C2X"] == pytest.approx(-13.156 - 0.235)
    assert ("BOR1", 100, "C2W-C2X") not in biases


def test_observable_specific_biases_are_differenced():
    path = shared_data("formats/rinex/COD0OPSFIN_20261330000_01D_01D_OSB.BIA.gz")
    stated = {
        line[25:28]: float(line[70:91])
        for line in open_file(path).lines()
        if line[:5] + line[11:16] == " OSB G05  " and line[25] == "C"
    }
    assert table(read_biases(path))["", 105, "C1C-C2W"] == pytest.approx(stated["C1C"] - stated["C2W"])


def test_two_analysis_centres_agree_through_two_formats():
    cas, code = (
        table(read_biases(shared_data(name))) for name in (CAS, f"{BOR1}/COD0OPSFIN_20240350000_01D_01H_GIM.INX.gz")
    )
    for pair, least in (("C1W-C2W", 30), ("C1X-C5X", 20)):
        apart_ns = [cas[key] - code[key] for key in code if key in cas and key[::2] == ("", pair)]
        assert len(apart_ns) >= least
        assert np.std(apart_ns) < 1  # the biases themselves scatter by 5 ns or more
    assert ("ADIS", 100, "C1C-C2W") in code
    assert ("ADIS", 100, "C1W-C2W") not in code


def test_codes_monthly_file():
    biases = table(read_biases(shared_data("networks/europe-2016-005/products/P1P21601_ALL.DCB.gz")))
    assert (biases["", 101, "C1W-C2W"], biases["ABMF", 200, "C1P-C2P"]) == (-7.721, 5.479)


def test_p1_c1_needs_p1_p2(tmp_path):
    (tmp_path / "a").write_text(dcb_file("P1-P2", -7.5))
    (tmp_path / "b").write_text(dcb_file("P1-C1", 1.25))
    assert table(read_biases(tmp_path / "a", tmp_path / "b"))["", satellite_id("G01"), "C1C-C2W"] == -8.75
    with pytest.raises(InputError, match="needs its P1-P2 file"):
        read_biases(tmp_path / "b")


def test_a_value_that_is_cut_off_is_not_used(tmp_path, caplog):
    (tmp_path / "cut").write_text(dcb_file().split("1.500")[0])
    assert table(read_biases(tmp_path / "cut")) == {("", 101, "C1W-C2W"): -7.5, ("", 202, "C1P-C2P"): 2.25}
    assert "1 biases cannot be read, the first on line 8" in caplog.text


def test_our_files_hold_our_biases(tmp_path):
    biases = make_update().biases
    for text in (bias_sinex_text(biases, NOON_GPS_S, NOON_GPS_S + 300), ionex_text([make_grid()], biases)):
        (tmp_path / "ours").write_text(text)
        assert table(read_biases(tmp_path / "ours")) == pytest.approx(table(biases), abs=1e-3)


def test_our_sinex_line_has_the_columns_of_a_published_one():
    biases, day_gps_s = read_biases(shared_data(CAS)), NOON_GPS_S - 45.5 * 86_400
    ours = bias_sinex_text(biases[biases.station == "BOR1"], day_gps_s, day_gps_s + 86_400).splitlines()
    published = [line.rstrip() for line in open_file(shared_data(CAS)).lines() if "BOR1      C1C  C2W" in line]
    assert published[0] in ours
    assert int(ours[0].split()[-1]) == sum(line.startswith(" DSB") for line in ours)


def test_an_odd_station_name_stays_in_its_columns():
    biases = replace(make_update().biases[8:9], station=np.array(["São\nPaulo do Norte"]))
    assert " G   S_o_Paulo C1C  C2W " in bias_sinex_text(biases, NOON_GPS_S, NOON_GPS_S)
