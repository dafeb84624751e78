"""The record of a run, and how `ionocast report` takes a bad one."""

import json
from dataclasses import replace

import pytest

from ionocast.config.pipeline import PipelineSettings
from ionocast.errors import InputError
from ionocast.gnss.orbits import Orbits
from ionocast.monitoring.run_report import RunReport
from ionocast_service.dashboard.standalone import report_page
from tests.support.operators import expected, troubled_update, wild_scores, write_run
from tests.support.updates import make_grid


def test_a_long_run_is_thinned_but_counted_whole():
    first = troubled_update(1)
    updates = [
        replace(first, grid=replace(first.grid, sequence=n, gps_s=300.0 * n), scores=wild_scores(n, rays=20, fixes=3))
        for n in range(1, 1301)
    ]
    run = RunReport(PipelineSettings(), Orbits())
    for update in updates:
        run.add(update)
    report, plots = (json.loads(data) for data in run.files().values())
    series, wanted = report["integrity"]["series"], expected(updates)
    assert (report["updates"], report["integrity"]["unbounded_rays"]) == (1300, wanted["unbounded_rays"])
    assert [row["gps_s"] - row["from_gps_s"] for row in series] == [2400] * 162 + [1200]
    assert [scene["sequence"] for scene in plots["scenes"]] == [*range(1, 1300, 32), 1300]
    assert (len(report["events"]), report["event_counts"]) == (1000, {"station_set_aside": 1300})
    assert report["monitored_share"] == make_grid().usable.mean()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        (b"", "damaged"),
        (b'{"format_version": 1, "scenes": [', "damaged"),
        (b"\xff\x00\x01", "damaged"),
        (b"[]", "is not what"),
        (b'{"format_version": 1}', "is not what"),
        (b'{"format_version": 2}', "format version 2"),
    ],
)
def test_a_bad_file_is_named(tmp_path, content, cause):
    write_run(tmp_path, [troubled_update(1)])
    (tmp_path / "plots.json").unlink()
    if content is not None:
        (tmp_path / "plots.json").write_bytes(content)
    with pytest.raises(InputError, match=f"plots.json.*{cause}"):
        report_page(tmp_path)
