"""The stream's intervals and issues of data, by an audit that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.formats.sbas.broadcast import Broadcaster, mask_problem
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.logs import stream_ems_text
from ionocast.formats.sbas.stream import StreamRecorder, stream_messages
from ionocast.sbas.grid import Status
from tests.support.sbas_audit import StreamAudit
from tests.support.sbas_products import START, KnownSky, box_grid, grids, in_order, revised
from tests.support.updates import make_alert

WIDE = {"west": -145, "east": 0, "south": -50, "north": 45}  # 600 points


def audited(products, intervals_s=(), **options):
    return StreamAudit(stream_ems_text(stream_messages(products, **options)), intervals_s)


def with_alerts(series, corrections, random):
    """About one in eight grids has an alert on 1 to 40 points, and one epoch in forty has one on a satellite."""
    alerts = []
    for grid in series:
        if random.random() < 1 / 8:
            points = np.unique(random.integers(0, len(grid.band), random.choice([1, 1, 3, 40])))
            alerts.append(make_alert(grid, grid.gps_s + random.integers(1, 300), points=points))
    for product in corrections:
        if random.random() < 1 / 40:
            sat = random.choice(product.table.sat[product.table.usable])
            alerts.append(revised(product, sat, random.integers(1, 30), status=random.choice(list(Status)), gain=3))
    return in_order(series, corrections, alerts)


@pytest.mark.long
def test_a_whole_day_keeps_every_interval_and_issue_of_data():
    sky, random, series = KnownSky(86_400), np.random.default_rng(0), []
    for after_s in range(0, 86_400, 300):  # the mask moves every four hours, and the grid's own IODI says nothing
        shift = 5 * (after_s // 14_400 % 2)
        series.append(
            box_grid(after_s, **(WIDE | {"south": -50 + shift, "north": 45 + shift}), givei=7 + after_s % 7 % 2)
        )
    assert {len(grid.band) for grid in series} == {600} and not mask_problem(series[0].band)
    corrections = sky.corrections(0, 86_400)
    corrections[720:] = corrections[720::2]  # after six hours, every other epoch is missed
    audit = audited(with_alerts(series, corrections, random))
    assert sum(audit.kinds.values()) == 86_400
    assert set(audit.kinds) - {63} == {1, 2, 3, 4, 6, 7, 9, 10, 17, 18, 25, 26, 28}
    assert audit.iodis == [0, 1, 2, 3, 0, 1]
    assert sum(is_alert for _, is_alert, _ in audit.integrity) > 400
    assert np.mean([sum(udrei < 12 for udrei in udreis) for _, _, udreis in audit.integrity]) > 9

    sent_s = dict(
        zip(zip(sky.broadcast.sat - 100, sky.broadcast.iode, strict=True), sky.broadcast.sent_gps_s, strict=True)
    )
    waits_s = [at_s - 1 - sent_s[slot, iode] for slot, changes in audit.issues.items() for at_s, iode in changes]
    assert min(waits_s) >= 120 and sum(wait_s < 240 for wait_s in waits_s) > 100


def test_the_largest_mask_that_is_said_to_fit_does_so_with_every_satellite_corrected():
    box = {"west": -180, "east": 15, "south": -55, "north": 55}
    assert len(box_grid(0, **box).band) == 920 and not mask_problem(box_grid(0, **box).band)
    corrections = KnownSky(1500).corrections(0, 1500, everywhere=True)
    audit = audited(with_alerts(grids(0, 1500, **box), corrections, np.random.default_rng(2)))
    assert len(audit.blocks) == 65 and max(audit.integrity[-1][2][:32]) < 12


def test_a_mask_that_cannot_fit_is_named_and_slows_only_the_ionosphere():
    box = {"west": -180, "east": 180, "south": -90, "north": 90}
    assert "2040 points need 154 SBAS messages" in (problem := mask_problem(box_grid(0, **box).band))
    assert "up to 579 s" in problem
    products = in_order(grids(0, 1500, **box), KnownSky(1500).corrections(0, 1500, everywhere=True))
    audit = audited(products, {18: 579, 26: 579})
    assert len(audit.blocks) == 143 and audit.longest_s[26] > 300


@pytest.mark.parametrize("wait_s", [0, 120])
def test_the_old_ephemeris_is_corrected_for_two_minutes_whenever_the_product_changes(wait_s):
    sky = KnownSky(1500)
    audit = audited(sky.corrections(300, 1500, wait_s=wait_s, everywhere=True, noise_m=0))
    for slot, (_, (changed_gps_s, iode)) in audit.issues.items():
        new = sky.broadcast[sky.rows([100 + slot], START + 1500)]
        assert iode == new.iode[0] and 120 <= changed_gps_s - 1 - new.sent_gps_s[0] <= 180
    assert len(audit.issues) == 32
    assert max(max(udreis[:32]) for gps_s, _, udreis in audit.integrity if gps_s > START + 400) <= 2


def test_a_first_ephemeris_is_not_named_for_two_minutes_either():
    audit = audited(KnownSky(900).corrections(630, 900, wait_s=0, everywhere=True))
    assert audit.issues[1][0][0] - 1 >= START + 620 + 120 > audit.issues[30][0][0]


def test_the_ionosphere_is_sent_with_no_satellites():
    audit = audited(grids(0, 900))
    assert len(audit.blocks) == 13 and not audit.kinds[25] and min(min(one[2]) for one in audit.integrity) == 14


@pytest.mark.parametrize("options", [{"test_mode": True}, {}], ids=["test mode", "research preset"])
def test_a_source_that_is_not_to_be_trusted_sends_type_0_for_type_2(options):
    audit = audited([replace(grid, bounded=bool(options)) for grid in grids(0, 300)], **options)
    assert audit.kinds[0] >= 15 and not audit.kinds[2]


def test_the_prn_is_a_setting_and_the_source_stands_over_its_service_without_ranging():
    frames = list(stream_messages(grids(0, 300), prn=133))
    assert {line[:4] for line in stream_ems_text(frames, 133).splitlines()} == {"133 "}
    navigation, almanac = (next(one.fields() for _, one in frames if one.kind == kind) for kind in (9, 17))
    assert (almanac["prn"], almanac["flags"][0], navigation["ura"]) == ([133, 0, 0], 1, [15])
    assert np.degrees(np.arctan2(almanac["y"][0], almanac["x"][0])) == pytest.approx(-60, abs=0.1)
    assert 0.08 * np.hypot(*navigation["position"][:2]) == pytest.approx(42_164e3, rel=1e-4)
    with pytest.raises(InputError, match="from 120 to 158, not 32"):
        Broadcaster(32)


def test_a_product_is_only_in_frames_that_begin_at_or_after_its_time():
    grid = box_grid(0)
    plain = list(stream_messages([grid]))
    for after_s, first_end_s in ((111, 112), (110.2, 112)):
        alerted = stream_messages([grid, make_alert(grid, START + after_s, points=[0])])
        assert next(one[0] for one, other in zip(plain, alerted, strict=True) if one != other) == START + first_end_s
    assert plain[0][0] == START + 1


def test_frames_come_as_products_do_and_a_long_gap_is_cut_short_by_a_withdrawal():
    recorder = StreamRecorder()
    assert recorder.finish() == recorder.feed(box_grid(0)) == []
    assert len(recorder.feed(box_grid(300))) == 300
    frames = recorder.feed(box_grid(300 * 10**6))
    assert len(frames) == 1206 and sum(message.kind == 0 for _, message in frames[-6:]) == 4
    assert [gps_s - START - 300 * 10**6 for gps_s, _ in recorder.finish()] == list(range(1, 301))


@pytest.mark.parametrize("jump_s", [-100_000, -40, 3, 50, 100_000])
def test_the_stream_is_whole_again_after_a_jump_in_time(jump_s):
    broadcaster = Broadcaster()
    broadcaster.take(box_grid(0))
    last = [broadcaster.message(START + second) for second in range(1, 101)][-1]
    assert broadcaster.message(START + 100) == last
    frames = []
    for second in range(100 + jump_s, 700 + jump_s):
        if (second - 100 - jump_s) % 300 == 0:
            broadcaster.take(box_grid(second, delay_code=17))
        frames.append((START + second, broadcaster.message(START + second)))
    first = next(at for at, (_, message) in enumerate(frames) if message.kind == 18)
    heard = {message.fields()["slots"][0] >> 4 for _, message in frames if message.kind == 26}
    assert first < 300 and heard == {17}
    StreamAudit(stream_ems_text((gps_s, Message(63, 0) if m.kind == 26 else m) for gps_s, m in frames))


@pytest.mark.parametrize(
    ("kind", "fault"),
    [
        (6, "waited|only"),
        (3, "waited|IODF"),
        (1, "waited"),
        (25, "waited|too soon"),
        (26, "waited"),
        (None, "no frame"),
    ],
)
def test_the_audit_notices_what_is_left_out(kind, fault, short_stream):
    lost = {at for at, (_, message) in enumerate(short_stream) if at > 120 and kind in (None, message.kind)}
    frames = [(gps_s, Message(63, 0) if at in lost else message) for at, (gps_s, message) in enumerate(short_stream)]
    with pytest.raises(AssertionError, match=fault):
        StreamAudit(stream_ems_text(frames if kind else frames[:50] + frames[51:]))


@pytest.fixture(scope="module")
def short_stream():
    return list(stream_messages(in_order(grids(0, 600), KnownSky(600).corrections(0, 600))))
