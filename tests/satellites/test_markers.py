import gzip
import random
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from pyrtcm import RTCMReader

import ionocast
from ionocast.errors import InputError
from ionocast.files.markers import read_markers
from ionocast.files.summary import summarise
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.time import from_calendar
from ionocast.simulation.network import site
from tests.support.needs import shared_data

SINEX = """\
%=SNX 2.02 XXX 21:010:00000 XXX 10:001:00000 21:001:00000 C 00012 2 S
+SOLUTION/EPOCHS
*CODE PT SOLN T _DATA_START_ __DATA_END__ _MEAN_EPOCH_
 AAAA  A    1 C 10:001:00000 14:365:86370 12:183:00000
 AAAA  A    2 C 15:001:00000 21:001:00000 18:001:00000
-SOLUTION/EPOCHS
+SOLUTION/APRIORI
     1 STAX   AAAA  A    1 15:001:00000 m    2 0.111111111111111E+07 .10000E+00
-SOLUTION/APRIORI
+SOLUTION/ESTIMATE
*INDEX TYPE__ CODE PT SOLN _REF_EPOCH__ UNIT S __ESTIMATED VALUE____ _STD_DEV___
     1 STAX   AAAA  A    1 15:001:00000 m    2 0.411501400000000E+07 .10000E-02
     2 STAY   AAAA  A    1 15:001:00000 m    2 -.455064100000000E+07 .10000E-02
     3 STAZ   AAAA  A    1 15:001:00000 m    2 -.174144300000000E+07 .10000E-02
     4 STAX   AAAA  A    2 15:001:00000 m    2 0.411501450000000E+07 .10000E-02
     5 STAY   AAAA  A    2 15:001:00000 m    2 -.455064100000000E+07 .10000E-02
     6 STAZ   AAAA  A    2 15:001:00000 m    2 -.174144300000000E+07 .10000E-02
     7 VELX   AAAA  A    2 15:001:00000 m/y  2 0.000000000000000E+00 .10000E-03
     8 VELY   AAAA  A    2 15:001:00000 m/y  2 -.500000000000000E-02 .10000E-03
     9 VELZ   AAAA  A    2 15:001:00000 m/y  2 0.120000000000000E-01 .10000E-03
-SOLUTION/ESTIMATE
%ENDSNX
"""
CSV = "station,x_m,y_m,z_m\nAAAA,4115014.1,-4550641.2,-1741443.3\n"


def year(number):
    return from_calendar(datetime(number, 1, 1))


def written(folder, text, name="markers"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


def test_sinex_gives_the_solution_of_the_time_moved_by_its_velocity(tmp_path):
    markers = read_markers(written(tmp_path, gzip.compress(SINEX.replace("\n", "\r\n").encode())))
    np.testing.assert_allclose(markers.position_m("aaaa00BRA", year(2012)), (4115014, -4550641, -1741443), atol=1e-6)
    moved_m = markers.position_m("AAAA", year(2025))
    np.testing.assert_allclose(moved_m, (4115014.5, -4550641.05, -1741442.88), atol=1e-4, rtol=0)
    assert np.isnan(markers.position_m("BBBB", year(2025))).all()
    assert summarise(tmp_path / "markers") == {"kind": "sinex", "stations": 1, "solutions": 2}


def test_a_spreadsheets_table_is_read_and_the_later_file_stands(tmp_path):
    table = "Note;Z_m;Station;X_m;Y_m\r\nroof;-1741443,3;aaaa00bra;4115014,1;-4550641,2\r\n".encode("utf-16")
    markers = read_markers([written(tmp_path, SINEX), written(tmp_path, table, "later.csv")])
    assert markers.position_m("AAAA", year(2025)).tolist() == [4115014.1, -4550641.2, -1741443.3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CSV.replace("4115014.1,-4550641.2,-1741443.3", "-15.9,-47.9,1100"), "'AAAA' is not on the ground"),
        (CSV + "aaaa,4115015,-4550641,-1741443\n", "'AAAA' has two different positions"),
        (CSV.replace("AAAA", ""), "line 2: the station has no name"),
        (CSV.replace("4115014.1", "x"), "line 2: x_m is 'x'"),
        (CSV.splitlines()[0], "it holds 0 positions"),
        ("name,lat,lon\n", "a header with the columns station, x_m, y_m, z_m"),
        (SINEX[:900], "line 17: it has too few fields"),
        (SINEX.partition("     7 VELX")[0], "it is cut off"),
        (SINEX.replace("m/y ", "mm/y"), "line 18: VELX must be in m/y"),
        (SINEX.replace("STAZ", "XGC "), "'AAAA' has no STAZ"),
        (SINEX.replace("0.120000000000000E-01", "0.120000000000000E+02"), "moves more than 2 m a year"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"markers.*{cause}"):
        read_markers(written(tmp_path, text))


def test_damaged_sinex_is_refused_or_gives_a_place_on_the_ground(tmp_path):
    chance, read = random.Random(1), 0
    for _ in range(400):
        data = bytearray(SINEX.encode())
        for _ in range(chance.randint(1, 4)):
            data[chance.randrange(len(data))] = chance.choice(b"0123456789 -+:E.\n*n\xff")
        with suppress(InputError):
            position_m = read_markers(written(tmp_path, bytes(data))).position_m("AAAA", year(2020))
            read += 1
            assert not abs(to_geodetic(position_m)[2]) > 50e3
    assert 50 < read < 350


def test_the_antenna_height_comes_from_a_header():
    station = ionocast.read_observations(next(shared_data("networks/europe-2016-005/obs").glob("brst*"))).station
    assert station.antenna_enu_m == (0, 0, pytest.approx(2.0431)) and not station.is_antenna


def test_the_antenna_height_travels_in_message_1006():
    station, decoder = replace(site("HIGH", -16, -48, 1000), antenna_enu_m=(0, 0, 1.5)), StreamDecoder("HIGH")
    decoder.feed(description := StationEncoder(station).description(), year(2024), final=True)
    message = RTCMReader.parse(description[description.index(b"\xd3", 1) :])
    assert (message.identity, message.DF028) == ("1006", 1.5)
    assert decoder.station.antenna_enu_m == (0, 0, 1.5) and decoder.station.is_antenna
    assert to_geodetic(decoder.station.position_m)[2] == pytest.approx(1001.5, abs=1e-3)
