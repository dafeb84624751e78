"""Navigation and SP3 files as they are found, and which record serves when."""

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.orbits import read_orbits
from ionocast.formats.fields import number
from ionocast.gnss.satellites import satellite_id
from ionocast.gnss.signals import UNKNOWN_CHANNEL
from tests.support.needs import shared_data
from tests.support.samples import NOON_GPS_S, glonass_record, kepler_record, navigation_file, observation_file, sp3_file


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "orbits.txt").write_text(text)
        return read_orbits([tmp_path / "orbits.txt"])

    return read_text


def served(orbits, name, *hours):
    sat, gps_s = np.full(len(hours), satellite_id(name)), NOON_GPS_S + 3600 * (np.array(hours, float) - 12)
    return np.isfinite(orbits.positions_m(sat, gps_s)[:, 0]).tolist()


@pytest.mark.parametrize(
    ("text", "value"), [("0.123456789012-269", 0.123456789012e-269), ("-.25D+02", -25), (" .5d-01", 0.05), ("   ", 0)]
)
def test_fortran_numbers(text, value, read, caplog):
    assert number(text) == value
    assert read(navigation_file(kepler_record(af2=text, spare=""))).kepler.af2.tolist() == [value]
    assert not caplog.records


@pytest.mark.parametrize("bad", ["NaN", "*******", "1.0E+300"])
def test_an_unreadable_record_is_skipped_alone(bad, read, caplog):
    orbits = read(navigation_file(kepler_record("G01"), kepler_record("G02", af2=bad), kepler_record("G03")))
    assert orbits.satellites.tolist() == [101, 103]
    assert "orbits.txt: 1 records cannot be read, the first at line 14" in caplog.text


@pytest.mark.parametrize("record", [kepler_record("G02"), glonass_record()], ids=["kepler", "glonass"])
def test_a_cut_off_record_is_never_half_used(record, read):
    whole = read(navigation_file(kepler_record(), record))
    gps_s = np.full(2, NOON_GPS_S)
    for size in range(0, len(record), 3):
        cut = read(navigation_file(kepler_record(), record[:size]))
        if len(cut.satellites) == 2:
            assert size > record.rindex("\n", 0, -1)
            assert cut.positions_m(cut.satellites, gps_s) == pytest.approx(whole.positions_m(whole.satellites, gps_s))


@pytest.mark.parametrize("extra", [(), (179, 0.999999999999e9, 15, 0)], ids=["3.04", "3.05"])
def test_glonass_records_of_either_length(extra, read):
    orbits = read(navigation_file(glonass_record(extra=extra), glonass_record("R02", extra=extra), kepler_record()))
    assert orbits.glonass.position_m.tolist() == [[15e6, 10e6, 18e6]] * 2
    assert orbits.glonass.toe_gps_s.tolist() == [NOON_GPS_S - 900 + 18] * 2
    assert orbits.glonass_channels(np.array([201, 203])).tolist() == [-4, UNKNOWN_CHANNEL]


def test_rinex_4_records_of_other_types_are_passed_over(read, caplog):
    records = "> NEW G09 XYZ\n  ?\n", f"> EPH G02 CNAV\n{kepler_record('G02')}", f"> EPH G01 LNAV\n{kepler_record()}"
    assert read(navigation_file(*records, version=4.02)).satellites.tolist() == [101]
    assert not caplog.records


def test_a_real_rinex_4_file_gives_five_systems_and_klobuchar(caplog):
    orbits = read_orbits([shared_data("formats/rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz")])
    assert set(orbits.satellites // 100) == {1, 2, 3, 4, 5}
    assert 5e-9 < orbits.klobuchar.alpha[0] < 2e-8
    assert 8e4 < orbits.klobuchar.beta[0] < 1.5e5
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "first_h", "last_h"), [("G01", 10, 14), ("J02", 10, 14), ("E11", 11, 15), ("C11", 11, 14)]
)
def test_a_stale_or_early_record_is_left_out(name, first_h, last_h, read):
    orbits = read(navigation_file(kepler_record(name)))
    assert served(orbits, name, first_h - 0.1, first_h, last_h, last_h + 0.1, 12 + 168) == [0, 1, 1, 0, 0]


def test_glonass_records_serve_for_half_an_hour_if_healthy(read):
    orbits = read(navigation_file(glonass_record(), glonass_record("R02", health=1)))
    assert served(orbits, "R01", 11.2, 11.3, 12.2, 12.3) == [0, 1, 1, 0]
    assert served(orbits, "R02", 11.75) == [0]


def test_a_satellite_is_left_out_from_the_moment_it_is_called_unhealthy_until_it_is_cleared(read):
    records = kepler_record(), kepler_record(hour=14, health=63, sent_h=-1), kepler_record(hour=16, sent_h=-1)
    assert served(read(navigation_file(*records)), "G01", 12.9, 13.1, 14.5, 16.1) == [1, 0, 0, 1]


def test_qzss_signals_that_are_switched_off_do_not_count_as_ill_health(read):
    orbits = read(navigation_file(kepler_record("J02", health=1), kepler_record("J03", health=63)))
    assert served(orbits, "J02", 12) + served(orbits, "J03", 12) == [1, 0]


@pytest.mark.parametrize(("scale", "behind_s"), [("GPS", 0), ("UTC", 18), ("TAI", -19), ("BDT", 14)])
def test_sp3_gives_metres_seconds_and_gps_time_and_leaves_out_zeros(scale, behind_s, read):
    precise = read(sp3_file(scale)).precise
    assert precise.sat.tolist() == [101] * 12
    assert (precise.gps_s[0], *precise.position_m[0]) == (NOON_GPS_S + behind_s, 26_560_000, 0, 0)
    assert precise.clock_s[0] == pytest.approx(100e-6)


def test_a_cut_off_sp3_file_gives_no_wrong_clock(read, caplog):
    text = sp3_file()
    for size in range(text.rindex("PG01"), text.rindex("PG02") + 1):
        caplog.clear()
        clock_s = read(text[:size]).precise.clock_s
        assert len(clock_s) == 11 or np.isnan(clock_s[11]) or clock_s[11] == pytest.approx(111e-6)
        assert "orbits.txt" in caplog.text


def test_other_files_are_passed_over_in_a_folder_and_refused_by_name(tmp_path):
    (tmp_path / "site.obs").write_text(observation_file())
    with pytest.raises(InputError, match="no SP3 orbits or broadcast ephemerides were found"):
        read_orbits([tmp_path])
    with pytest.raises(InputError, match=r"site\.obs: it holds no orbits"):
        read_orbits([tmp_path / "site.obs"])
    (tmp_path / "orbits").write_text(sp3_file())
    assert read_orbits([tmp_path]).satellites.tolist() == [101]
