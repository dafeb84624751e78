"""The satellites' corrections and bounds as receivers get them: ours, with frames lost, and RTKLIB."""

from dataclasses import replace

import numpy as np
import pyrtklib as rtk
import pytest

from ionocast.formats.sbas.logs import stream_ems_text
from ionocast.formats.sbas.stream import stream_messages
from ionocast.gnss.geodesy import even_points_deg, to_cartesian_m
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.user.sbas_fast import UnusableSatelliteError
from ionocast.user.sbas_satellites import HeardSatellites
from tests.support.rtklib_calls import doubles, gtime
from tests.support.sbas_products import START, USER_DEG, USER_M, KnownSky, states_m

SKY = KnownSky(1500)
PLACES_M = np.vstack([USER_M, to_cartesian_m(*even_points_deg(30))])


def jumping(products):
    """From 600 s, every clock is a metre further off, and the orbits are known three times worse."""
    widening = np.diag([3, 3, 3, 3])
    for product in products:
        table = product.table
        if product.gps_s >= START + 600:
            table = replace(table, clock_m=table.clock_m + 1, covariance_m2=widening @ table.covariance_m2 @ widening)
        yield replace(product, table=table)


def against_product(receiver, product, gps_s):
    """For each satellite and each place that sees it: the range's difference, the product's sigma and the stream's."""
    table, rows = product.table, []
    true_m = states_m(product.ephemerides, gps_s) + table.error_m
    for row in np.flatnonzero(table.usable):
        try:
            heard = receiver.correction(int(table.sat[row]), gps_s, range(256), *USER_DEG)
        except UnusableSatelliteError:
            continue
        record = SKY.broadcast[(SKY.broadcast.sat == table.sat[row]) & (SKY.broadcast.iode == heard.iode)]
        miss_m = states_m(record, gps_s)[0] + [*heard.orbit_m, -heard.clock_m] - true_m[row]
        toward = true_m[row, :3] - PLACES_M
        toward /= np.linalg.norm(toward, axis=1, keepdims=True)
        for place in np.flatnonzero((toward * PLACES_M).sum(1) > 0)[::3]:
            h = np.append(toward[place], 1)
            rows.append((h @ miss_m, np.sqrt(h @ table.covariance_m2[row] @ h), heard.sigma_m(h[:3]), place == 0))
    return rows


def compared(products, is_lost, precision_approach=True):
    """Ten seconds after each product, and just before the next."""
    receiver, rows = HeardSatellites(precision_approach), []
    for gps_s, message in stream_messages(products):
        if not is_lost(gps_s - START, message):
            receiver.hear(gps_s, message)
        if gps_s % 60 in (10, 59):
            rows += against_product(receiver, products[int(gps_s - products[0].gps_s) // 30], gps_s)
    return np.array(rows).T


@pytest.mark.parametrize(
    "is_lost",
    [
        lambda after_s, message: False,
        lambda after_s, message: message.kind in (25, 28) and 540 < after_s < 880 and after_s % 4,
        lambda after_s, message: message.kind in (2, 3, 4) and 590 < after_s < 760,
    ],
    ids=["nothing lost", "old long-term corrections", "old fast corrections"],
)
def test_the_bound_covers_the_products_and_all_that_differs_from_it_anywhere_on_earth(is_lost):
    products = list(jumping(SKY.corrections(420, 1050, noise_m=0.1)))
    miss_m, own_m, sigma_m, _ = compared(products, is_lost, precision_approach=False)
    assert len(miss_m) > 600 and abs(miss_m).max() > 0.1
    assert (sigma_m >= np.maximum(own_m + abs(miss_m) / 3.29, np.hypot(own_m, miss_m))).all()


def test_the_stream_stays_close_to_the_product_through_changes_of_ephemeris():
    miss_m, own_m, sigma_m, is_user = compared(SKY.corrections(600, 1500, noise_m=0.02), lambda *_: False)
    assert abs(miss_m[is_user > 0]).max() < 0.15 and np.std(miss_m[is_user > 0]) < 0.05  # a step is 0.125 m
    assert np.median((sigma_m / own_m)[is_user > 0]) < 1.5


def test_rtklib_gets_the_same_corrections(tmp_path):
    products = SKY.corrections(600, 900, everywhere=True)
    frames = list(stream_messages(products))
    (tmp_path / "stream.ems").write_text(stream_ems_text(frames))
    log, nav, ours = rtk.sbs_t(), rtk.nav_t(), HeardSatellites()
    assert rtk.sbsreadmsg(str(tmp_path / "stream.ems"), 0, log) == len(frames)
    for number, (gps_s, message) in enumerate(frames):
        rtk.sbsupdatecorr(log.msgs[number], nav)
        ours.hear(gps_s, message)
        for sat in range(101, 133) if number > 100 and number % 23 == 0 else ():
            position_m, clock_s = doubles(*[0] * 6), doubles(0, 0)
            assert rtk.sbssatcorr(gtime(gps_s), sat - 100, nav, position_m, clock_s, doubles(0))
            heard = ours.correction(sat, gps_s, range(256), *USER_DEG)
            theirs_m = [position_m[0], position_m[1], position_m[2], SPEED_OF_LIGHT_M_S * clock_s[0]]
            assert theirs_m == pytest.approx([*heard.orbit_m, heard.clock_m], abs=1e-6)
