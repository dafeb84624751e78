import contextlib
import random
from datetime import datetime

import numpy as np
import pytest
from pynmeagps import NMEAReader

from ionocast.errors import InputError
from ionocast.formats.nmea import is_nmea, read_epochs, sentence_text
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.satellites import satellite_name
from ionocast.gnss.time import from_calendar
from ionocast.user.nmea import correct_nmea
from ionocast.user.position_correction import ReceiverSettings
from tests.support.fixes import USER, nmea_log, simulated_fixes
from tests.support.updates import make_grid

GRID = make_grid()
GGA = "GPGGA,{},1200.0,S,05800.0,W,1,04,1.0,400.0,M,0.0,M,,"
RMC = "GPRMC,{},A,1200.0,S,05800.0,W,0.0,,311223,,,A"


def log(*contents):
    return [sentence_text(content) + b"\r\n" for content in contents]


def gsa(talker, *numbers, system_id=""):
    slots = [*map(str, numbers), *[""] * (12 - len(numbers))]
    return ",".join([f"{talker}GSA,A,3", *slots, "2.0,1.0,1.7"] + [str(system_id)] * bool(system_id))


@pytest.fixture(scope="module")
def receiver_log():
    orbits, _, fixes = simulated_fixes(GRID, klobuchar=True)
    return orbits, nmea_log(fixes)


def corrected(lines, orbits, grid_at=lambda _: GRID):
    return list(correct_nmea(lines, orbits, grid_at, ReceiverSettings(True)))


def test_a_corrected_log_holds_the_true_position_and_keeps_its_other_lines(receiver_log):
    orbits, lines = receiver_log
    lines = [b"\xb5\x62 binary\n", *lines]
    output = corrected(lines, orbits)
    sentences = [NMEAReader.parse(line) for line in output if line.startswith(b"$GN")]
    ggas, rmcs = ([one for one in sentences if one.msgID == kind] for kind in ("GGA", "RMC"))
    assert len(ggas) == 10
    for gga, rmc in zip(ggas, rmcs, strict=True):
        assert np.linalg.norm(to_cartesian_m(gga.lat, gga.lon, gga.alt + gga.sep) - USER.position_m) < 0.02
        assert (gga.quality, rmc.posMode, rmc.lat, rmc.lon) == (2, "D", gga.lat, gga.lon)
    others = [[line for line in each if line[3:6] not in (b"GGA", b"RMC", b"ONC")] for each in (lines, output)]
    assert others[0] == others[1]
    assert sum(line.startswith(b"$PIONC") and b",ok," in line for line in output) == 10


def test_fixes_with_no_grid_are_unchanged_and_counted(receiver_log, caplog):
    orbits, lines = receiver_log
    output = corrected(lines, orbits, lambda gps_s: GRID if gps_s < GRID.gps_s + 270 else None)
    assert output[-2] == lines[-1] and b",no_grid,,,,," in output[-1]
    assert "1 of 10 fixes are unchanged: 1 no_grid" in caplog.text


def test_a_log_is_not_corrected_twice(receiver_log):
    orbits, lines = receiver_log
    with pytest.raises(InputError, match="10 not_autonomous"):
        corrected(corrected(lines, orbits), orbits)


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        ([gsa("GP", 1, 2, 32, 193)], "G01 G02 G32 J01"),
        ([gsa("GN", 1, 2), gsa("GN", 65, 88)], "G01 G02 R01 R24"),
        ([gsa("GP", 5), gsa("GA", 5), gsa("BD", 5), gsa("GB", 206)], "G05 E05 C05 C06"),
        ([gsa("GN", 7, system_id=k) for k in (1, 3, 4)] + [gsa("GN", 71, system_id=2)], "G07 E07 C07 R07"),
        ([gsa("GN", 1, 2), gsa("GN", 11, 12)], "satellites_ambiguous"),
        ([gsa("GP", 1, 2, 3, 150)], "satellites_ambiguous"),
        ([gsa("GP", 1, 2, 3)], "satellites_not_listed"),
        ([], "satellites_not_listed"),
    ],
)
def test_satellite_numbering(sentences, expected):
    (epoch,) = read_epochs(log(GGA.format("120000"), *sentences, RMC.format("120000")))
    assert (epoch.problem or " ".join(map(satellite_name, epoch.fix.sats))) == expected


def test_the_date_crosses_midnight_and_a_satellite_list_does_not_last():
    lines = log(GGA.format("235958"), RMC.format("235959"), GGA.format("235959"), gsa("GP", 1, 2, 3, 4))
    undated, _, new_year, late = read_epochs(lines + log(GGA.format("000000.50"), GGA.format("000010")))
    assert new_year.fix.gps_s == from_calendar(datetime(2024, 1, 1)) + 18.5
    assert (undated.problem, late.problem) == ("no_date", "satellites_not_listed")


def test_a_log_is_told_by_a_valid_sentence():
    assert is_nmea(b"cut,off*00\r\n" + log(GGA.format("120000"))[0])
    assert not is_nmea(b"$" + GGA.format("120000").encode() + b"*00\r\n")


def test_damaged_sentences_never_crash_it(receiver_log):
    orbits, lines = receiver_log
    chance, junk = (
        random.Random(1),
        ["", "0", "-1", "nan", "inf", "1e308", "99999999999999999999", "A", ".", "\\1", "235960"],
    )
    survived = 0
    for _ in range(150):
        damaged = lines[:16]
        for at in chance.sample(range(16), 3):
            fields = damaged[at][1:-5].decode().split(",")
            fields[chance.randrange(1, len(fields))] = chance.choice(junk)
            damaged[at] = sentence_text(*fields[: chance.choice([99, 99, chance.randrange(2, 14)])]) + b"\n"
        with contextlib.suppress(InputError):
            survived += len(corrected(damaged, orbits)) > len(damaged)
    assert survived > 50
