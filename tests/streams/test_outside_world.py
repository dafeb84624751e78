"""Streams and casters as they are: leap seconds, wrong dates, virtual stations, hand-typed tables and bans."""

import asyncio
import itertools
import time
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import ionocast
from ionocast.config.ingest import Access, IngestSettings, StationSettings
from ionocast.formats.ntrip.source_table import parse_source_table
from ionocast.formats.rtcm import times
from ionocast.formats.rtcm.tables import read_fields, write_fields
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.time import ERA_S, from_calendar
from ionocast_workers.ingest import gate
from ionocast_workers.ingest.client import LinkState, keep_receiving, receive
from ionocast_workers.ingest.station import StationStream
from tests.support.cases import as_rtcm, case
from tests.support.casters import hold_open, read_head, scripted
from tests.support.rtcm import payloads_of

START_GPS_S = from_calendar(datetime(2024, 2, 4))


@pytest.fixture(scope="module")
def bor1():
    folder = case("system-dropped-in-silence")
    recording = ionocast.read_observations(folder / "clean.rnx.gz")
    observed = recording.observations[recording.observations.gps_s < START_GPS_S + 600]
    return recording.station, observed, ionocast.read_orbits(folder / "orbits.sp3")


def live(data, orbits, leap_s=None, **settings):
    """The stream, once it has had all the bytes, and its rays."""
    stream = StationStream(StationSettings(name="A", url="tcp://127.0.0.1:1", **settings), {}, None, leap_s)
    stream.tell(LinkState.STREAMING, "")
    stream.take(data)
    stream.decode(START_GPS_S + 571, orbits, last=True)
    return stream, stream.track(orbits, last=True).batch.rays


def after_a_leap_second(monkeypatch, station, observed, without):
    with monkeypatch.context() as patch:
        patch.setattr(times, "leap_seconds", lambda _: 19)
        return as_rtcm(station, observed, without)


def test_a_leap_second_that_the_table_lacks_is_taken_from_the_stream(bor1, monkeypatch, caplog):
    station, observed, orbits = bor1
    _, expected = live(as_rtcm(station, observed), orbits)
    assert not caplog.text and (system_of(expected.sat) == System.GLONASS).sum() > 80
    _, rays = live(after_a_leap_second(monkeypatch, station, observed, (1013,)), orbits)
    np.testing.assert_equal((rays.gps_s, rays.sat, rays.stec_tecu), (expected.gps_s, expected.sat, expected.stec_tecu))
    assert caplog.text.count("station A: it shows 19 leap seconds, and this release's table has 18") == 1


@pytest.mark.parametrize(("without", "leap_s"), [((), None), ((1013,), 19)], ids=["message 1013", "setting"])
def test_a_stream_of_glonass_alone_needs_to_be_told_of_it(bor1, monkeypatch, without, leap_s):
    station, observed, orbits = bor1
    data = after_a_leap_second(monkeypatch, station, observed[system_of(observed.sat) == System.GLONASS], without)
    stream, rays = live(data, orbits, leap_s)
    assert len(rays) > 80 and stream.decoder.newest_gps_s == observed.gps_s[-1]


def test_a_date_of_the_last_gps_era_does_not_disable_a_live_station(bor1, caplog):
    station, observed, orbits = bor1
    stream, rays = live(times.time_message(START_GPS_S - ERA_S) + as_rtcm(station, observed, (1013,)), orbits)
    assert len(rays) > 200 and stream.health("w", START_GPS_S + 571).state == "streaming"
    assert "the date in its message 1013 is 1024 weeks early, and is not used" in caplog.text


@pytest.mark.parametrize("sign", ["DF141", 1032])
def test_a_non_physical_station_is_refused_with_the_reason(bor1, sign):
    station, observed, orbits = bor1
    position = read_fields(payloads_of(as_rtcm(station, observed), 1005, 1006)[0])
    told = (
        write_fields(1032, {}) + write_fields(1005, position)
        if sign == 1032
        else write_fields(1005, position | {sign: 1})
    )
    stream, rays = live(data := told + as_rtcm(station, observed, (1005, 1006)), orbits)
    assert not len(rays) and "non-physical (virtual) station" in stream.health("w", START_GPS_S + 571).reason
    assert len(live(data, orbits, physical=True)[1]) > 200


@pytest.mark.parametrize(
    ("fields", "shortcoming"),
    [
        ("RTCM 3.2;1005(10),1074(1),1084(1);0", ""),
        ("RTCM 3;1004 (1), 1012 (1);", ""),
        ("RTCM3;1005(1);1077(1);;2", ""),
        (";1006(15),1127(1);", ""),
        ("RTCM 3.1;1002(1),1005(1004);0", "it has one frequency"),
        ("RTCM 3.2;1074(1);1", "it has one frequency"),
        ("RTCM 3.3;1019(5),1020(5);0", "it lists no observations"),
        ("CMR+;;2", "it is not RTCM 3"),
    ],
)
def test_where_the_carrier_field_is_unknown_the_messages_tell(fields, shortcoming):
    (source,) = parse_source_table(f"STR;M;Town;{fields};GPS;NET;BRA;-15.9;312.1;0;0;Receiver;none;B;N;9600;")
    assert (source.shortcoming, source.systems, source.needs_login) == (shortcoming, "GPS", True)
    assert (source.lat_deg, source.lon_deg) == pytest.approx((-15.9, -47.9)) and not source.is_network
    assert replace(source, carriers=2, format="RTCM 3").is_usable


def test_a_network_mount_is_marked_by_its_flag_or_its_messages():
    rows = (f"STR;M;;RTCM 3;{one};2;GPS;;;1.0;2.0;1;{flag};" for one, flag in (("1074", 1), ("1074,1032", 0), ("", 0)))
    assert [one.is_network for one in parse_source_table("\n".join(rows))] == [True, True, False]


def attempts(monkeypatch, reply_to, mounts, is_done, longest_s=120):
    """Of mounts that share a gate, with time running 100 times as fast: when each came, and each mount's last state."""
    heard, told, sleep, began_s = [], {}, asyncio.sleep, time.monotonic()

    def now_s():
        return 100 * (time.monotonic() - began_s)

    def converse(peer):
        mount = read_head(peer).split()[1][1:].decode()
        heard.append((now_s(), mount))
        peer.sendall(reply := reply_to(mount))
        if b" 200 " in reply:
            hold_open(peer)

    async def run(port):
        shared, settings = gate.CasterGate(longest_s), IngestSettings(longest_retry_s=longest_s)
        tasks = [
            asyncio.create_task(
                keep_receiving(
                    lambda url=f"ntrip://127.0.0.1:{port}/{mount}": receive(url, Access(), 60, mark_accepted=True),
                    *(settings, len, lambda *state, mount=mount: told.update({mount: state}), shared),
                )
            )
            for mount in mounts
        ]
        async with asyncio.timeout(60):
            while not is_done(now_s(), told):
                await sleep(0.02)
        for task in tasks:
            task.cancel()

    monkeypatch.setattr(asyncio, "sleep", lambda wait_s: sleep(wait_s / 100))
    monkeypatch.setattr(gate, "time", type("Clock", (), {"monotonic": staticmethod(now_s)}))
    with scripted(converse) as port:
        asyncio.run(run(port))
    return heard, told


def test_a_wrong_password_with_fifty_mounts_is_tried_as_seldom_as_with_one(monkeypatch):
    mounts = [f"M{at}" for at in range(50)]
    heard, told = attempts(monkeypatch, lambda _: b"HTTP/1.1 401 No\r\n\r\n", mounts, lambda now_s, _: now_s > 500)
    # Seven while the gap doubles, then one in 90 to 120 s. A busy machine may let a few go before the first answer
    assert 7 <= len(heard) <= 20 and heard[-1][0] - heard[-2][0] > 85
    assert told == dict.fromkeys(mounts, ("refused", "the login was refused (status 401)"))


def test_unknown_mounts_do_not_hold_up_the_good_ones_which_start_one_by_one(monkeypatch):
    def reply_to(mount):
        return b"HTTP/1.1 404 No\r\n\r\n" if mount.startswith("BAD") else b"HTTP/1.1 200 OK\r\n\r\n\xd3"

    def all_stream(_, told):
        return [state for state, _ in told.values()].count("streaming") == 20

    mounts = [f"{kind}{at}" for kind, at in itertools.product(("BAD", "GOOD"), range(20))]
    heard, told = attempts(monkeypatch, reply_to, mounts, all_stream, longest_s=3600)
    assert sorted(mount for _, mount in heard) == sorted(mounts)
    assert heard[-1][0] - heard[0][0] > 39 * 0.05 and told["BAD0"][0] == "refused"
