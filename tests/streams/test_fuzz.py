"""Seeded damage. The compiled loops check no bounds: after changing them, run this with NUMBA_BOUNDSCHECK=1."""

import os
import random
from contextlib import suppress

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.summary import summarise
from ionocast.formats.ntrip.client import CasterReply, ReplyError, recorded_body
from ionocast.formats.ntrip.source_table import parse_source_table
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.formats.rtcm.frames import framed
from ionocast.gnss.observations import Station
from ionocast.gnss.orbits import Orbits
from ionocast.tec.tracker import TecTracker
from tests.support.rtcm import capture, payloads_of, stream_of

ROUNDS = int(os.environ.get("IONOCAST_FUZZ_ROUNDS", "300"))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([0, 1, 1, 3, 10])):
        at = chance.randrange(min(len(data), chance.choice([30, len(data)])) + 1)
        length = chance.choice([1, 1, 4, 12])
        filler = chance.choice([chance.randbytes(length), bytes(length), b"\xff" * length, b"\r\n", b";", b""])
        data[at : at + length] = filler
    return bytes(data[: chance.randrange(len(data) + 1)] if chance.random() < 0.15 else data)


@pytest.fixture(scope="module")
def payloads():
    names = "pygpsdata-NTRIP-USCL00CHL0.log", "week-rollover-STR24.rtcm3", "RTCM3EPH01.dat"
    every_kind = {payload[:2]: payload for name in names for payload in payloads_of(stream_of(name))}
    return list(every_kind.values())


def test_damaged_messages_with_sound_crcs_never_stop_decoder_or_tracker(payloads):
    chance, decoder, orbits = random.Random(1), StreamDecoder("FUZZ"), Orbits()
    tracker = TecTracker(Station("FUZZ", np.array([1.76e6, -5.03e6, -3.5e6])))
    for _ in range(ROUNDS):
        data = b"".join(framed(damaged(one, chance)[:1023]) for one in chance.choices(payloads, k=12))
        found = decoder.feed(data, 1_394_382_945.0, final=chance.random() < 0.5)
        assert (np.diff(found.gps_s) >= 0).all() and (found.code_m[np.isfinite(found.code_m)] < 8e7).all()
        orbits = decoder.take_orbits() or orbits
        decoder.learn_channels(orbits)
        tracker.track(found, orbits)
    assert decoder.counts["malformed"] > ROUNDS and decoder.counts["cells"] > 20 * ROUNDS


def test_a_damaged_recording_is_read_or_refused_by_name(payloads, tmp_path):
    chance, path, read = random.Random(2), tmp_path / "damaged.rtcm3", 0
    for _ in range(ROUNDS // 5):
        path.write_bytes(b"".join(framed(damaged(one, chance)[:1023]) for one in chance.choices(payloads, k=30)))
        try:
            read += summarise(path)["kind"].startswith("rtcm")
        except InputError as error:
            assert path.name in str(error)
    assert read > ROUNDS / 10


def test_a_damaged_reply_gives_a_body_or_a_reply_error():
    chance, recorded, accepted = random.Random(3), capture("RTCM3EPH01.dat").read_bytes()[:1500], 0
    for _ in range(5 * ROUNDS):
        data, reply = damaged(chance.choice([recorded, b"ICY 200 OK\r\n" + recorded[-300:]]), chance), CasterReply()
        cut = chance.randrange(len(data) + 1)
        with suppress(ReplyError):
            assert len(reply.feed(data[:cut]) + reply.feed(data[cut:])) <= len(data)
            accepted += reply.accepted
        assert len(recorded_body(data)) <= len(data)
    assert ROUNDS < accepted < 5 * ROUNDS


def test_a_damaged_source_table_keeps_its_other_lines():
    chance, table = random.Random(4), capture("sourcetable-products.igs-ip.net.txt").read_bytes()
    sound = parse_source_table(table.decode("latin-1"))
    for _ in range(ROUNDS):
        found = parse_source_table((damaged(table[1000:3000], chance) + b"\r\n" + table).decode("latin-1"))
        assert found[-len(sound) :] == sound and all(-180 <= source.lon_deg <= 180 for source in found)
