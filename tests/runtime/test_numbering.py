from dataclasses import replace

from ionocast.packing import pack
from ionocast.store import Entry
from ionocast_workers.estimator.numbering import Numbering
from tests.support.updates import make_alert, make_grid, make_update


def test_a_cold_start_goes_on_from_the_last_grid_and_changes_iodi_only_with_the_mask():
    last = make_grid(41, iodi=3)
    numbering = Numbering(Entry(last), last, in_step=False)
    assert numbering.follow_on(make_update(1, last.gps_s - 300)) is None
    same = make_update(2, last.gps_s + 300)
    moved = make_grid(3, last.gps_s + 600)
    products = same, make_alert(same.grid), make_update(grid=replace(moved, lat_deg=moved.lat_deg + 5))
    grids = [numbering.follow_on(product).grid for product in products]
    assert [(grid.sequence, grid.revision, grid.iodi) for grid in grids] == [(42, 0, 3), (42, 1, 3), (43, 0, 0)]


def test_an_older_checkpoint_repeats_nothing_and_then_goes_on():
    update = make_update(5)
    first = make_alert(update.grid)
    second = make_alert(first.grid, points=[70])
    numbering = Numbering(Entry(first.grid, first), update.grid, in_step=False)
    assert numbering.follow_on(update) is numbering.follow_on(first) is None
    assert pack(numbering.follow_on(second)) == pack(second)


def test_a_threat_to_a_grid_that_the_pipeline_does_not_know_withdraws_it():
    published, own = make_grid(5, givei=9), make_update(grid=make_grid(5, givei=3))
    numbering = Numbering(Entry(published), published, in_step=False)
    assert numbering.follow_on(own) is None
    grid = numbering.follow_on(make_alert(own.grid, givei=6)).grid
    assert (grid.sequence, grid.revision, grid.usable.any()) == (5, 1, False)
