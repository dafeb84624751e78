"""The encoder against outside decoders, and the decoder against streams made to show one fault each."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMMessage

from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_observations
from ionocast.formats.bits import BitReader, BitWriter, crc24q
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, write_ephemerides
from ionocast.formats.rtcm.frames import framed, split_frames
from ionocast.formats.rtcm.signals import PLACE_OF
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import satellite_id, satellite_name
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL, frequency_hz, signal_id, signal_name
from ionocast.gnss.time import DAY_S, WEEK_S, from_calendar
from tests.support.rtcm import (
    CAPTURES,
    LIGHT_MS_M,
    common_rows,
    convbin,
    decoded,
    number_of,
    observation_payloads,
    payloads_of,
    pyrtcm_cells,
    stream_of,
)

SUNDAY_GPS_S = from_calendar(datetime(2024, 3, 10))
NOON_GPS_S = SUNDAY_GPS_S + 2.5 * DAY_S
STATION = Station("TEST", np.array([4115014.08, -4550641.55, -1741444.02]), "SOME RECEIVER 1.0")
CELLS = ("G05 1C", "G05 2W", "R07 1C", "R07 2P", "E11 1C", "C20 2I")
GPS_L1_M = SPEED_OF_LIGHT_M_S / 1575.42e6


def observed(times_s, cells=CELLS):
    """Ranges near 21,000 km that differ in every cell, with phase 3 m short of code. GLONASS is on channel 5."""
    sat, signal = np.array([(satellite_id(cell[:3]), signal_id(cell[4:])) for cell in cells] * len(times_s)).T
    gps_s, channel = np.repeat(np.array(times_s, float), len(cells)), 5 * (sat // 100 == 2)
    code_m = 2.1e7 + 1000 * sat + signal / 10 + (gps_s - gps_s[0])
    phase_cycles = (code_m - 3) * frequency_hz(sat, signal, channel) / SPEED_OF_LIGHT_M_S
    return Observations(gps_s, sat, signal, channel, code_m, phase_cycles, np.zeros(len(sat), bool))


def messages(observations):
    return observation_payloads(StationEncoder(STATION).encode(observations))


def decode(payloads, near_gps_s=NOON_GPS_S, decoder=None):
    """One message at a time, as from a slow link."""
    decoder = decoder or StreamDecoder("TEST")
    pieces = [decoder.feed(framed(payload), near_gps_s) for payload in payloads]
    return Observations.concatenate([*pieces, decoder.close_epochs()])


def assert_same(found, sent):
    one, other = common_rows(found, sent)
    assert len(one) == len(found) == len(sent)
    np.testing.assert_allclose(one.gps_s, other.gps_s, rtol=0, atol=1e-6)
    np.testing.assert_allclose(one.code_m, other.code_m, rtol=0, atol=1e-3)
    np.testing.assert_allclose(one.phase_cycles, other.phase_cycles, rtol=0, atol=1e-3)


def with_field(payload, bit, width, value):
    shift = 8 * len(payload) - bit - width
    whole = int.from_bytes(payload, "big") & ~((1 << width) - 1 << shift) | (value & (1 << width) - 1) << shift
    return whole.to_bytes(len(payload), "big")


def packed(*fields):
    writer = BitWriter()
    for width, value in fields:
        writer.put(width, value)
    return writer.to_bytes()


def msm4(number, time_ms, *, place=2, lock=15, half_cycle=0):
    """One cell of satellite 7, with code and phase both 70 ms."""
    head = (12, number), (12, 0), (30, round(time_ms)), (19, 0), (64, 1 << 57), (32, 1 << 32 - place), (1, 1)
    return packed(*head, (8, 70), (10, 0), (15, 0), (22, 0), (4, lock), (1, half_cycle), (6, 40))


def message_1004(gps_s, phase_less_code_m=0.0):
    first = (6, 5), (1, 0), (24, 0), (20, round(phase_less_code_m / 0.0005)), (7, 127), (8, 70), (8, 160)
    second = (2, 3), (14, 100), (20, 0), (7, 127), (8, 160)
    return packed((12, 1004), (12, 0), (30, round(gps_s % WEEK_S * 1000)), (1, 0), (5, 1), (4, 0), *first, *second)


def test_the_crc_has_its_published_check_value():
    assert crc24q(b"123456789") == 0xCDE703


@given(
    st.lists(
        st.integers(1, 70).flatmap(lambda w: st.tuples(st.just(w), st.integers(-(2 ** (w - 1)), 2 ** (w - 1) - 1)))
    )
)
def test_bit_fields_come_back(fields):
    reader = BitReader(packed(*fields))
    assert [(width, reader.take(width, signed=True)) for width, _ in fields] == fields
    with pytest.raises(ValueError, match="shorter"):
        reader.take(8)


@given(st.lists(st.tuples(st.sampled_from([b"", b"\xd3", b"\xd3\x03\xff", b"$GPGGA\r\n"]), st.binary(min_size=2))))
def test_frames_are_found_behind_any_noise(parts):
    data = b"".join(noise + framed(payload) for noise, payload in parts)
    assert payloads_of(data) == [payload for _, payload in parts]
    assert split_frames(data, final=False).skipped_bytes == sum(len(noise) for noise, _ in parts)


def test_a_start_in_mid_frame_loses_only_that_frame():
    first, *others = map(framed, messages(observed([NOON_GPS_S])))
    decoder = StreamDecoder("TEST")
    assert set(decoder.feed(first[9:] + b"".join(others), NOON_GPS_S).sat) == {207, 311, 420}
    assert decoder.counts["skipped_bytes"] == len(first) - 9


ALL_CELLS = [
    f"{satellite_name(100 * system + number)} {signal_name(signal)}"
    for system, signal in zip(*np.nonzero(PLACE_OF[:6]), strict=True)
    for number in (1, 2, 3, 5, 8, 9, 10)
]


@given(
    st.lists(st.sampled_from(ALL_CELLS), min_size=1, max_size=150, unique=True),
    st.integers(1_200_000_000, 2_000_000_000),
    st.floats(-3 * DAY_S, 3 * DAY_S),
)
def test_any_mask_at_any_time_comes_back(cells, gps_s, clock_error_s):
    sent = observed([gps_s, gps_s + 1], cells)
    assert_same(decode(messages(sent), gps_s + clock_error_s), sent)


def test_pyrtcm_and_convbin_read_our_msm7(tmp_path):
    recording = decoded("week-rollover-STR24.rtcm3").recording
    sent = recording.observations[recording.observations.gps_s % 120 == 0]
    sent = sent[np.isfinite(sent.code_m + sent.phase_cycles)]
    data = StationEncoder(recording.station).encode(sent)
    theirs = read_observations(convbin(data, date(2018, 7, 14), tmp_path)[0])
    assert_same(theirs.observations, sent)
    np.testing.assert_allclose(theirs.station.position_m, recording.station.position_m, rtol=0, atol=1e-4)

    sent = sent[np.lexsort((PLACE_OF[sent.sat // 100, sent.signal], sent.sat, sent.gps_s))]
    sat, signal, code_m, phase_m = zip(
        *(c for one in observation_payloads(data) for c in pyrtcm_cells(one)), strict=True
    )
    assert (sat, signal) == (tuple(map(satellite_name, sent.sat)), tuple(map(signal_name, sent.signal)))
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz(sent.sat, sent.signal, sent.channel)
    np.testing.assert_allclose([code_m, phase_m], [sent.code_m, sent.phase_cycles * wavelength_m], rtol=0, atol=1e-3)
    stated = RTCMMessage(payload=payloads_of(data, 1013)[0])
    assert (stated.DF051, stated.DF052, stated.DF054) == (58313, 23 * 3600 + 51 * 60 + 42, 18)


def test_pyrtcm_and_convbin_read_our_ephemerides(tmp_path):
    sent = decoded("RTCM3EPH01.dat").orbits
    data = b"".join(write_ephemerides(sent))
    theirs = read_orbits([convbin(data, CAPTURES["RTCM3EPH01.dat"], tmp_path)[1]])
    for one, other in ((sent.kepler, theirs.kepler), (sent.glonass, theirs.glonass)):
        assert (one.sat.tolist(), one.healthy.tolist()) == (other.sat.tolist(), other.healthy.tolist())
        errors = abs(one.states(one.toe_gps_s + 900) - other.states(one.toe_gps_s + 900))
        assert errors[:, :3].max() < 1e-3 and errors[:, 3].max() < 1e-13

    def orbit_fields(stream):
        names = "DF092", "DF300", "DF503", "DF112", "DF441"
        parsed = (vars(RTCMMessage(payload=payload)) for payload in payloads_of(stream, *EPHEMERIS_MESSAGES))
        return {(name, fields[name]) for fields in parsed for name in names if name in fields}

    assert orbit_fields(data) == orbit_fields(stream_of("RTCM3EPH01.dat"))


def test_the_description_gives_position_receiver_and_date():
    decoder = StreamDecoder("TEST")
    found = decoder.feed(StationEncoder(STATION).encode(observed([NOON_GPS_S])), NOON_GPS_S + 300 * WEEK_S)
    assert (set(found.gps_s), decoder.station.receiver) == ({NOON_GPS_S}, STATION.receiver)
    np.testing.assert_allclose(decoder.station.position_m, STATION.position_m, rtol=0, atol=1e-4)


def test_a_position_that_changes_back_is_followed_and_zeros_are_no_position():
    decoder = StreamDecoder("TEST")
    for position_m in (STATION.position_m, -STATION.position_m, STATION.position_m):
        decoder.feed(StationEncoder(Station("TEST", position_m)).description(), NOON_GPS_S)
        np.testing.assert_allclose(decoder.station.position_m, position_m, rtol=0, atol=1e-4)
    decoder.feed(StationEncoder(Station("TEST", np.zeros(3))).description(), NOON_GPS_S)
    assert decoder.station.position_m is None


def test_invalid_markers_and_unknown_signals_leave_the_other_cells_in_place():
    sent = observed([NOON_GPS_S], ("G01 1C", "G01 2W", "G02 2W", "G03 1C", "G03 5Q", "G64 1C", "G64 2W"))
    sent.code_m[1], sent.phase_cycles[3] = np.nan, np.nan
    (payload,) = messages(sent)
    assert_same(decode([payload]), sent)
    unknown_for_5q = with_field(payload, 137 + 22, 4, 0b0001)
    assert_same(decode([unknown_for_5q]), sent[sent.signal != signal_id("5Q")])


def test_a_new_tag_or_a_time_out_closes_an_epoch_whose_flag_never_clears():
    sent, decoder = observed([NOON_GPS_S, NOON_GPS_S + 1]), StreamDecoder("TEST")
    counts = [len(decoder.feed(framed(with_field(one, 54, 1, 1)), NOON_GPS_S)) for one in messages(sent)]
    assert counts == [0, 0, 0, 0, 6, 0, 0, 0]
    assert_same(decoder.close_epochs(), sent[6:])


def test_a_flag_that_clears_after_every_message_is_soon_ignored():
    sent = observed(NOON_GPS_S + np.arange(4))
    found = decode([with_field(one, 54, 1, 0) for one in messages(sent)])
    assert_same(found[found.gps_s > NOON_GPS_S], sent[6:])


def test_a_system_that_spans_several_messages_is_one_epoch():
    sent = observed([NOON_GPS_S], [f"C{n:02d} {signal}" for n in range(1, 41) for signal in ("2I", "6I", "7I", "5P")])
    assert len(messages(sent)) == 3
    assert_same(decode(messages(sent)), sent)


def test_legacy_and_msm_of_one_epoch_count_once():
    sent = observed(NOON_GPS_S + np.arange(3), CELLS[:2])
    for legacy_first in (True, False):
        pairs = zip(messages(sent), map(message_1004, np.unique(sent.gps_s)), strict=True)
        ordered = (pair[::-1] if legacy_first else pair for pair in pairs)
        assert_same(decode([one for first, last in ordered for one in (with_field(first, 54, 1, 1), last)]), sent)


@pytest.mark.parametrize("offsets_s", [(0.001, 1.001), (0.991, 1.991), (0, 0.2, 0.4, 0.6, 0.8, 1)])
def test_unsteered_and_fast_epochs_keep_their_tags(offsets_s):
    sent = observed(NOON_GPS_S + np.array(offsets_s))
    assert_same(decode(messages(sent)), sent)


def test_tags_a_millisecond_apart_are_one_epoch():
    gps, galileo = messages(observed([NOON_GPS_S], ("G05 1C", "E11 1C")))
    found = decode([gps, with_field(galileo, 24, 30, round(NOON_GPS_S % WEEK_S * 1000) + 1)])
    assert found.gps_s.tolist() == [NOON_GPS_S] * 2


@pytest.mark.parametrize("turn_s", [0, 14, 18 - 3 * 3600, 18 + 21 * 3600], ids=["GPS", "BeiDou", "GLONASS", "day"])
def test_time_runs_on_where_a_week_or_day_turns(turn_s):
    sent = observed(SUNDAY_GPS_S + turn_s + np.arange(-2, 3))
    assert_same(decode(messages(sent), SUNDAY_GPS_S), sent)


def test_glonass_with_no_day_takes_that_of_the_other_systems():
    sent = observed([NOON_GPS_S, NOON_GPS_S + 20 * 3600])
    data = b"".join(framed(with_field(one, 24, 3, 7) if number_of(one) == 1087 else one) for one in messages(sent))
    assert_same(StreamDecoder("TEST").feed(data, NOON_GPS_S - DAY_S), sent)


def test_a_clock_that_is_set_right_is_followed_and_an_impossible_tag_is_not():
    ahead, sent = observed([NOON_GPS_S + DAY_S]), observed([NOON_GPS_S, NOON_GPS_S + 1])
    decoder = StreamDecoder("TEST")
    found = decode([*messages(ahead), msm4(1074, 1000 * WEEK_S + 5000), *messages(sent)], decoder=decoder)
    assert_same(found[6:], sent)
    assert decoder.counts["malformed"] == 1


def test_glonass_in_msm4_waits_for_its_channel_unless_it_is_on_band_3():
    tag_ms, decoder = 2 << 27 | 1000 * (15 * 3600 - 18), StreamDecoder("TEST")
    unknown = decode([msm4(1084, tag_ms)], decoder=decoder)
    assert (unknown.gps_s[0], unknown.channel[0], unknown.code_m[0]) == (NOON_GPS_S, UNKNOWN_CHANNEL, 70 * LIGHT_MS_M)
    assert np.isnan(unknown.phase_cycles[0])
    band_3 = decode([msm4(1084, tag_ms + 1000, place=12)], decoder=decoder)
    assert (band_3.signal[0], band_3.phase_cycles[0]) == (signal_id("3Q"), pytest.approx(70 * 1202.025e3, abs=1e-3))
    heard = decoded("RTCM3EPH01.dat").orbits.glonass
    for second, channel in ((2, 5), (3, -4)):  # the slot gets another satellite
        decoder.learn_channels(Orbits(glonass=replace(heard, channel=np.full(len(heard), channel))))
        known = decode([msm4(1084, tag_ms + 1000 * second)], decoder=decoder)
        assert known.phase_cycles[0] == pytest.approx(70 * (1602e3 + 562.5 * channel), abs=1e-3)


@pytest.mark.parametrize(
    ("gap_s", "before", "after", "lost"),
    [
        (1, {"lock": 10}, {"lock": 10}, False),
        (1, {"lock": 10}, {"lock": 9}, True),
        (1, {"lock": 0}, {"lock": 0}, True),
        (100, {"lock": 10}, {"lock": 12}, False),
        (100, {"lock": 10}, {"lock": 11}, True),  # under 66 s of lock after a gap of 100 s
        (1, {"half_cycle": 1}, {"half_cycle": 0}, True),
    ],
)
def test_lock_times_and_half_cycles_show_a_loss_of_lock(gap_s, before, after, lost):
    found = decode([msm4(1074, 2e8, **before), msm4(1074, 2e8 + 1000 * gap_s, **after)])
    assert found.lost_lock.tolist() == [False, lost]


def test_the_encoder_carries_a_loss_of_lock_even_from_an_epoch_with_no_phase():
    sent = observed(NOON_GPS_S + 30 * np.arange(7), CELLS[:1])
    sent.lost_lock[[2, 4]], sent.phase_cycles[4] = True, np.nan
    assert np.flatnonzero(decode(messages(sent)).lost_lock).tolist() == [2, 5]


def test_the_encoder_takes_an_unknown_channel_from_the_orbits():
    sent, orbits = observed([NOON_GPS_S], ("R07 1C", "R07 2P")), decoded("RTCM3EPH01.dat").orbits
    data = StationEncoder(STATION, orbits).encode(replace(sent, channel=np.full(2, UNKNOWN_CHANNEL)))
    found = decode(observation_payloads(data))
    assert_same(found, sent)
    assert found.channel.tolist() == [5, 5]


def test_the_rollover_of_1004_is_undone():
    found = decode([message_1004(NOON_GPS_S, 255.0), message_1004(NOON_GPS_S + 1, 255.1 - 1500 * GPS_L1_M)])
    np.testing.assert_allclose(found.phase_cycles[::2] * GPS_L1_M - 70 * LIGHT_MS_M, [255.0, 255.1], atol=1e-3)
    assert found.code_m[1] - found.code_m[0] == pytest.approx(2.0)
