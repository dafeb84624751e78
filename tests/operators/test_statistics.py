"""Summaries against a calculation made ray by ray, and what the store keeps of them."""

from dataclasses import replace

import numpy as np
import pytest

from ionocast.monitoring.statistics import Window, read_events, read_periods, samples
from ionocast.monitoring.summary import Period, describe, summarise
from ionocast.monitoring.tally import Region, Tally, regions
from ionocast.packing import pack
from ionocast.products import Fixes, Residuals, Scores
from ionocast.store import Sample
from tests.support.operators import HOSTILE, expected, publish, troubled_update, wild_scores
from tests.support.redis import redis_server  # noqa: F401
from tests.support.updates import make_alert, make_grid, make_update


def assert_figures(summary, wanted):
    assert {name: region["fixes"] for name, region in summary["stanford"]["regions"].items()} == wanted.pop("regions")
    assert {name: summary[name] for name in wanted} == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("station", [None, "MON1", HOSTILE])
def test_figures_do_not_depend_on_how_periods_are_joined(station):
    updates = [troubled_update(sequence) for sequence in range(1, 25)]
    periods = [Period.of(update) for update in updates]
    assert all(expected(updates)["regions"].values())
    for cut in (
        periods,
        [Period.join(periods)],
        [Period.join([Period.join(periods[:5]), *periods[5:9]]), *periods[9:]],
    ):
        assert_figures(summarise(cut, station), expected(updates, station))


def test_histograms_equal_numpys():
    scores = wild_scores(0.0, rays=70_000, fixes=5000)
    summary = describe([Tally.of(scores)])
    sigmas = np.clip(scores.residuals.error_m / scores.residuals.sigma_uire_m, -6, 6)
    assert summary["histogram"]["rays"] == np.histogram(sigmas, 48, (-6, 6))[0].tolist()
    clipped_m = np.minimum(np.abs([scores.fixes.height_error_m, scores.fixes.vpl_m]), 80)
    counts, edges_m, _ = np.histogram2d(*clipped_m, 160, [(0, 80)] * 2)
    wanted = {(edges_m[i], edges_m[j], counts[i, j]) for i, j in zip(*counts.nonzero(), strict=True)}
    assert set(zip(*summary["stanford"]["cells"].values(), strict=True)) == wanted


@pytest.mark.parametrize(
    ("error_m", "vpl_m", "region"),
    [
        (35, 35, Region.LPV_200),
        (-50, 50, Region.APV_1),
        (1, 50.01, Region.UNAVAILABLE),
        (35, 34, Region.MISLEADING),
        (-35.01, 35, Region.HAZARDOUS),
        (45, 36, Region.MISLEADING),
        (51, 36, Region.HAZARDOUS),
        (900, 51, Region.UNAVAILABLE_MISLEADING),
    ],
)
def test_regions_at_their_edges(error_m, vpl_m, region):
    assert regions(np.array([error_m], float), np.array([vpl_m], float)) == [region]


def test_it_always_says_who_scored():
    monitors, others = (Tally.of(wild_scores(0.0, from_monitors=role)) for role in (True, False))
    assert describe([monitors])["scored_by"] == "monitors"
    assert describe([others])["scored_by"] == "residuals"
    assert describe([Tally.sum([monitors, others]).only("MON1")])["scored_by"] == "both"


def test_no_data_is_no_figure():
    grid = make_grid(givei=15)
    period = Period.of(make_update(grid=grid, scores=Scores(True, Residuals.empty(), Fixes.empty())))
    for summary in (summarise([]), summarise([Period.join([period, period])]), summarise([period], "MON1")):
        assert (summary["rays"], summary["bounded_share"], summary["scored_by"]) == (0, None, None)
        assert summary["stanford"]["regions"]["hazardous"]["share"] is None
    assert summarise([period])["series"][0]["median_give_m"] is None


def test_a_week_of_500_stations_is_small():
    names = [f"S{number:03d}" for number in range(500)]
    updates = [make_update(n, scores=wild_scores(n, names, rays=15_000, fixes=500)) for n in range(1, 13)]
    periods = [Period.of(update) for update in updates]
    assert 288 * len(pack(periods[0])) + 168 * len(pack(Period.join(periods))) < 50e6


def test_windows_survive_a_restart_and_count_nothing_twice(redis_server):  # noqa: F811
    updates = [troubled_update(sequence) for sequence in (1, 2, 3, *range(280, 320))]
    now_gps_s, alert = updates[-1].grid.gps_s + 40, make_alert(updates[-1].grid)
    publish(redis_server, *updates, updates[-1], alert, alert)
    redis_server.restart()
    for window, inside in ((Window.HOUR, updates[-12:]), (Window.DAY, updates[3:]), (Window.WEEK, updates)):
        periods = redis_server.run(lambda store, window=window: read_periods(store, window, now_gps_s))
        assert_figures(summarise(periods), expected(inside))
    events = redis_server.run(lambda store: read_events(store, Window.HOUR, now_gps_s))
    assert [event.kind for event in events] == ["alert"] + ["station_set_aside"] * 12
    again = redis_server.run(lambda store: samples(store, updates[-1]))
    assert "integrity-hours" not in {sample.series for sample in again}


def test_a_damaged_item_costs_only_itself(redis_server):  # noqa: F811
    first, second = make_update(1), make_update(2)
    sound = redis_server.run(lambda store: samples(store, first))
    redis_server.publish(first, samples=[Sample(s.series, s.gps_s, s.data[:-1]) for s in sound])
    publish(redis_server, replace(second, scores=wild_scores(0.0)))
    for window in Window:
        periods = redis_server.run(lambda store, window=window: read_periods(store, window, second.grid.gps_s))
        assert summarise(periods)["rays"] == 200
