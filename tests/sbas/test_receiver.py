"""The receiver: each time-out and degradation term, positions, and real WAAS and EGNOS."""

import functools
from dataclasses import replace

import numpy as np
import pyrtklib as rtk
import pytest

import ionocast
from ionocast.errors import InputError
from ionocast.files.reading import read_sbas_log
from ionocast.formats.content import Content, FileKind
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.layouts import HALF_LAYOUTS
from ionocast.formats.sbas.logs import parse_sbas_log, stream_ems_text
from ionocast.formats.sbas.stream import stream_messages
from ionocast.gnss.geodesy import look_angles_deg
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.shell import obliquity
from ionocast.gnss.signals import L1_HZ, L1_M_PER_TECU, SPEED_OF_LIGHT_M_S
from ionocast.gnss.troposphere import mops_delay_m
from ionocast.research.comparison import compare
from ionocast.research.contestants import Delays
from ionocast.research.station_tec import TecTable
from ionocast.user.protection import LPV_200
from ionocast.user.sbas_fast import UnusableSatelliteError
from ionocast.user.sbas_navigation import CodeSmoother, SbasNavigator, navigate
from ionocast.user.sbas_receiver import StreamReceiver
from ionocast.user.sbas_satellites import HeardSatellites
from tests.support.needs import shared_data
from tests.support.rtklib_calls import doubles, gtime
from tests.support.sbas_products import START, USER_DEG, USER_M, KnownSky, grids, in_order, observations, states_m

UP = np.array([0.0, 0.0, 1.0])
SIGMA_M = 0.8315**0.5  # of UDREI 5


def fast(prc=8, iodf=0, udrei=5, iodp=0):
    return Message.of(2, iodf=iodf, iodp=iodp, prc=[0, prc], udrei=[14, udrei])


def integrity(iodf, udrei):
    return Message.of(6, iodf=iodf, udrei=[14, udrei])


def long_term(code=0, iode=7, **more):
    return Message.of(25, halves=HALF_LAYOUTS[code].encode({"velocity_code": code, "slot": 2, "iode": iode} | more))


def mask(*numbers, iodp=0):
    return Message.of(1, mask=sum(1 << 210 - number for number in numbers), iodp=iodp)


def heard(at_s, changes=(), *, ai=0, rule=(), approach=True, iodes=(7,), place=(0, 0), fresh=True):
    """G05, the mask's second. All that it needs comes by second 6; with `fresh`, so does a type 6 at `at_s`."""
    frames = {1: mask(3, 5), 2: Message.of(7, latency=2, ai=[0, ai]), 3: Message.of(10, **dict(rule))}
    frames |= {0: fast(0, 2), 4: long_term(), 6: fast()} | ({at_s: integrity(0, 5)} if fresh else {}) | dict(changes)
    receiver = HeardSatellites(approach)
    for second in range(at_s + 1):
        if message := frames.get(second, Message(63, 0)):
            receiver.hear(START + second, message)
    try:
        return receiver.correction(105, START + at_s, iodes, *place)
    except UnusableSatelliteError as error:
        return str(error)


def renewing(last_s, *but):
    """Every message again just before a time, apart from some types."""
    again = (
        mask(3, 5),
        Message.of(7),
        Message.of(10),
        long_term(),
        Message.of(28, slot=2, diagonal=[32] * 4),
        fast(),
        fast(),
    )
    return {last_s - 7 + at: one for at, one in enumerate(again) if one.kind not in but}


@pytest.mark.parametrize(
    ("kind", "approach_s", "other_s", "reason"),
    [(1, 601, 601, "no mask"), (7, 242, 362, "type 7"), (10, 243, 363, "type 10"), (25, 244, 364, "long-term"),
     (28, 245, 365, "covariance"), (2, 126, 186, "fast correction has timed out")],
)  # fmt: skip
def test_each_item_serves_until_its_time_out(kind, approach_s, other_s, reason):
    first = {5: Message.of(28, slot=2, diagonal=[32] * 4)}
    for last_s, approach in ((approach_s, True), (other_s, False)):
        assert heard(last_s, first | renewing(last_s, kind), approach=approach).udrei == 5
        assert reason in heard(last_s + 1, first | renewing(last_s, kind), approach=approach)


def test_a_udrei_times_out_and_four_lost_frames_void_it():
    assert heard(18, fresh=False).udrei == heard(24, fresh=False, approach=False).udrei == 5
    assert heard(19, fresh=False) == heard(25, fresh=False, approach=False) == "its UDREI has timed out"
    assert heard(12, dict.fromkeys((8, 9, 10))).udrei == 5
    assert heard(12, dict.fromkeys((7, 8, 9, 10))) == "it has no fast correction"
    assert heard(12, dict.fromkeys(range(7, 13))) == "the stream is silent"


def test_type_6_counts_for_its_own_issue_or_in_an_alert():
    assert [heard(9, {9: integrity(iodf, 8)}).udrei for iodf in range(4)] == [8, 5, 5, 8]
    assert "too high" in heard(9, {9: integrity(3, 12)}) and heard(9, {9: integrity(3, 12)}, approach=False).udrei == 12
    assert heard(9, {8: integrity(3, 15)}) == "do not use" and heard(9, {8: integrity(0, 14)}) == "not monitored"
    assert "only one" in heard(10, {8: integrity(3, 14), 9: fast()})
    assert heard(11, {8: integrity(3, 14), 9: fast(iodf=2), 10: fast()}).udrei == 5


def test_a_fast_correction_has_a_rate_and_degrades():
    rule = {"b_rrc": 50}
    still, moving = heard(10, fresh=False), heard(10, ai=15, rule=rule, fresh=False)
    assert (still.clock_m, still.sigma_m(UP)) == pytest.approx((1, SIGMA_M))
    assert (moving.clock_m, moving.sigma_m(UP)) == pytest.approx((1 + 5 / 6, SIGMA_M + 0.0058 * (5 + 2) ** 2 / 2))
    skipped = heard(10, {6: fast(iodf=1)}, ai=15, rule=rule, fresh=False)
    assert skipped.losses_m[1] == pytest.approx((0.0058 * 12 / 4 + 0.1 / 6) * 5)
    alert = heard(10, {7: fast(16, iodf=3)}, ai=15, rule=rule, fresh=False)
    assert (alert.clock_m, alert.losses_m[1]) == pytest.approx((2 + 2 / 7 * 4, (0.0058 / 2 + 0.1 / 7) * 4))
    assert heard(10, ai=15).losses_m[0] == pytest.approx(0.0058 * 3**2 / 2)
    assert heard(10, {10: integrity(3, 5)}, ai=15).losses_m[0] == pytest.approx(0.0058 * 7**2 / 2)
    assert "rate has timed out" in heard(20, {19: fast(iodf=1)}, ai=15, fresh=False)
    assert "rate has timed out" in heard(16, {7: fast(iodf=1)}, ai=15, fresh=False)
    squared = heard(10, ai=15, rule={"rss_udre": 1}, fresh=False)
    assert squared.sigma_m(UP) == pytest.approx(np.hypot(SIGMA_M, 0.0058 * 7**2 / 2))


def test_a_long_term_correction_degrades_and_needs_its_ephemeris():
    rule = {"c_ltc_v0": 150, "i_ltc_v0": 20, "c_ltc_lsb": 50, "c_ltc_v1": 100, "i_ltc_v1": 30, "c_er": 6}
    assert [heard(at_s, rule=rule).losses_m[2] for at_s in (22, 23, 43)] == pytest.approx([0, 0.3, 0.6])
    moving = {4: long_term(1, orbit=[8, 0, 0], orbit_rate=[64, 0, 0], clock_rate=-100, t0=1)}
    assert [heard(at_s, moving, rule=rule).losses_m[2] for at_s in (10, 30, 56)] == pytest.approx([0.13, 0, 0.15])
    late = heard(48, moving)
    assert (late.orbit_m[0], late.clock_m) == pytest.approx((2, 1 - 3200 * 2**-39 * SPEED_OF_LIGHT_M_S))
    assert [heard(at_s, rule=rule, approach=False, fresh=False).losses_m[3] for at_s in (18, 19)] == [0, 3]
    newer = {7: long_term(iode=8), 8: long_term(iode=8)}
    assert [heard(9, newer, iodes=iodes).iode for iodes in ((7,), (7, 8))] == [7, 8]
    assert heard(9, newer, iodes=(6,)) == "its ephemeris is not at hand"


def test_udre_is_scaled_by_type_27_or_28_but_not_by_both():
    def regions(number, count, priority, inside, lat2, lon2, rectangle=1, iods=0):
        place = {"lat1": 0, "lon1": 170, "lat2": lat2, "lon2": lon2, "rectangle": rectangle, "regions": 1}
        return Message.of(
            27,
            iods=iods,
            messages_less_1=count - 1,
            number_less_1=number,
            priority=priority,
            inside=inside,
            outside=15,
            **place,
        )

    wide, triangle = regions(0, 2, 0, 4, 40, -150), regions(1, 2, 1, 5, 20, -170, rectangle=0)
    factors = [heard(9, {7: wide, 8: triangle}, place=place).factor for place in ((5, -175), (15, 175), (30, 0))]
    assert factors == [3, 2, 100] and "no whole set" in heard(9, {7: wide})
    changing = {5: wide, 7: triangle, 8: regions(0, 2, 0, 6, 10, -160, iods=1)}
    assert heard(9, changing, place=(5, -175)).factor == 4
    shape = Message.of(28, slot=2, scale=4, diagonal=[1, 1, 6, 8])
    assert heard(9, {7: shape}, rule={"c_covariance": 4}).sigma_m(UP) == pytest.approx(5.2 * SIGMA_M)
    assert heard(9, {5: shape, 7: wide, 8: triangle}).sigma_m(UP) == pytest.approx(SIGMA_M)


def test_data_are_read_by_the_mask_of_their_own_issue():
    moved = {
        7: mask(1, 2, 5, iodp=1),
        8: Message.of(2, iodp=1, prc=[0, 99, 24]),
        9: Message.of(2, iodp=1, prc=[0, 99, 24]),
    }
    assert heard(7, moved, fresh=False).clock_m == 1 and heard(9, moved).clock_m == 3
    assert heard(9, {8: fast(80, iodp=2)}, fresh=False).clock_m == 1
    assert heard(9, {7: mask(5, 9)}) == "it has no fast correction"
    mixed = Message.of(
        24, prc=[0, 16], udrei=[14, 6], iodf=1, halves=long_term(clock=0, orbit=[0, 4]).fields()["halves"][0]
    )
    assert ((one := heard(9, {9: mixed})).clock_m, one.udrei, one.orbit_m[1]) == (2, 6, 0.5)


SKY = KnownSky(1200)


def measured(epochs_s):
    """Noise-free code and carrier under 2 m of vertical delay, with a receiver clock that is 1 km off."""
    sat, gps_s = np.tile(np.arange(101, 133), len(epochs_s)), epochs_s.repeat(32)
    records, flight_s = SKY.true[SKY.rows(sat, gps_s)], 0.07
    for _ in range(3):
        state_m = states_m(records, gps_s - flight_s - 1e3 / SPEED_OF_LIGHT_M_S)
        flight_s = flight_range_m(state_m[:, :3], USER_M) / SPEED_OF_LIGHT_M_S
    elevation_deg = look_angles_deg(USER_M, state_m[:, :3])[1]
    range_m = SPEED_OF_LIGHT_M_S * flight_s + state_m[:, 3] + 1e3 + mops_delay_m(USER_DEG[0], 0, elevation_deg, gps_s)
    delay_m = 2 * obliquity(elevation_deg)
    return observations(gps_s, sat, range_m + delay_m, (range_m - delay_m) * L1_HZ / SPEED_OF_LIGHT_M_S)[
        elevation_deg > 0
    ]


@pytest.fixture(scope="module")
def products():
    return in_order(grids(300, 1200), SKY.corrections(300, 1200, everywhere=True, noise_m=0.01))


def test_the_stream_takes_a_receiver_to_the_true_position(products):
    observed = measured(START + np.arange(300, 1200, 30.0))
    fixes = navigate(stream_messages(products), observed, SKY.orbits)
    assert fixes.gps_s.tolist() == list(range(START + 660, START + 1200, 30))  # once the smoothing has settled
    assert np.linalg.norm(fixes.position_m - USER_M, axis=1).max() < 0.4  # uncorrected, ranges are metres off
    assert fixes.allows(LPV_200).all()


def test_protection_levels_follow_from_the_sigmas_and_type_0_is_heeded_unless_testing(products):
    frames, epoch = list(stream_messages(products[:5], test_mode=True))[:120], measured(np.array([START + 420.5]))
    strict, testing, en_route = (
        SbasNavigator(StreamReceiver(**options), settling_s=0)
        for options in ({}, {"accept_test": True}, {"accept_test": True, "precision_approach": False})
    )
    fixes = []
    for navigator in (strict, testing, en_route):
        for frame in frames:
            navigator.receiver.hear(*frame)
        fixes.append(navigator.fix(epoch, SKY.orbits))
    assert not len(fixes[0]) and set(strict.ranges.reason) == {"the source says that it is not to be used"}
    used = testing.ranges[testing.ranges.reason == ""]
    azimuth, elevation = np.radians([used.azimuth_deg, used.elevation_deg])
    local_m2 = (
        0.12**2 * 1.001**2 / (0.002001 + np.sin(elevation) ** 2)
        + 0.36**2
        + (0.13 + 0.53 * np.exp(-used.elevation_deg / 10)) ** 2
    )
    variance_m2 = used.sigma_flt_m**2 + 0.2994 * obliquity(used.elevation_deg) ** 2 + local_m2
    rows = np.array(
        [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation), 1 + 0 * azimuth]
    )
    covariance_m2 = np.linalg.inv(rows / variance_m2 @ rows.T)
    major_m = np.linalg.eigvalsh(covariance_m2[:2, :2])[-1] ** 0.5
    assert [*fixes[1].vpl_m, *fixes[1].hpl_m, *fixes[2].hpl_m] == pytest.approx(
        [5.33 * covariance_m2[2, 2] ** 0.5, 6 * major_m, 6.18 * major_m]
    )


def test_smoothing_is_over_100_s_and_starts_again_after_a_slip():
    smoother, noise_m, errors_m = CodeSmoother(), np.random.default_rng(0).normal(0, 1, (600, 3)), []
    for second in range(600):
        phase_cycles = np.array([0, 0, 100 * (second >= 500)])
        epoch = observations(
            second, [101, 102, 103], 2e7 + noise_m[second], phase_cycles, [False, second == 500, False]
        )
        errors_m.append(smoother.smooth(epoch) - 2e7)
    assert np.isfinite(errors_m).sum(0).tolist() == [240, 140, 140]
    assert errors_m[-1][0] == pytest.approx(
        functools.reduce(lambda mean, new: 0.99 * mean + 0.01 * new, noise_m[100:, 0], noise_m[:100, 0].mean()),
        abs=1e-6,
    )


def test_what_cannot_be_navigated_is_refused():
    epoch = measured(np.array([START + 420.0, START + 450.0]))
    with pytest.raises(InputError, match="C/A code"):
        navigate([], replace(epoch, sat=epoch.sat + 200), SKY.orbits)
    with pytest.raises(InputError, match="navigation file"):
        navigate([], epoch, Orbits())
    with pytest.raises(InputError, match="one time"):
        SbasNavigator().fix(epoch, SKY.orbits)
    assert not len(navigate([], epoch, SKY.orbits))


def test_real_waas_gives_rtklibs_corrections(tmp_path):
    path = shared_data("formats/sbas/waas_prn131_2019-03-18.txt")
    frames = parse_sbas_log(Content(path, FileKind.SBAS_LOG, path.read_bytes()))
    (tmp_path / "waas.ems").write_text(stream_ems_text(frames, 131))
    log, nav, ours, differences_m = rtk.sbs_t(), rtk.nav_t(), HeardSatellites(), []
    rateless = HeardSatellites()
    assert rtk.sbsreadmsg(str(tmp_path / "waas.ems"), 0, log) == len(frames) == 349
    for number, (gps_s, message) in enumerate(frames):
        rtk.sbsupdatecorr(log.msgs[number], nav)
        ours.hear(gps_s, message)
        rateless.hear(gps_s, Message.of(7, iodp=3) if message.kind == 7 else message)  # as RTKLIB is built
        for sat in range(101, 133) if number > 240 and number % 5 == 0 else ():
            position_m, clock_s = doubles(*[0] * 6), doubles(0, 0)
            try:
                one = ours.correction(sat, gps_s, range(256), 38, -122)
            except UnusableSatelliteError:
                continue
            assert (
                rtk.sbssatcorr(gtime(gps_s), sat - 100, nav, position_m, clock_s, doubles(0)) and one.shape is not None
            )
            theirs_m = [position_m[0], position_m[1], position_m[2], SPEED_OF_LIGHT_M_S * clock_s[0]]
            still_m = rateless.correction(sat, gps_s, range(256), 38, -122).clock_m
            assert theirs_m == pytest.approx([*one.orbit_m, still_m], abs=1e-6)
            differences_m.append(abs(one.clock_m - still_m))
    assert len(differences_m) > 200 and 0 < max(differences_m) < 0.5


def test_real_egnos_and_our_stream_can_stand_side_by_side_in_a_comparison(tmp_path):
    """Against 2 m of vertical delay, which our grid holds exactly."""
    egnos = shared_data("formats/sbas/egnos_prn120_2015-03-24.ems")
    first_gps_s = read_sbas_log(egnos)[5000][0]
    series = [
        replace(grid, gps_s=grid.gps_s - START + first_gps_s)
        for grid in grids(0, 600, west=-10, east=30, south=30, north=55)
    ]
    (tmp_path / "stream.ems").write_text(stream_ems_text(stream_messages(series)))
    gps_s, sat = first_gps_s + np.arange(120, 600, 60).repeat(8), np.tile(np.arange(101, 109), 8)
    elevation_deg, ones = 25.0 + 8 * (sat - 101), np.ones(64)
    columns = dict.fromkeys(vars(TecTable.empty()), ones) | {
        "gps_s": gps_s,
        "station": np.full(64, "USER"),
        "sat": sat,
        "arc": sat,
    }
    columns |= {
        "pair": 0 * sat,
        "lat_deg": 45 * ones,
        "lon_deg": 8 * ones,
        "azimuth_deg": 135.0 * sat % 360,
        "elevation_deg": elevation_deg,
    }
    rays = TecTable(**columns | {"stec_tecu": 2 * obliquity(elevation_deg) / L1_M_PER_TECU, "biases_given": ones > 0})

    def contestant(path):
        served = ionocast.correct_rays(path, gps_s, rays.lat_deg, rays.lon_deg, rays.azimuth_deg, elevation_deg)
        return lambda _: Delays(served.slant_delay_m, served.sigma_uire_m)

    figures = compare(rays, {"EGNOS": contestant(egnos), "ours": contestant(tmp_path / "stream.ems")}).figures
    assert figures["ours"].served_pct == figures["EGNOS"].served_pct == 100
    assert figures["ours"].vertical_rms_tecu < 1e-6 < figures["EGNOS"].vertical_rms_tecu < 40
    assert figures["ours"].median_vpl_m < figures["EGNOS"].median_vpl_m < 50
