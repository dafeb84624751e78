"""SBAS frames and logs, against recorded broadcasts and RTKLIB."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import integers

from ionocast.files.reading import read_sbas_log
from ionocast.formats.bits import crc24q
from ionocast.formats.sbas.frames import DELAYS, MASK, Message, grid_messages
from ionocast.formats.sbas.logs import ems_text, sbs_text, stamped_messages
from ionocast.formats.sbas.receiver import LogReceiver
from ionocast.gnss.time import WEEK_S
from ionocast.sbas.cells import NONE, mask_of
from ionocast.sbas.give import GIVE_M, GIVE_VARIANCE_M2, Degradation, givei_covering
from ionocast.sbas.points import BANDS, band_places, place_number, select_points
from ionocast.user.interpolation import Outcome, correct_rays
from tests.support.grids import random_grid, random_rays
from tests.support.needs import shared_data
from tests.support.rtklib_calls import SbasReceiver
from tests.support.updates import make_alert, make_grid

# MSAS, PRN 129, January 2011
MSAS_MASK = 0x9A48DF0000000000FC0000FFC0007FF0003FFC001FFC0007FF8003FF8A2A1280 >> 6
MSAS_DELAYS = 0x9A69C01BE0AF04F827C15E07F0BF857C1FE0AF057823813C02F01FE01BD11C00 >> 6
MSAS_DEGRADATION = 0xC628360984C80130644DC53800C724B000000000000000000000000032C21380 >> 6


def same_content(heard, grid):
    names = "iodi", "band", "lat_deg", "lon_deg", "delay_code", "givei"
    return all(np.array_equal(getattr(heard, name), getattr(grid, name)) for name in names)


def test_the_crc_has_its_check_value():
    assert crc24q(b"123456789") == 0xCDE703


def test_recorded_frames_decode_to_their_known_values():
    mask, delays = Message.from_frame(MSAS_MASK), Message.from_frame(MSAS_DELAYS).fields()
    assert [mask.fields()[name] for name in ("bands", "band", "iodi")] == [[3], [7], [3]]
    lat_deg, lon_deg = mask.masked_places()
    assert len(lat_deg) == 73
    assert lat_deg[:15].tolist() == [*range(10, 40, 5), *range(5, 50, 5)]
    assert lon_deg[:15].tolist() == [105] * 6 + [110] * 9
    assert (delays["band"], delays["block"], delays["iodi"]) == ([7], [0], [3])
    assert [slot >> 4 for slot in delays["slots"]] == [13, 10, 9, 9, 10, 7, 23, 21, 15, 10, 10, 8, 9, 2, 3]
    assert [slot & 15 for slot in delays["slots"]] == [15] * 11 + [14, 14, 15, 15]
    assert Message.from_frame(MSAS_DEGRADATION).degradation() == Degradation(0.228, 300, 0, False)


@pytest.mark.parametrize(("frame", "position"), [(MSAS_MASK, 1), (MSAS_DELAYS, 1), (MSAS_DEGRADATION, 2)])
def test_recorded_frames_are_encoded_bit_for_bit(frame, position):
    message = Message.from_frame(frame)
    assert Message.of(message.kind, **message.fields()).frame(position) == frame
    for bit in range(250):
        with pytest.raises(ValueError, match="CRC"):
            Message.from_frame(frame ^ 1 << bit)


def test_the_bands_name_2040_places():
    assert [len(band_places(band)[0]) for band in range(BANDS)] == [201] * 8 + [200, 192, 192]
    named = np.concatenate([place_number(*band_places(band)) for band in range(BANDS)])
    _, lat_deg, lon_deg = select_points(lambda lat, lon: lat == lat)
    assert sorted(place_number(lat_deg, lon_deg)) == sorted(set(named))
    assert len(lat_deg) == 2040


def test_a_bound_is_rounded_up():
    assert givei_covering(np.array([0, 0.3, 0.301, 3.01, 45, 45.1, np.nan])).tolist() == [0, 0, 1, 10, 14, 15, 15]
    np.testing.assert_allclose(GIVE_VARIANCE_M2, (GIVE_M / 3.29) ** 2, atol=1.1e-4)
    sent = next(grid_messages(make_grid(degradation=Degradation(0.2281, 120, 6e-6, True))))
    assert sent.degradation() == Degradation(0.229, 120, 1e-5, True)


@pytest.mark.parametrize("write", [ems_text, sbs_text])
@given(seed=integers(0, 10**6))
def test_any_grid_reaches_a_receiver_unchanged(write, seed, tmp_path_factory):
    random, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "any.log"
    share = random.uniform(0.01, 1) ** 2 + 0.01
    grid = random_grid(lambda lat, lon: random.random(len(lat)) < share, seed, codes=512, indicators=16)
    path.write_text(write(stamped_messages(grid)))
    heard = LogReceiver(read_sbas_log(path)).grid_at(grid.gps_s)
    assert same_content(heard, grid)
    assert (heard.gps_s, heard.degradation) == (grid.gps_s, grid.degradation)


@pytest.mark.parametrize(("name", "write"), [("ours.ems", ems_text), ("ours.sbs", sbs_text)])
def test_rtklib_reads_our_logs_to_our_delays(name, write, tmp_path):
    first = random_grid(lambda lat, lon: lat == lat, 1)
    second = replace(random_grid(lambda lat, lon: lon < 20, 2), gps_s=first.gps_s + 300, iodi=(first.iodi + 1) % 4)
    (tmp_path / name).write_text(write(stamped_messages(first) + stamped_messages(second)))
    receiver = SbasReceiver(tmp_path / name)
    # RTKLIB gives up on rays that cross the date line westward.
    for grid, box in ((first, (-165, -40, 180, 40)), (second, (-150, -40, -10, 40))):
        rays = random_rays(*box)
        ours = correct_rays(grid, grid.gps_s + 10, *rays.T)
        assert ours.ok.all()
        np.testing.assert_allclose(receiver.delays_m(grid.gps_s + 10, rays), ours.slant_delay_m, atol=1e-6)


def compare_with_rtklib(log, path, times_s, box):
    """RTKLIB is right in full 5-degree cells of usable points within 55 degrees. Returns how many rays were there."""
    ours, theirs, compared = LogReceiver(log), SbasReceiver(path), 0
    for gps_s in times_s:
        grid, rays = ours.grid_at(gps_s), random_rays(*box, count=100, seed=int(gps_s))
        result = correct_rays(grid, gps_s, *rays.T)
        point, _ = mask_of(grid).weights(result.pierce_lat_deg, result.pierce_lon_deg)
        fresh = grid.usable & (gps_s - grid.heard_gps_s <= 600)
        full = ((point != NONE) & fresh[point]).all(1) & (np.ptp(grid.lat_deg[point], axis=1) == 5)
        full &= abs(result.pierce_lat_deg) < 55
        np.testing.assert_allclose(result.slant_delay_m[full], theirs.delays_m(gps_s, rays[full]), atol=1e-6)
        compared += full.sum()
    return compared


def test_our_delays_equal_rtklibs_on_a_day_of_egnos():
    path = shared_data("formats/sbas/egnos_prn120_2015-03-24.ems")
    log = read_sbas_log(path)
    assert [sum(message.kind == kind for _, message in log) for kind in (MASK, DELAYS)] == [2293, 10_115]
    grid = LogReceiver(log).grid_at(log[5000][0])
    assert (len(grid.band), set(grid.band)) == (287, {3, 4, 5, 6, 9})
    assert compare_with_rtklib(log, path, np.arange(log[0][0] + 900, log[-1][0], 1800), (-10, 35, 25, 55)) > 3000


def test_our_delays_equal_rtklibs_on_waas(tmp_path):
    """The recording is 349 s long and lacks preambles. It is heard twice, so that each delay comes after its mask."""
    rows = [line.split() for line in shared_data("formats/sbas/waas_prn131_2019-03-18.txt").read_text().splitlines()]
    heard = [
        (int(week) * WEEK_S + float(tow) // 1, Message(int(kind), int(bits, 16) >> 4))
        for week, tow, _, kind, bits in rows
    ]
    (tmp_path / "waas.ems").write_text(
        ems_text([(gps_s + lag_s, message) for lag_s in (0, 350) for gps_s, message in heard])
    )
    log = read_sbas_log(tmp_path / "waas.ems")
    grid = LogReceiver(log).grid_at(log[-1][0])
    assert (len(grid.band), set(grid.band), np.nanmax(grid.delay_m)) == (306, {0, 1, 2, 3, 9}, 2.875)
    assert compare_with_rtklib(log, tmp_path / "waas.ems", log[-1][0] + np.arange(3), (-120, 28, -75, 48)) > 250


def test_an_alert_sends_only_its_blocks_and_restarts_their_time_out():
    grid = make_grid()
    alert = make_alert(grid, grid.gps_s + 120, points=(60, 61), do_not_use=True)
    sent = stamped_messages(alert)
    assert [(gps_s, message.kind) for gps_s, message in sent] == [(alert.gps_s, DELAYS)]
    receiver = LogReceiver(stamped_messages(grid) + sent)
    assert same_content(receiver.grid_at(alert.gps_s), alert.grid)
    assert same_content(receiver.grid_at(alert.gps_s - 1), grid)
    assert (receiver.grid_at(grid.gps_s + 700).heard_gps_s == alert.gps_s).sum() == 15
    assert receiver.grid_at(alert.gps_s + 601) is None


def test_delays_time_out_and_need_a_fresh_mask_of_their_own_iodi():
    grid, later = make_grid(), make_grid(4, givei=9)
    receiver = LogReceiver(stamped_messages(grid))
    assert [receiver.grid_at(grid.gps_s + age_s) is not None for age_s in (-1, 0, 600, 601, 0)] == [0, 1, 1, 0, 1]
    for iodi, served in ((0, [True, False]), (1, [False, False])):
        delays = [row for row in stamped_messages(replace(later, iodi=iodi)) if row[1].kind == DELAYS]
        receiver = LogReceiver(stamped_messages(grid) + delays)
        assert [receiver.grid_at(grid.gps_s + age_s) is not None for age_s in (1200, 1201)] == served


def test_a_block_that_is_not_renewed_times_out_alone():
    grid, later = make_grid(), make_grid(2)
    receiver = LogReceiver(stamped_messages(grid) + stamped_messages(later)[:-2])
    gps_s = grid.gps_s + 601
    outcome = correct_rays(receiver.grid_at(gps_s), gps_s, 12, np.array([-72, -32]), 0, 90).outcome
    assert outcome.tolist() == [Outcome.OK, Outcome.NOT_MONITORED]


def test_each_new_mask_replaces_the_last_though_the_iodi_comes_round():
    grids = [
        replace(random_grid(lambda lat, lon, n=n: abs(lon - 40 * n + 100) < 50, n), gps_s=1e9 + 300 * n, iodi=n % 4)
        for n in range(7)
    ]
    receiver = LogReceiver([row for grid in grids for row in stamped_messages(grid)])
    assert all(same_content(receiver.grid_at(grid.gps_s), grid) for grid in grids + grids[::-1])


def test_message_type_0_silences_the_service_for_a_minute():
    grids = [make_grid(gps_s=1e9 + since_s) for since_s in (0, 50, 100)]
    first, *rest = map(stamped_messages, grids)
    receiver = LogReceiver([*first, (1e9 + 10, Message(0, 0)), *rest[0], *rest[1]])
    assert [receiver.grid_at(1e9 + since_s) is not None for since_s in (9, 10, 60, 100)] == [1, 0, 0, 1]


def test_damaged_lines_and_other_satellites_are_left_out_with_a_warning(tmp_path, caplog):
    first, second, third, fourth, *_ = ems_text(stamped_messages(make_grid())).splitlines(keepends=True)
    newer = fourth[:21] + ".000000 L1 00FA" + fourth[21:]
    (tmp_path / "log").write_text(first[:50] + "F" + first[51:] + second + "136" + third[3:] + newer)
    assert [message for _, message in read_sbas_log(tmp_path / "log")] == list(grid_messages(make_grid()))[1:4:2]
    assert "1 lines are damaged, the first is line 1" in caplog.text
    assert "several satellites" in caplog.text
