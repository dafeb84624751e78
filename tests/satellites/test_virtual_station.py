import io
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from pyrtcm import ERR_RAISE, RTCMReader

import ionocast
from ionocast.errors import InputError
from ionocast.files.products import write_products
from ionocast.files.satellite_log import read_satellite_log
from ionocast.formats.nmea import gga_place
from ionocast.formats.ntrip.caster import Request, last_gga
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.sbas.give import NOT_MONITORED_GIVEI
from ionocast.sbas.grid import Status
from ionocast.simulation.errors import BROADCAST_ERRORS, NO_ERRORS
from ionocast.user.virtual_station import VirtualObserver, VirtualStation
from tests.support.needs import run_ionocast
from tests.support.runs import generator
from tests.support.satellites import END_S, MONITORS, SETTLED_S, settled

pytestmark = pytest.mark.slow
USER = MONITORS[0]
MS_M = SPEED_OF_LIGHT_M_S / 1000
GGA = b"$GPGGA,120000.00,2241.2280000,S,04459.1100000,W,1,12,0.8,620.500,M,-3.100,M,,*74"


def last_epoch(stations, observer=None, corrections=None, grid=None, gps_s=END_S):
    given = corrections or settled().epochs[-1], grid or settled().slant_at(END_S)
    return (observer or VirtualObserver()).messages(stations, *given, gps_s)


def parsed(data):
    messages = [(raw, message) for raw, message in RTCMReader(io.BytesIO(data), quitonerror=ERR_RAISE)]
    assert b"".join(raw for raw, _ in messages) == data
    return [message for _, message in messages]


def cells(data):
    """By pyrtcm: satellite and signal to code, phase and lock."""
    found = {}
    for message in parsed(data)[1:]:
        fields, system = vars(message), {"1074": 100, "1094": 300}[message.identity]
        rough_ms = {
            fields[f"PRN_{k:02d}"]: fields[f"DF397_{k:02d}"] + fields[f"DF398_{k:02d}"]
            for k in range(1, message.NSat + 1)
        }
        for k in (f"{cell:02d}" for cell in range(1, message.NCell + 1)):
            own_ms, key = rough_ms[prn := fields[f"CELLPRN_{k}"]], (system + int(prn), fields[f"CELLSIG_{k}"])
            phase_m = np.nan if fields[f"DF401_{k}"] == -(2.0**-8) else MS_M * (own_ms + fields[f"DF401_{k}"])
            found[key] = MS_M * (own_ms + fields[f"DF400_{k}"]), phase_m, fields[f"DF402_{k}"]
    return found


def test_pyrtcm_reads_a_station_that_is_not_physical_and_observes_what_a_receiver_there_would():
    (data,) = last_epoch([VirtualStation(USER.position_m)])
    description, gps, galileo = parsed(data)
    assert (description.identity, description.DF141, gps.DF393, galileo.DF393) == ("1005", 1, 1, 0)
    np.testing.assert_allclose(
        [description.DF025, description.DF026, description.DF027], USER.position_m, atol=1e-4, rtol=0
    )
    assert gps.DF004 == 1000 * (END_S % 604800)
    kept = {
        name: getattr(BROADCAST_ERRORS, name)
        for name in ("orbit_m", "satellite_clock_m", "has_tides", "satellite_bias_ns")
    }
    true = generator([USER], errors=replace(NO_ERRORS, **kept)).recordings(END_S, END_S + 1)[0].observations
    sent, truth = cells(data), generator([USER]).truth(END_S, END_S + 1)
    true = true[truth.elevation_deg.repeat(2) > 10]
    for system, signals in ((1, ("1C", "2W")), (3, ("1C", "5Q"))):
        for band, signal in enumerate(signals):
            own = true[band::2][true.sat[band::2] // 100 == system]
            miss_m = [
                sent[key][0] - code_m
                for sat, code_m in zip(own.sat, own.code_m, strict=True)
                if (key := (sat, signal)) in sent
            ]
            assert len(miss_m) >= 6 and np.std(miss_m) < (0.35, 0.6)[band]


def test_msm4_holds_what_was_observed_for_each_of_many_stations():
    chance = np.random.default_rng(2)
    places_m = to_cartesian_m(*chance.uniform((-24, -60, 0), (-6, -42, 3000), (12, 3)).T)
    places_m[5] = to_cartesian_m(50, 100)
    stations, again = ([VirtualStation(place_m, has_phase=k % 2) for k, place_m in enumerate(places_m)] for _ in "ab")
    pairs = VirtualObserver().observe(again, settled().epochs[-1], settled().slant_at(END_S), END_S)
    for number, data in enumerate(last_epoch(stations)):
        own, sent = pairs[pairs.station == number], cells(data)
        assert bool(data) == (number != 5) and len(sent) == np.isfinite(own.code_m).sum()
        code_m, phase_m, _ = np.reshape(list(sent.values()), (-1, 3)).T
        np.testing.assert_allclose(code_m, own.code_m[np.isfinite(own.code_m)], atol=0.01, rtol=0)
        np.testing.assert_allclose(phase_m, own.phase_m[np.isfinite(own.code_m)], atol=3e-4, rtol=0)
        assert number == 5 or np.isnan(phase_m).all() == (number % 2 == 0)


def test_the_phase_is_smooth_across_new_corrections_and_a_new_model():
    observer, station, run, seconds = VirtualObserver(), VirtualStation(USER.position_m), settled(), []
    for gps_s in END_S + np.arange(-20, 20):
        corrections = run.epochs[-2]
        if gps_s >= END_S:
            table = run.epochs[-1].table
            corrections = (
                seconds[-1][1]
                if gps_s > END_S
                else replace(run.epochs[-1], table=replace(table, clock_m=table.clock_m + 0.3))
            )
        seconds.append((observer.observe([station], corrections, run.slant_at(gps_s), gps_s), corrections))
    always = np.array(list(set.intersection(*(set(one.sat) for one, _ in seconds))))
    code_m, phase_m = (
        np.array([getattr(one, name)[np.isin(one.sat, always), 0] for one, _ in seconds])
        for name in ("code_m", "phase_m")
    )
    assert abs(np.diff(code_m, 3, axis=0)).max() > 0.4 and abs(np.diff(phase_m, 3, axis=0)).max() < 0.04
    assert len(always) > 12 and (seconds[-1][0].lock_s[np.isin(seconds[-1][0].sat, always)] == 39).all()


def test_a_satellite_with_no_bound_is_left_out_and_nothing_is_sent_after_a_time_out():
    corrections, grid, station = (
        settled().epochs[-1],
        settled().slant_at(END_S),
        lambda: [VirtualStation(USER.position_m)],
    )
    sats = {sat for sat, _ in cells(*last_epoch(station()))}
    table = corrections.table.without(corrections.table.sat == min(sats), Status.DO_NOT_USE, "")
    assert {sat for sat, _ in cells(*last_epoch(station(), corrections=replace(corrections, table=table)))} == sats - {
        min(sats)
    }
    western = replace(grid, givei=np.where(grid.lon_deg > -50, NOT_MONITORED_GIVEI, grid.givei))
    assert set() < {sat for sat, _ in cells(*last_epoch(station(), grid=western))} < sats
    assert last_epoch(station(), grid=replace(grid, givei=np.full_like(grid.givei, NOT_MONITORED_GIVEI))) == [b""]
    assert last_epoch(station(), gps_s=END_S + 90) != [b""] == last_epoch(station(), gps_s=END_S + 91)


def test_the_station_follows_a_rover_under_a_new_number():
    station = VirtualStation(USER.position_m)
    assert station.following(to_cartesian_m(-18.01, -52, 750)) is station
    for place in ((-18.02, -52, 700), (-18, -52, 820)):
        description, *_ = parsed(*last_epoch([station.following(to_cartesian_m(*place))]))
        assert description.DF003 == 2 and pytest.approx(to_cartesian_m(*place)[2], abs=1e-4) == description.DF027


def test_a_crowd_that_arrives_together_is_soon_served_whole_and_stays_so():
    observer, stations = VirtualObserver(), [VirtualStation(USER.position_m + k) for k in range(300)]
    served = [sum(map(bool, last_epoch(stations, observer, gps_s=END_S + second))) for second in range(14)]
    assert served == [130, 260, *[300] * 12]


def test_any_place_on_earth_gets_its_station_or_nothing():
    places = np.random.default_rng(3).uniform((-90, -180, -1000), (90, 180, 15_000), (100, 3))
    places[:4] = (90, 0, 0), (-90, 180, 15_000), (0, -180, -1000), (-18, -52, 15_000)
    sent = last_epoch([VirtualStation(place_m) for place_m in to_cartesian_m(*places.T)])
    assert [bool(data) for data in sent[:4]] == [False, False, False, True] and sum(map(bool, sent)) < 20


def test_gga_is_found_in_a_header_or_among_other_bytes():
    assert gga_place(GGA) == pytest.approx((-22.6871333, -44.9851667, 617.4))
    assert Request.parse(b"GET /VRS HTTP/1.1\r\nNtrip-GGA: " + GGA + b"\r\n\r\n").gga == GGA
    assert last_gga(GGA.replace(b"12", b"13") + b"\xff$GPRMC,1*00\r\n" + GGA + b"\r\n$GPGGA,12") == GGA
    assert gga_place(b"$GPGGA,120000.00,,,,,0,00,99.99,,,,,,*65") is gga_place(GGA.replace(b"2241", b"2242")) is None
    chance = random.Random(1)
    for _ in range(300):
        fields = GGA[1:-3].split(b",")
        fields[chance.randrange(1, len(fields))] = chance.choice([b"", b"nan", b"1e999", b"-1", b"9" * 30, b"x", b"."])
        body, checksum = b",".join(fields), 0
        for byte in body:
            checksum ^= byte
        place = gga_place(b"$%s*%02X" % (body, checksum))
        assert place is None or (np.isfinite(place).all() and abs(place[0]) <= 90)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_products(folder := tmp_path_factory.mktemp("products"), settled().products)
    return folder


def test_the_command_writes_the_same_station_as_rtcm_and_as_rinex(folder, tmp_path):
    for name in ("base.rtcm3", "base.24o"):
        said = run_ionocast("virtual-station", "--from", folder, "--at=-18,-52,700", "--out", tmp_path / name).stdout
        assert "Wrote 40 epochs" in said and "Frame: that of the surveyed markers" in said
    data, rinex = (tmp_path / "base.rtcm3").read_bytes(), ionocast.read_observations(tmp_path / "base.24o")
    assert len(parsed(data)) == 3 * 40
    rtcm = StreamDecoder("VRS").feed(data, SETTLED_S, final=True)
    np.testing.assert_allclose(rinex.station.position_m, USER.position_m, atol=1e-4, rtol=0)
    np.testing.assert_allclose(rtcm.code_m, rinex.observations.code_m, atol=0.01, rtol=0)
    np.testing.assert_allclose(rtcm.phase_cycles, rinex.observations.phase_cycles, atol=0.003, rtol=0)


def test_the_command_says_why_it_writes_nothing(folder, tmp_path):
    (out := tmp_path / "base.rtcm3").write_text("kept")
    for source, place, cause in (
        (folder, "50,100,0", "outside the service"),
        (folder, "-18,-52", "LAT,LON,HEIGHT"),
        (folder, "nan,0,0", "latitude -90 to 90"),
        (tmp_path, "0,0,0", "satellites.bin: No such file"),
    ):
        assert (
            cause
            in run_ionocast("virtual-station", "--from", source, f"--at={place}", "--out", out, check=False).stderr
        )
    assert out.read_text() == "kept"


def test_a_damaged_log_is_refused_or_unharmed(folder, tmp_path):
    chance, whole, path = random.Random(1), (folder / "satellites.bin").read_bytes(), tmp_path / "satellites.bin"
    whole = whole[: 4 + int.from_bytes(whole[:4], "little")]
    path.write_bytes(whole)
    (first,) = read_satellite_log(path)
    for trial in range(200):
        data = bytearray(whole[: chance.randrange(1, len(whole))] if trial % 4 == 0 else whole)
        data[chance.randrange(len(data))] ^= chance.randrange(1, 256)
        path.write_bytes(data)
        with suppress(InputError):
            assert [one.to_bytes() for one in read_satellite_log(path)] == [first.to_bytes()]
