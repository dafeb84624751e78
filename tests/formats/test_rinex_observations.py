"""What writers of observation files do, each with the value that it must give."""

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.reading import read_observations
from ionocast.gnss.satellites import satellite_name
from ionocast.gnss.signals import UNKNOWN_CHANNEL, frequency_hz, signal_id
from tests.support.samples import NOON_GPS_S, epoch, labelled, observation_file, observation_header, values

both_versions = pytest.mark.parametrize("version", [2.11, 3.04])
TYPES = "SYS / # / OBS TYPES"


@pytest.fixture
def read(tmp_path):
    def read_text(*parts):
        (tmp_path / "site.obs").write_bytes("".join(parts).encode())
        return read_observations(tmp_path / "site.obs")

    return read_text


def minutes(recording):
    """The minutes that were read, after checking that each value is with its own time, satellite and signal."""
    rows = recording.observations
    minute, second = (rows.gps_s - NOON_GPS_S) / 60, rows.signal == signal_id("2W")
    first_code_m = 2e7 + 1000 * minute + rows.sat - 101
    np.testing.assert_array_equal(rows.code_m, first_code_m + 3 * second)
    np.testing.assert_array_equal(rows.phase_cycles, first_code_m * (5 - second))
    assert 2 * second.sum() == len(rows)
    return list(dict.fromkeys(minute))


def event(version, flag, *lines, dated=False):
    date = epoch(1, version)[: 29 if version >= 3 else 26] if dated else ">".ljust(29) if version >= 3 else " " * 26
    return f"{date}  {flag}{len(lines):3d}\n{''.join(lines)}"


@both_versions
def test_values_reach_their_rows(version, read):
    recording = read(observation_header(version), epoch(0, version, sats=[f"G{n:02d}" for n in range(1, 26)]))
    assert (minutes(recording), len(recording.observations)) == ([0], 50)
    assert recording.station.position_m.tolist() == [4115014, -4550641.5, -1741444]


@both_versions
@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("flag", [2, 3, 4, 5])
def test_event_records_are_skipped(version, flag, dated, read, caplog):
    like_an_epoch = labelled(epoch(9, version).split("\n")[0], "COMMENT")
    events = event(version, flag, like_an_epoch, dated=dated), event(version, flag, dated=dated)
    assert minutes(read(observation_header(version), epoch(0, version), *events, epoch(2, version))) == [0, 2]
    assert not caplog.records


@both_versions
def test_slip_records_are_not_observations_and_a_power_failure_breaks_lock(version, read):
    parts = epoch(0, version), epoch(1, version, flag=6), epoch(2, version, flag=1)
    recording = read(observation_header(version), *parts)
    assert minutes(recording) == [0, 2]
    assert recording.observations.lost_lock.tolist() == [False] * 4 + [True] * 4


@pytest.mark.parametrize("appended", [False, True], ids=["event", "second file"])
def test_a_changed_header_applies_from_there_on(appended, read, caplog):
    types = labelled("G    2 L1C C1C", TYPES)
    change = observation_header(types=types) if appended else event(3.04, 4, types)
    rows = read(observation_header(), epoch(0), change, epoch(1)).observations
    assert rows.code_m.tolist() == [2e7, 2e7 + 3, 2e7 + 1, 2e7 + 4, 5 * 20_001_000, 5 * 20_001_001]
    assert not caplog.records


@pytest.mark.parametrize("count", [2, 9])
def test_the_list_of_types_outranks_its_count(count, read):
    new, old = f"G  {count:3d} C1C L1C C2W L2W", f"{count:6d}    C1    L1    S1    S2    P2    L2"
    assert minutes(read(observation_header(types=labelled(new, TYPES)), epoch(0))) == [0]
    assert minutes(read(observation_header(2.11, types=labelled(old, "# / TYPES OF OBSERV")), epoch(0, 2.11))) == [0]


@pytest.mark.parametrize(
    ("version", "name", "mhz"),
    [(3.02, "1I", 1561.098), (3.02, "1X", 1561.098), (3.04, "2I", 1561.098), (3.04, "1X", 1575.42)],
)
def test_beidou_b1_has_its_frequency_under_each_name(version, name, mhz, read):
    header = observation_header(version, types=labelled(f"C    2 C{name} L{name}", TYPES))
    rows = read(header, epoch(0, sats=["C11"])).observations
    assert frequency_hz(rows.sat, rows.signal, rows.channel) == pytest.approx([mhz * 1e6])


def test_glonass_channels_come_from_the_header_or_stay_unknown(read):
    types, slots = labelled("R    2 C1C L1C", TYPES), labelled("  2 R01  1 R02 -4", "GLONASS SLOT / FRQ #")
    rows = read(observation_header(types=types, extra=slots), epoch(0, sats=["R01", "R02", "R03"])).observations
    assert rows.channel.tolist() == [1, -4, UNKNOWN_CHANNEL]


@pytest.mark.parametrize(("scale", "behind_s"), [("GPS", 0), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_times_become_gps_time(scale, behind_s, read):
    first = labelled(f"  2024     3    20    12     0    0.0000000     {scale}", "TIME OF FIRST OBS")
    assert read(observation_header(extra=first), epoch(0)).observations.gps_s[0] == NOON_GPS_S + behind_s


def test_scale_factors_are_undone(read):
    rows = read(observation_header(extra=labelled("G   10   1 L1C", "SYS / SCALE FACTOR")), epoch(0)).observations
    assert rows.phase_cycles[:2].tolist() == [1e7, 8e7]


def test_blank_zero_and_unreadable_values_are_not_observed(read, caplog):
    lines = f"G01{values(None, -5.5, 0, 7)}\nG02{'*' * 14}  {values(9)[:14]}5\n"
    rows = read(observation_header(), epoch(0).split("G01")[0], lines).observations
    np.testing.assert_equal([rows.code_m, rows.phase_cycles, rows.lost_lock], [[np.nan] * 3, [-5.5, 7, 9], [0, 0, 1]])
    assert "1 values are not numbers" in caplog.text


def test_old_names_of_satellites_are_understood(read):
    rows = read(observation_header(2.11), epoch(0, 2.11, sats=["  1", "G 2", "X03"], year=1999)).observations
    assert [satellite_name(sat) for sat in np.unique(rows.sat)] == ["G01", "G02"]
    assert 6e8 < rows.gps_s[0] < 6.1e8


def test_an_accent_counted_as_two_columns_keeps_its_line(read):
    assert read(observation_header(marker="PARÁ").replace("Á ", "Á"), epoch(0)).station.name == "PARÁ"


@both_versions
def test_a_lost_line_costs_only_its_epoch(version, read, caplog):
    lines = observation_file(version).splitlines(keepends=True)
    first = lines.index(epoch(1, version).splitlines(keepends=True)[0])
    for lost in range(first + 1, first + epoch(1, version).count("\n")):
        assert minutes(read(*lines[:lost], *lines[lost + 1 :])) == [0, 2, 3]
    assert f"site.obs: cut-off or damaged epochs are left out, the first at line {first + 1}" in caplog.text


def test_a_doubled_line_shifts_no_value_to_another_satellite(read):
    lines = epoch(1, 2.11).splitlines(keepends=True)
    assert minutes(read(observation_file(2.11, 1), *lines[:2], *lines[1:], epoch(2, 2.11))) == [0, 2]


@both_versions
def test_a_file_cut_anywhere_gives_no_wrong_value(version, read):
    text = observation_file(version, 3)
    whole = read(text).observations
    for size in range(len(observation_file(version, 2)), len(text)):
        kept = read(text[:size]).observations
        in_last_line = size > text.rindex("\n", 0, -1)  # there, a cut between two fields cannot be seen
        assert len(kept) == 8 or (in_last_line and len(kept) > 8)
        np.testing.assert_array_equal(kept.code_m, whole.code_m[: len(kept)])
        np.testing.assert_array_equal(kept.phase_cycles[:-1], whole.phase_cycles[: len(kept) - 1])
        assert np.isnan(kept.phase_cycles[-1]) or kept.phase_cycles[-1] == whole.phase_cycles[len(kept) - 1]


def test_epochs_out_of_order_repeated_or_misdated(read, caplog):
    assert minutes(read(observation_header(), *map(epoch, (2, 3, 0, 1, 2)))) == [0, 1, 2, 3]
    assert not caplog.records
    assert minutes(read(observation_header(), epoch(0), epoch(1, year=2094), epoch(2))) == [0, 2]
    assert "damaged epochs" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [(observation_header()[:-30], "no END OF HEADER"), (observation_header(types=""), "lists no code or phase")],
    ids=["cut", "no types"],
)
def test_a_useless_header_is_refused(text, cause, read):
    with pytest.raises(InputError, match=f"site.obs: .*{cause}"):
        read(text)
