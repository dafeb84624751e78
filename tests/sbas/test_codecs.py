"""Every message type against recorded frames of WAAS and EGNOS, and the two live transports."""

import itertools
import random

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.formats.sbas.frames import Message, degradation_message
from ionocast.formats.sbas.layouts import HALF_LAYOUTS, LAYOUTS, MessageType, half_fields
from ionocast.formats.sbas.logs import ems_text, stream_ems_text
from ionocast.formats.sbas.novatel import RawSbasFrames, parse_rawsbasframe, rawsbasframe
from ionocast.formats.sbas.sisnet import (
    SisnetCommand,
    SisnetRefusal,
    SisnetRequest,
    parse_sisnet_reply,
    parse_sisnet_request,
    sisnet_reply,
)
from ionocast.gnss.time import WEEK_S
from ionocast.sbas.give import Degradation
from ionocast.sbas.udre import UDRE_SIGMA_M, shape_codes, shape_matrices, udrei_covering
from ionocast.user.sbas_slow import SatelliteDegradation

# WAAS PRN 131 in March 2019; 6, 12, 24 and 27 are of EGNOS, and 10 of MSAS
FRAMES = {
    1: "5307FFFFFFFC00000000000000000000000089000000000000000000F631FB00",
    2: "9A0AC00DFFDFFDFFFFFDFFFFFFFEFFFDFFFFD9FFFFCFBBBDB95579BA305F9D40",
    3: "530CDFFDFFC005FFFFF5FFDFFC019FFFFF9FFDFFC003B979FB9F97B991236480",
    4: "C612C003FB1FFFFF9FFDFFC027FFC001FFDFFDFFDFFD5B97BAAABFFFE22AD780",
    6: "9A189FBBB97B97BDD55795997B95BBBB97BBBBBBBBBBBBBBBBBBBBBB84B91080",
    7: "C61C73FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFC0000000000000003CF8E3C0",
    9: "C624CA26818DF38DC48037651FFE54A0078FFB2FFFF1FFBFF000037FB2310C80",
    10: "C628360984C80130644DC53800C724B000000000000000000000000032C21380",
    12: "C6300015A0000000304A084A241C49891D81040000000000000000001204D900",
    17: "C6448700A99D46BC000011401B4AA1C50000020C031A0C78D000011469ADD880",
    18: "9A48DF0000000000FC0000FFC0007FF0003FFC001FFC0007FF8003FF8A2A1280",
    24: "5360000000003FFC000003BB97BB902D69FBFB7C801198BEDFF14FFFBE49F280",
    25: "9A660A682E0000CFF27EFFFF00C4D7A03602C00002003FE0001FF135F6B8FAC0",
    26: "9A69C01BE0AF04F827C15E07F0BF857C1FE0AF057823813C02F01FE01BD11C00",
    27: "C66C0040F48EC0A0A200000000000000000000000000000000000000109715C0",
    28: "537320C5283070878E136C9E623FC43668F1D8D8400816309EC4A3CC63AC0FC0",
    63: "9AFC00000000000000000000000000000000000000000000000000001C877740",
}
MESSAGES = {kind: Message.from_frame(int(digits, 16) >> 6) for kind, digits in FRAMES.items()}
# By type: a field, where its known values start, and those
KNOWN = {
    1: [("iodp", 0, [3]), ("mask", 0, [sum(1 << 210 - n for n in (*range(1, 33), 131, 135, 138))])],
    2: [("iodf", 0, [2]), ("prc", 12, [-13]), ("udrei", 12, [8])],
    3: [("iodf", 0, [0]), ("prc", 4, [-3]), ("udrei", 4, [7])],
    4: [("iodf", 0, [2]), ("prc", 1, [-20]), ("udrei", 1, [6])],
    6: [("iodf", 0, [0, 2, 1, 3]), ("udrei", 4, [5]), ("udrei", 9, [15])],
    7: [("latency", 0, [1]), ("ai", 0, [15] * 35 + [0] * 16)],
    9: [("t0", 0, [4404]), ("position", 0, [round(-19134183.04 / 0.08)])],
    10: [("step", 0, [228]), ("interval", 0, [300]), ("ramp", 0, [0]), ("rss", 0, [0])],
    12: [("leap", 0, [18]), ("second", 0, [74672]), ("week", 0, [130])],
    17: [("prn", 0, [135]), ("x", 0, [-11058]), ("t0", 0, [1105])],
    18: [("bands", 0, [3]), ("band", 0, [7]), ("iodi", 0, [3])],
    24: [("block", 0, [2]), ("prc", 3, [-1]), ("udrei", 3, [5])],
    26: [("band", 0, [7]), ("block", 0, [0]), ("slots", 11, [8 << 4 | 14, 9 << 4 | 14])],
    27: [
        *((name, 0, [value]) for name, value in {"lat1": 72, "lon1": -40, "lat2": 20, "lon2": 40}.items()),
        *((name, 0, [value]) for name, value in {"inside": 0, "outside": 15, "regions": 1, "rectangle": 1}.items()),
    ],
    28: [
        ("slot", 0, [8]),
        ("scale", 0, [1]),
        ("diagonal", 0, [276, 321, 263, 16]),
        ("upper", 0, [-57, 38, -156, -52, 287, -120]),
    ],
}
NOVATEL = bytes.fromhex(
    "AA44121CCD0300003000000000B4AF06E03D2F17 0000000000000000000000007800000002000000"
    "C6090000000044000003FE3FEBFF8000003FF400 0003B97B9563BBBB80000000000000000AE41115"
)


@pytest.mark.parametrize("kind", FRAMES)
def test_a_recorded_frame_has_its_known_values_and_is_encoded_bit_for_bit(kind):
    fields = MESSAGES[kind].fields()
    for name, first, values in KNOWN.get(kind, ()):
        assert fields[name][first : first + len(values)] == values, name
    position = ("53", "9A", "C6").index(FRAMES[kind][:2])
    assert f"{Message.of(kind, **fields).frame(position) << 6:064X}" == FRAMES[kind]


def test_recorded_long_term_corrections_have_their_known_values():
    with_rates, without = (MESSAGES[kind].fields()["halves"][0] for kind in (25, 24))
    known = {"slot": [1], "iode": [77], "orbit": [46, 0, 51], "clock": [-28], "orbit_rate": [-3, -1, -2]}
    assert half_fields(with_rates).items() >= (known | {"clock_rate": [1], "t0": [4405]}).items()
    known = {"slot": [22, 6], "iode": [180, 98], "orbit": [-5, -10, -14, -10, -1, 41], "clock": [1, -1]}
    assert half_fields(without).items() >= known.items()
    assert [HALF_LAYOUTS[code].encode(half_fields(half)) for code, half in enumerate((without, with_rates))] == [
        without,
        with_rates,
    ]


def test_a_recorded_covariance_gives_its_known_factor():
    fields = MESSAGES[28].fields()
    codes = np.array([[fields["scale"][0], *fields["diagonal"][:4], *fields["upper"][:6]]])
    assert np.linalg.norm(shape_matrices(codes)[0] @ [0.6, -0.8, 0, 1]) == pytest.approx(8.5273, abs=1e-4)
    assert (shape_codes(shape_matrices(codes)) == codes).all()


def test_the_fields_of_type_10_are_at_the_standards_offsets():
    offsets = {"b_rrc": 14, "c_ltc_lsb": 24, "c_ltc_v1": 34, "i_ltc_v1": 44, "c_ltc_v0": 53, "i_ltc_v0": 63}
    offsets |= {"c_geo_lsb": 72, "c_geo_v": 82, "i_geo": 92, "c_er": 101, "step": 107, "interval": 117, "ramp": 126}
    offsets |= {"rss_udre": 136, "rss": 137, "c_covariance": 138}
    for name, after in zip(offsets, [*list(offsets.values())[1:], 145], strict=True):
        assert Message.of(10, **{name: 1}).data == 1 << 226 - after, name
    assert degradation_message(Degradation(root_sum_square=True)).fields()["rss_udre"] == [0]
    rule = SatelliteDegradation.of(MESSAGES[10].fields())
    assert (rule.b_rrc_m, rule.c_ltc_lsb_m, rule.c_ltc_v1_m_s, rule.i_ltc_v1_s) == pytest.approx(
        (0.108, 0.076, 0.0038, 256)
    )


def test_any_bits_decode_and_a_value_that_does_not_fit_is_refused():
    generator = random.Random(0)
    assert set(LAYOUTS) == set(MessageType) and Message(62, 1).fields() == {}
    for kind in LAYOUTS:
        for _ in range(20):
            fields = Message(kind, generator.getrandbits(212)).fields()
            assert Message.of(kind, **fields).fields() == fields
    for values in ({"prc": 2048}, {"prc": -2049}, {"udrei": -1}, {"udrei": [0] * 14}, {"band": 1}):
        with pytest.raises(ValueError, match=next(iter(values))):
            Message.of(2, **values)


def test_a_udre_is_rounded_up():
    metres = [0.75, 1, 1.25, 1.75, 2.25, 3, 3.75, 4.5, 5.25, 6, 7.5, 15, 50, 150]
    np.testing.assert_allclose(3.29 * UDRE_SIGMA_M[:14], metres, rtol=1e-3)
    assert udrei_covering(np.array([0, 0.228, 0.229, 45.5, 45.6, np.nan])).tolist() == [0, 0, 1, 13, 14, 14]


def test_a_streams_line_depends_only_on_its_second():
    frames = [(1e9 + second, MESSAGES[63]) for second in range(100)]
    assert stream_ems_text(frames[:7]) + stream_ems_text(frames[7:]) == stream_ems_text(frames) == ems_text(frames)
    assert stream_ems_text(frames[1:2], 131) == f"131 11 09 14 01 46 41 63 {FRAMES[63]}\n"


def test_a_rawsbasframe_is_that_which_rtkrcv_took():
    prn, (gps_s, message) = parse_rawsbasframe(NOVATEL)
    assert (prn, message.kind, divmod(gps_s, WEEK_S)) == (120, 2, (1711, 388_972))
    ours = rawsbasframe(gps_s, message, prn)
    assert (ours[:40], ours[41:76]) == (NOVATEL[:40], NOVATEL[41:76])  # our preamble follows from the second
    assert ours[40] == 0x53 and parse_rawsbasframe(ours) == (prn, (gps_s, message))


def test_rawsbasframes_are_found_among_noise_and_damage_however_they_are_cut():
    generator, sent, data = random.Random(0), [], b""
    for second in range(300):
        frame = 1e9 + second, Message(generator.randrange(64), generator.getrandbits(212))
        record = bytearray(rawsbasframe(*frame, 133))
        if second % 3:
            sent.append((133, frame))
        else:
            record[generator.randrange(80)] ^= generator.randrange(1, 256)
            with pytest.raises(InputError):
                parse_rawsbasframe(bytes(record))
        data += generator.randbytes(generator.randrange(9)) + NOVATEL[: generator.randrange(30)] + record
    finder, cuts = RawSbasFrames(), sorted([0, len(data), *generator.sample(range(len(data)), 900)])
    assert [one for first, after in itertools.pairwise(cuts) for one in finder.feed(data[first:after])] == sent
    with pytest.raises(InputError, match="impossible PRN"):
        parse_rawsbasframe(rawsbasframe(1e9, MESSAGES[2], 7))


def test_a_sisnet_reply_is_compressed_and_summed_as_esas_are():
    line = sisnet_reply(1170 * WEEK_S + 560_888, MESSAGES[63])
    assert line == b"*MSG,1170,560888,9AFC0/341C877740*CA\r\n"
    assert parse_sisnet_reply(line, near_gps_s=1.3e9) == (2194 * WEEK_S + 560_888, MESSAGES[63])
    for second, message in enumerate(MESSAGES.values()):
        line = sisnet_reply(1e9 + second, message, SisnetCommand.GETMSG)
        assert line.startswith(b"*GETMSG,") and parse_sisnet_reply(line) == (1e9 + second, message)
    assert b"307F|7C0/18890/12F" in sisnet_reply(1, MESSAGES[1])
    assert SisnetRefusal.ACCESS_DENIED.reply == b"*ERR,2,Access Denied\r\n"


@pytest.mark.parametrize(
    ("line", "meaning"),
    [
        (b"AUTH,ada,se cret\r\n", SisnetRequest(SisnetCommand.AUTH, "ada", "se cret")),
        (b"AUTH,ada,secret,q\n", SisnetRequest(SisnetCommand.AUTH, "ada", "secret", quick_start=True)),
        (b"GETMSG,26,30\r\n", SisnetRequest(SisnetCommand.GETMSG, kind=26, occurrence=30)),
        (b"MSG\r\n", SisnetRequest(SisnetCommand.MSG)),
        (b"START\n", SisnetRequest(SisnetCommand.START)),
        (b"stop", SisnetRequest(SisnetCommand.STOP)),
    ],
)
def test_sisnet_requests_are_understood(line, meaning):
    assert parse_sisnet_request(line) == meaning and "cret" not in repr(meaning)


@pytest.mark.parametrize(
    "line",
    [b"", b"AUTH,secret", b"AUTH,a,secret,x", b"MSG,1", b"GETMSG,64,1", b"GETMSG,1,0", b"GETMSG,1,31", b"GETMSG,-1,1",
     b"GETMSG,\xb2,1", b"AUTH,a,secret\0", b"MSG\r\nMSG\r\n", b"AUTH,a," + 42 * b"secret"],
)  # fmt: skip
def test_other_sisnet_lines_are_refused_without_being_repeated(line):
    with pytest.raises(InputError) as refusal:
        parse_sisnet_request(line)
    assert "secret" not in str(refusal.value)


def test_damaged_sisnet_lines_are_refused_or_harmless():
    generator, reply, refused = random.Random(0), sisnet_reply(1e9, MESSAGES[1]), 0
    for parse, whole in [
        (parse_sisnet_reply, reply),
        (parse_sisnet_request, b"GETMSG,26,1"),
        (parse_sisnet_request, b"AUTH,a,b,q"),
    ] * 1000:
        at, noise = (
            generator.randrange(len(whole)),
            generator.choices(b"0F9|/*,\r\n \xff-q", k=generator.choice([0, 1, 2, 400])),
        )
        try:
            parsed = parse(whole[:at] + bytes(noise) + whole[at + generator.randrange(3) :])
        except InputError:
            refused += 1
        else:
            assert (
                parsed[1] == MESSAGES[1]
                if parse is parse_sisnet_reply
                else parsed.kind < 64 and parsed.occurrence <= 30
            )
    assert 2000 < refused < 3000
