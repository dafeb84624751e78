"""What the pipeline makes of an operator's word."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionocast.gnss.satellites import satellite_name
from ionocast.integrity.silence import forbidden
from ionocast.network.restrictions import Restricted, Restriction, Steering
from ionocast.packing import pack
from ionocast.pipeline import Pipeline
from ionocast.products import Alert, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import Grid, Status
from ionocast.sbas.points import select_points
from ionocast.user.interpolation import Outcome, correct_rays
from tests.support.runs import START_S, between
from tests.support.satellites import END_S, REFERENCES, SETTINGS, SETTLED_S, batches, markers, settling, simulated
from tests.support.updates import make_grid

NOW_S = SETTLED_S + 5


def word(kind, subject):
    return Steering((Restriction("1", Restricted(kind), subject, "works", NOW_S),))


def resumed(checkpoint=None, settings=SETTINGS):
    pipeline = Pipeline.restore(checkpoint or settling().checkpoint, settings)
    pipeline.use_orbits(simulated().orbits(START_S, END_S))
    pipeline.use_markers(markers())
    return pipeline


def go_on(pipeline, span_s=300, rays=None):
    """The last update and the last satellite corrections of the next span."""
    for batch in rays or batches():
        pipeline.add(between(batch, pipeline.gps_s, pipeline.gps_s + span_s))
    products = list(pipeline.products(pipeline.gps_s + span_s))
    return ([one for one in products if isinstance(one, kind)][-1] for kind in (Update, SatelliteCorrections))


def health(update, name):
    return next((one for one in update.stations if one.name == name), None)


def test_a_station_that_is_set_aside_withdraws_what_it_alone_watched_and_its_data_change_nothing():
    pipeline, before = resumed(), resumed().grid
    (alert,) = pipeline.steer(word("station", "MANA"), NOW_S)
    assert alert.is_withdrawal and alert.reason == "no rays are used from MANA"
    lost = before.usable & ~alert.grid.usable
    assert lost[(before.lat_deg == 0) & (before.lon_deg == -65)].all() and not lost[before.lat_deg < -15].any()

    def spoilt(batch):
        rays = replace(batch.rays, stec_tecu=batch.rays.stec_tecu + 40, code_m=batch.rays.code_m + batch.rays.sat % 7)
        return replace(batch, rays=rays) if batch.station.name == "MANA" else batch

    other = resumed(pipeline.checkpoint())
    assert other.steer(word("station", "MANA"), NOW_S) == []
    (update, epoch), (same, same_epoch) = go_on(pipeline), go_on(other, rays=map(spoilt, batches()))
    assert pack(update.grid) == pack(same.grid) and pack(epoch.table) == pack(same_epoch.table)
    assert (health(update, "MANA").state, health(update, "MANA").reason) == (
        "set_aside",
        "set aside by an operator: works",
    )

    assert pipeline.steer(Steering(), NOW_S + 300) == []
    update, _ = go_on(pipeline)
    assert health(update, "MANA").state == "ok" and update.grid.usable[lost].mean() > 0.9


def test_sound_data_do_not_take_back_what_an_operator_has_set_aside():
    pipeline = Pipeline(SETTINGS)
    pipeline.steer(word("station", "MANA"), START_S)
    for batch in batches():
        pipeline.add(between(batch, 0, SETTLED_S))
    updates = [one for one in pipeline.advance(SETTLED_S) if isinstance(one, Update)]
    assert [health(one, "MANA").state for one in updates] == ["set_aside"] * 9


def test_a_removed_station_goes_with_the_next_update_and_a_new_monitor_stops_watching():
    pipeline, names = resumed(), frozenset(one.name for one in REFERENCES) - {"MANA"}
    (alert,) = pipeline.steer(Steering(listed=names | {"USR1"}, monitors=("USR1", "FORT")), NOW_S)
    assert alert.reason == "no rays are used from FORT, MANA"
    update, _ = go_on(pipeline)
    assert {one.name for one in update.stations} == names | {"USR1"}
    assert set(update.scores.residuals.station) == {"USR1", "FORT"}


def test_a_satellite_is_do_not_use_at_once_and_feeds_nothing_until_it_is_taken_back():
    pipeline = resumed()
    table = pipeline.satellites.table
    sat = int(table.sat[table.usable][table.stations[table.usable].argmax()])
    (alert,) = pipeline.steer(word("satellite", satellite_name(sat)), NOW_S)

    def row(corrections):
        (one,) = np.flatnonzero(corrections.table.sat == sat)
        return corrections.table.status[one], corrections.table.reason[one]

    assert row(alert) == (Status.DO_NOT_USE, "set aside by an operator: works") and alert.revision == 1
    assert alert.table.usable.sum() == table.usable.sum() - 1
    (update, epoch), (usual, _) = go_on(pipeline, 600), go_on(resumed(), 600)
    assert row(epoch) == row(alert)
    assert len(update.pierce_points) == len(usual.pierce_points) - len(REFERENCES)
    pipeline.steer(Steering(), NOW_S + 600)
    assert row(list(go_on(pipeline))[1])[0] == Status.OK


def test_an_area_is_do_not_use_at_once_and_in_each_update_until_it_is_taken_back():
    pipeline, steering = resumed(), word("area", "-52,-17,-51,-16")
    (alert,) = pipeline.steer(steering, NOW_S)
    assert isinstance(alert, Alert) and pipeline.steer(steering, NOW_S) == []
    corners = {(-20, -55), (-20, -50), (-15, -55), (-15, -50)}

    def unusable(grid):
        return set(
            zip(*(one[grid.status == Status.DO_NOT_USE].tolist() for one in (grid.lat_deg, grid.lon_deg)), strict=True)
        )

    assert unusable(alert.grid) == unusable(next(go_on(pipeline)).grid) == corners
    assert pipeline.steer(Steering(), NOW_S + 300) == []
    assert unusable(next(go_on(pipeline)).grid) == set()


WORLD = select_points(lambda lat_deg, lon_deg: np.ones(len(lat_deg), bool))


@given(st.floats(-180, 180), st.floats(-88, 80), st.floats(0, 40), st.floats(0, 8), st.integers(0, 2**32))
def test_no_ray_through_an_area_is_corrected_whatever_is_monitored(west, south, width, height, seed):
    chance, count = np.random.default_rng(seed), len(WORLD[0])
    givei = np.where(chance.random(count) < 0.2, 15, 5).astype(np.uint8)
    grid = Grid(1, NOW_S, 0, *WORLD, np.full(count, 20, np.uint16), givei, make_grid().degradation)
    area = word("area", f"{west},{south},{(west + width + 180) % 360 - 180},{south + height}").restrictions[0]
    lat_deg, lon_deg = south + height * chance.uniform(0.01, 0.99, 50), west + width * chance.uniform(0.01, 0.99, 50)
    changed = forbidden(grid, area.corners(grid.lat_deg, grid.lon_deg))
    assert not (correct_rays(changed, NOW_S, lat_deg, lon_deg, 0.0, 90.0).outcome == Outcome.OK).any()
    assert changed.usable.mean() > 0.6


def test_bound_scale_widens_every_outlet_and_moves_no_delay():
    (usual, epoch), (wide, wide_epoch) = (
        go_on(resumed(settings=SETTINGS.model_copy(update={"bound_scale": scale}))) for scale in (1, 2)
    )
    both, rows = usual.grid.usable & wide.grid.usable, epoch.table.usable & wide_epoch.table.usable
    assert both.sum() > 50 and rows.sum() > 8
    np.testing.assert_array_equal(usual.grid.delay_m[both], wide.grid.delay_m[both])
    assert np.median((wide.grid.give_m / usual.grid.give_m)[both]) >= 2
    assert np.median((wide.grid.slant_sigma_m / usual.grid.slant_sigma_m)[both]) == pytest.approx(2, rel=0.01)
    np.testing.assert_allclose((wide_epoch.table.sigma_m / epoch.table.sigma_m)[rows], 2, rtol=0.05)
