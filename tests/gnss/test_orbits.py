"""Broadcast and precise orbits, against each other and against RTKLIB."""

import functools

import numpy as np
import pyrtklib as rtk
import pytest

from ionocast.files.orbits import read_orbits
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import satellite_id, satellite_name
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from tests.support.needs import shared_data
from tests.support.positioning import unpacked
from tests.support.rtklib_calls import doubles, gtime, ray, read_rinex, satellite_state

EUROPE = "networks/europe-2016-005/orbits"
DAYS = {
    2016: (
        [f"{EUROPE}/{name}" for name in ("brst0050.16n.gz", "brst0050.16g.gz", "tlsg0050.16p.gz")],
        f"{EUROPE}/gbm18782.sp3.gz",
    ),
    2020: (["formats/rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"], "networks/simulated-quiet/orbits"),
    2024: (["stations/bor1-2024-035/BRDC00CNE_R_20240350000_01D_GN.rnx.gz"], "networks/simulated-active/orbits"),
}
# These two are further from the SP3 orbit even at the reference times of their records.
POOR_IN_2016_M = {"R15": 14.5, "C05": 10.1}


@functools.cache
def orbits_of(*names):
    return read_orbits([shared_data(name) for name in names])


@pytest.mark.parametrize(("year", "systems"), [(2016, "GREC"), (2020, "GRE"), (2024, "G")])
def test_broadcast_orbits_are_within_10_m_of_precise_ones(year, systems):
    broadcast, precise = orbits_of(*DAYS[year][0]), orbits_of(DAYS[year][1]).precise
    error_m = np.linalg.norm(broadcast.positions_m(precise.sat, precise.gps_s) - precise.position_m, axis=1)
    served = np.isfinite(error_m)
    worst_m = {satellite_name(sat): error_m[served & (precise.sat == sat)].max() for sat in set(precise.sat[served])}
    assert {name[0] for name in worst_m} == set(systems)
    assert served.mean() > 0.35
    allowed_m = POOR_IN_2016_M if year == 2016 else {}
    assert {name: error for name, error in worst_m.items() if error > allowed_m.get(name, 10)} == {}


@pytest.mark.parametrize(
    ("name", "systems"),
    [
        ("formats/rinex/07590920.05n", "G"),
        ("formats/rinex/p1462100.18g", "R"),
        (f"{EUROPE}/brst0050.16g.gz", "R"),
        (f"{EUROPE}/tlsg0050.16p.gz", "GRE"),
        ("formats/rinex/ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "GRECJ"),
    ],
)
def test_broadcast_positions_and_clocks_equal_rtklibs(name, systems, tmp_path):
    orbits, (_, nav) = orbits_of(name), read_rinex(unpacked(shared_data(name), tmp_path, "plain.nav"))
    sat, gps_s = (np.append(getattr(orbits.kepler, c), getattr(orbits.glonass, c))[::3] for c in ("sat", "toe_gps_s"))
    sat, gps_s = sat.astype(int), gps_s + np.where(sat // 100 == 2, 800, 5)  # when both take the same record
    theirs = np.array([satellite_state(nav, *row) for row in zip(sat, gps_s, strict=True)])
    ours = np.column_stack([orbits.positions_m(sat, gps_s), orbits.clocks_s(sat, gps_s)])
    both = np.isfinite(ours + theirs).all(1)
    assert both.mean() > 0.7  # the rest are unhealthy
    assert {satellite_name(one)[0] for one in sat[both]} == set(systems)
    np.testing.assert_allclose(ours[both, :3], theirs[both, :3], atol=0.02, rtol=0)
    # Galileo sends two clocks, for two pairs of signals.
    allowed_m = np.where(sat[both] // 100 == 3, 1.5, 0.001)
    assert (SPEED_OF_LIGHT_M_S * abs(ours - theirs)[both, 3] < allowed_m).all()


def test_beidous_newer_geostationary_satellites_stand_still():
    orbits = orbits_of("stations/bele-2024-010/BRDC00IGS_R_20240100000_01D_MN.rnx.gz")
    for name, lon_deg in {"C01": 144.5, "C05": 58.75, "C59": 140, "C60": 80}.items():
        gps_s = orbits.kepler.toe_gps_s[orbits.kepler.sat == satellite_id(name)] + 1700
        x_m, y_m, z_m = orbits.positions_m(np.full(len(gps_s), satellite_id(name)), gps_s).T
        assert len(gps_s) > 20
        assert abs(np.degrees(np.arctan2(y_m, x_m)) - lon_deg).max() < 0.5
        assert abs(z_m).max() < 42e6 * np.radians(3)


def test_precise_positions_and_clocks_equal_rtklibs(tmp_path):
    name = "networks/iberia-2008-148/orbits/igs14812.sp3.gz"
    orbits, nav, random = orbits_of(name), rtk.nav_t(), np.random.default_rng(0)
    rtk.readsp3(str(unpacked(shared_data(name), tmp_path, "plain.sp3")), nav, 0)
    sat, gps_s = random.choice(orbits.satellites, 300), orbits.precise.gps_s.min() + random.uniform(5000, 80_000, 300)
    theirs = np.array([satellite_state(nav, *row, rtk.EPHOPT_PREC) for row in zip(sat, gps_s, strict=True)])
    np.testing.assert_allclose(orbits.positions_m(sat, gps_s), theirs[:, :3], atol=0.01, rtol=0)
    known = theirs[:, 3] != 0
    assert known.mean() > 0.9
    np.testing.assert_allclose(orbits.clocks_s(sat, gps_s)[known], theirs[known, 3], atol=1e-11, rtol=0)


@pytest.mark.parametrize("step_s", [300, 900])
def test_precise_orbits_reach_one_step_past_their_end_and_not_across_a_hole(step_s):
    truth = orbits_of(DAYS[2024][1])
    start_s, sat = truth.precise.gps_s.min(), truth.satellites
    since_s = truth.precise.gps_s - start_s
    kept = Orbits(truth.precise[(since_s % step_s == 0) & (abs(since_s - 39_600) >= 3600)])
    beyond_s = np.full(len(sat), start_s + 36_000 + step_s)
    assert np.isnan(kept.positions_m(sat, np.full(len(sat), start_s + 39_600))).all()
    ended = Orbits(kept.precise[kept.precise.gps_s <= start_s + 36_000])
    assert np.median(np.linalg.norm(ended.positions_m(sat, beyond_s) - truth.positions_m(sat, beyond_s), axis=1)) < 3
    assert np.isnan(ended.positions_m(sat, beyond_s + 61)).all()


def test_broadcast_orbits_fill_in_where_precise_ones_end():
    broadcast, table = orbits_of(*DAYS[2024][0]), orbits_of(DAYS[2024][1]).precise
    precise = Orbits(table[table.gps_s < table.gps_s.mean()])
    merged, sat = Orbits.merge([broadcast, precise]), np.array([105])
    end_s = precise.precise.gps_s.max(keepdims=True)
    np.testing.assert_array_equal(merged.positions_m(sat, end_s - 100), precise.positions_m(sat, end_s - 100))
    assert (merged.positions_m(sat, end_s + 600) == broadcast.positions_m(sat, end_s + 600)).all()


@pytest.mark.parametrize(
    "name", ["formats/rinex/07590920.05n", "stations/storm-2003-303/brdc3030.03n.gz", *DAYS[2020][0]]
)
def test_klobuchar_equals_rtklibs(name, tmp_path):
    model, (_, nav) = orbits_of(name).klobuchar, read_rinex(unpacked(shared_data(name), tmp_path, "plain.nav"))
    coefficients = doubles(*(nav.ion_gps[n] for n in range(8)))
    rows = np.random.default_rng(0).uniform((1e9, -90, -180, 0, 1), (1.1e9, 90, 180, 360, 90), (300, 5))
    theirs_m = [rtk.ionmodel(gtime(row[0]), coefficients, *ray(*row[1:])) for row in rows]
    np.testing.assert_allclose(model.delay_m(*rows.T), theirs_m, atol=1e-6)
