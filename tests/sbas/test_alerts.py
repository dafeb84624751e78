"""Alerts, withdrawal, time-outs and handover: what receivers hold six seconds later, whatever they have lost."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.formats.sbas.broadcast import Broadcaster, withdrawn_message
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.logs import stream_ems_text
from ionocast.formats.sbas.receiver import LogReceiver
from ionocast.formats.sbas.stream import stream_messages
from ionocast.sbas.grid import Status
from ionocast.user.interpolation import point_variances_m2
from ionocast.user.sbas_fast import UnusableSatelliteError
from ionocast.user.sbas_receiver import StreamReceiver
from tests.support.sbas_audit import StreamAudit
from tests.support.sbas_products import START, KnownSky, box_grid, grids, in_order, revised, time_of
from tests.support.updates import make_alert

SKY = KnownSky(1800)
CORRECTIONS = SKY.corrections(0, 1800, everywhere=True)
GRID = box_grid(0)


def run(products, first_s, last_s, broadcaster=None):
    """The frames that end after `first_s`, up to `last_s`. Of earlier products, all are taken at the start."""
    broadcaster, waiting, frames = broadcaster or Broadcaster(), in_order(products)[::-1], []
    for gps_s in range(START + first_s + 1, START + last_s + 1):
        while waiting and time_of(waiting[-1]) < gps_s:
            broadcaster.take(waiting.pop())
        frames.append((gps_s, broadcaster.message(gps_s)))
    return frames


def hearing(frames, until_s, lost=()):
    receiver = StreamReceiver()
    for gps_s, message in frames:
        if gps_s <= START + until_s and gps_s - START not in lost:
            receiver.hear(gps_s, message)
    return receiver


def udrei(receiver, sat, after_s):
    """None if the satellite may not be used in an approach."""
    try:
        return receiver.satellites.correction(sat, START + after_s, range(256), 0, 0).udrei
    except UnusableSatelliteError:
        return None


def offered(receiver, after_s):
    return sum(udrei(receiver, sat, after_s) is not None for sat in range(101, 133))


def between(frames, first_s, last_s):
    return [message for gps_s, message in frames if first_s < gps_s - START <= last_s]


@pytest.mark.parametrize("at_s", range(100, 106))
def test_an_alert_on_one_block_goes_four_times_in_a_row_within_six_seconds(at_s):
    alert = make_alert(GRID, START + at_s, points=(60, 61), givei=7)
    frames = run([GRID, alert, *CORRECTIONS], 0, 125)
    first, *_ = next_six = between(frames, at_s, at_s + 6)
    copies = next_six[first.kind == 6 :][:4]
    assert len(set(copies)) == 1 and [slot & 15 for slot in copies[0].fields()["slots"]].count(7) == 2
    assert offered(hearing(frames, at_s + 6), at_s + 6) == 32
    StreamAudit(stream_ems_text(frames))


def worse(kind):
    points = np.arange(0, 182, 30)
    if kind == "many blocks":
        return [make_alert(GRID, START + 100, points=points)]
    if kind == "do not use":
        return [make_alert(GRID, START + 100, points=points[:2], givei=5, do_not_use=True)]
    if kind == "with a satellite":
        return [make_alert(GRID, START + 100), revised(CORRECTIONS[3], 105, 10, status=Status.DO_NOT_USE)]
    if kind == "sharp update":
        return [box_grid(100, givei=np.where(np.arange(182) % 60, 5, 12))]
    if kind == "moved delays":
        return [box_grid(100, delay_code=np.where(np.arange(182) % 60, 16, 40))]
    return [box_grid(100, west=-80, givei=np.where(np.arange(154) % 60, 5, 12))]


@pytest.mark.parametrize(
    "kind", ["many blocks", "do not use", "with a satellite", "sharp update", "moved delays", "new mask"]
)
def test_what_cannot_go_four_times_in_six_seconds_stops_approaches_until_it_has(kind):
    products = worse(kind)
    grid = getattr(products[0], "grid", products[0])
    frames = run([GRID, *products, *CORRECTIONS], 0, 290)
    assert offered(hearing(frames, 100), 100) == 32
    for lost in ((), (101, 102, 103), (102, 103, 104)):
        assert offered(hearing(frames, 106, lost), 106) == 0
    audit = StreamAudit(stream_ems_text(frames)) if kind != "new mask" else None
    again_s = next(s - START for s, m in frames if s > START + 100 and m.kind == 6 and min(m.fields()["udrei"]) < 12)
    receiver = hearing(frames, again_s)
    held, changed = receiver.delays.grid(START + again_s), (grid.givei != 5) | (grid.delay_code != 16)
    assert (held.givei[changed] >= grid.givei[changed]).all() and (held.delay_code == grid.delay_code)[changed].all()
    assert offered(receiver, again_s) >= 31 and again_s < 240
    if audit:
        repeats = [sum(100 < at_s - START < again_s for at_s, _ in sent) for sent in audit.blocks.values()]
        assert sum(count >= 4 for count in repeats) == len(set(np.flatnonzero(changed) // 15))


def test_an_ordinary_update_is_no_alert_and_its_higher_bounds_go_first():
    givei = np.where(np.arange(182) == 181, 6, 5)
    frames = run([GRID, box_grid(300, givei=givei, delay_code=17), *CORRECTIONS], 0, 340)
    assert not any(is_alert for _, is_alert, _ in StreamAudit(stream_ems_text(frames)).integrity)
    assert 17 << 4 | 6 in next(m for m in between(frames, 300, 340) if m.kind == 26).fields()["slots"]


@pytest.mark.parametrize(
    ("change", "least"), [({"status": Status.DO_NOT_USE}, 15), ({"status": Status.NOT_MONITORED}, 14), ({"gain": 2}, 3)]
)
def test_an_alert_on_a_satellite_goes_four_times_at_once(change, least):
    frames = run([GRID, *CORRECTIONS, revised(CORRECTIONS[4], 120, 7, **change)], 0, 140)
    alerts = [message.fields() for message in between(frames, 127, 131) if message.kind == 6]
    assert [(one["iodf"], one["udrei"][19] >= least) for one in alerts] == [([3] * 4, True)] * 4
    assert udrei(hearing(frames, 127), 120, 127) < 3
    receiver = hearing(frames, 131, lost=(128, 129, 130))
    assert (udrei(receiver, 120, 131) or 99) >= least and offered(receiver, 131) >= 31
    assert next(m for m in between(frames, 131, 135) if m.kind == 3).fields()["udrei"][6] >= least  # for RTKLIB


def test_inputs_time_out_by_themselves_and_do_not_use_stays():
    last = revised(CORRECTIONS[2], 107, 1, status=Status.DO_NOT_USE)
    frames = run([GRID, *CORRECTIONS[:3], last], 0, 700)
    assert [offered(hearing(frames, after_s), after_s) for after_s in (145, 150)] == [31, 0]
    assert next(m for m in between(frames, 690, 700) if m.kind == 6).fields()["udrei"][5:8] == [14, 15, 14]
    log = LogReceiver(frames)
    assert log.grid_at(START + 590).usable.all() and not log.grid_at(START + 630).usable.any()
    frames = run([GRID, *CORRECTIONS], 0, 601)
    assert [offered(hearing(frames, after_s), after_s) for after_s in (595, 600)] == [32, 0]


def test_a_late_or_weaker_product_does_not_undo_an_alert():
    broadcaster, alert = Broadcaster(), make_alert(GRID, START + 100)
    frames = run(
        [GRID, alert, *CORRECTIONS[:4], revised(CORRECTIONS[3], 120, 5, status=Status.DO_NOT_USE)], 0, 110, broadcaster
    )
    frames += run([GRID, box_grid(-300), CORRECTIONS[3], CORRECTIONS[2]], 110, 160, broadcaster)
    receiver = hearing(frames, 160)
    assert udrei(receiver, 120, 160) is None and (receiver.delays.grid(START + 160).givei == alert.grid.givei).all()


def test_a_block_is_never_held_with_a_lower_bound_than_its_grid_asks_at_that_age():
    """The second grid is missed, so blocks of the first are sent at every age. The third has a smaller step."""
    series = [box_grid(0, west=-180, east=-10, south=-55, north=55, step_m=0.5)]
    series.append(
        replace(
            box_grid(590, west=-180, east=-10, south=-55, north=55, step_m=0.05), delay_code=series[0].delay_code + 1
        )
    )
    log, checked = LogReceiver(run([*series, *CORRECTIONS], 0, 700)), 0
    for gps_s in range(START + 200, START + 601, 4):
        held = log.grid_at(gps_s)
        old = held.delay_code == 16
        assert (point_variances_m2(held, gps_s + 1)[old] >= point_variances_m2(series[0], gps_s)[old] - 1e-9).all()
        checked += old.sum()
    assert checked > 70_000 and log.grid_at(START + 700).degradation.step_m == 0.5


def test_points_that_leave_the_mask_are_withdrawn_under_the_old_issue_first():
    frames = run([GRID, box_grid(300, west=-80, iodi=0)], 0, 420)
    StreamAudit(stream_ems_text(frames))
    first_s = next(s for s, m in frames if m.kind == 18 and m.fields()["iodi"] == [1])
    held = LogReceiver(frames).grid_at(first_s - 1)
    assert (held.usable == (held.lon_deg >= -80)).all()
    log = LogReceiver(frames)
    assert {log.grid_at(gps_s).usable.sum() for gps_s in range(first_s, START + 420)} == {154}


def test_any_six_seconds_of_withdrawal_hold_four_of_type_0_and_offer_no_satellite():
    for first_s in range(6):
        messages = [withdrawn_message(START + first_s + second) for second in range(6)]
        assert sorted(message.kind for message in messages) == [0, 0, 0, 0, 3, 4]
        assert all(message.fields()["udrei"] == [14] * 13 for message in messages)


@pytest.mark.parametrize("by", ["broadcaster", "replicas"])
def test_a_withdrawal_stops_receivers_and_they_start_again_soon_after_their_minute(by):
    broadcaster, products = Broadcaster(), [*grids(0, 600), *CORRECTIONS]
    frames = run(products, 0, 150, broadcaster)
    if by == "broadcaster":
        broadcaster.withdraw()
        frames += run([], 150, 170, broadcaster)
    else:
        frames += [(gps_s, withdrawn_message(gps_s)) for gps_s in range(START + 151, START + 171)]
    assert between(frames, 150, 170) == [withdrawn_message(START + second) for second in range(151, 171)]
    frames += run(products, 170, 330, broadcaster)
    for after_s, count in ((150, 32), (153, 0), (225, 0), (330, 32)):
        receiver = hearing(frames, after_s)
        grid = receiver.delays.grid(START + after_s)
        assert (offered(receiver, after_s), grid.usable.sum() if grid else 0) == (count, 182 * bool(count))


def test_the_shortest_withdrawal_is_still_sent():
    broadcaster = Broadcaster()
    broadcaster.withdraw()
    assert [message.kind for _, message in run([GRID], 0, 12, broadcaster)].count(0) == 4


def handed_over(before, after, at_s, last_s):
    frames, successor = run(before, 0, at_s), Broadcaster()
    successor.resume(frames)
    return frames + run(after, at_s, last_s, successor)


def test_a_successor_keeps_the_issues_of_data_and_the_service():
    series = [box_grid(0, iodi=2), box_grid(300, iodi=0, delay_code=17)]
    frames = handed_over([series[0], *CORRECTIONS], [*series, *CORRECTIONS], 200, 500)
    audit = StreamAudit(stream_ems_text(frames))
    assert audit.iodis == [2]
    assert max(max(udreis[:32]) for gps_s, _, udreis in audit.integrity if gps_s > START + 100) <= 3


def test_a_successor_withholds_a_satellite_while_receivers_may_hold_an_ephemeris_that_it_does_not_know():
    audit = StreamAudit(stream_ems_text(handed_over(CORRECTIONS, CORRECTIONS[26:], 790, 1200)))
    changed_gps_s = audit.issues[1][1][0]
    withheld_s = [gps_s for gps_s, _, udreis in audit.integrity if gps_s > START + 790 and udreis[0] == 14]
    assert withheld_s[0] == START + 791 and 240 < withheld_s[-1] - changed_gps_s < 420
    assert all(udreis[31] < 4 for gps_s, _, udreis in audit.integrity if gps_s > START + 100)


def test_a_successor_finishes_an_alert_and_withdraws_a_grid_that_it_is_not_given():
    alert = make_alert(GRID, START + 100, givei=6)
    frames = handed_over([GRID, alert], [alert.grid], 102, 108)
    assert sum(m.kind == 26 and 16 << 4 | 6 in m.fields()["slots"] for m in between(frames, 102, 108)) >= 4
    assert not LogReceiver(handed_over([GRID], [], 100, 130)).grid_at(START + 130).usable.any()


def test_rows_that_cannot_be_carried_or_bounded_are_not_monitored():
    table = CORRECTIONS[0].table[np.arange(32)]
    table.clock_m[0], table.covariance_m2[1], table.covariance_m2[2], table.orbit_m[3] = (
        np.nan,
        -np.eye(4),
        np.inf,
        1e30,
    )
    table.covariance_m2[4], table.clock_m[5], table.orbit_m[6, 0] = 0, 200, 40
    table.sat[31] = 301
    frames = list(
        stream_messages([replace(CORRECTIONS[0], table=table), replace(CORRECTIONS[0], table=table, gps_s=START + 50)])
    )
    udreis = [m for _, m in frames if m.kind == 6][-1].fields()["udrei"]
    assert udreis[:4] + udreis[31:32] == [14] * 5 and max(udreis[4:6]) < 4 < udreis[6]
    assert all(Message.from_frame(message.frame()) == message for _, message in frames)
