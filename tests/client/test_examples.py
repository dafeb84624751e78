import contextlib
import json
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from ionocast.files.orbits import read_orbits
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.time import from_calendar
from tests.support.browser import PATIENCE_MS, aside, chromium, watched_page
from tests.support.needs import ROOT, program, run_ionocast
from tests.support.positioning import rms, rnx2rtkp
from tests.support.updates import make_alert, make_grid, make_update

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "clients" / "examples"


@contextlib.contextmanager
def lines_of(script, service):
    with subprocess.Popen(
        [sys.executable, EXAMPLES / script, service.url], stdout=subprocess.PIPE, text=True
    ) as example:
        try:
            yield example.stdout
        finally:
            example.kill()


def test_curl(service):
    program("curl")
    service.publish(make_update(1))
    run = subprocess.run(["sh", EXAMPLES / "curl.sh", service.url], capture_output=True, text=True, check=True)
    one, batch, grid = map(json.loads, run.stdout.splitlines())
    assert [ray["status"] for ray in (one, *batch["corrections"])] == ["ok"] * 3
    assert len(grid["igps"]) == 4


def test_polling_receiver(service):
    service.publish(make_update(1))
    with lines_of("polling_receiver.py", service) as lines:
        line = next(line for line, _ in zip(lines, range(60), strict=False) if not line.startswith("no correction"))
    assert line.startswith("simulated delays")
    assert "nan" not in line


def test_subscriber(service):
    update = make_update(1)
    service.publish(update)
    with lines_of("subscriber.py", service) as lines:
        assert next(lines) == "grid 1: 168 of 182 points usable\n"
        service.publish(make_alert(update.grid, do_not_use=True))
        assert next(lines) == "alert 1 on grid 1: 166 of 182 points usable\n"


def test_browser_page(service):
    def shows(selector, text):
        expect(page.locator(selector)).to_contain_text(text, timeout=PATIENCE_MS)

    program("chromium")
    update = make_update(1)
    service.publish(update)
    with (
        chromium() as browser,
        watched_page(browser, f"{(EXAMPLES / 'browser.html').as_uri()}?url={service.url}") as page,
    ):
        shows("#state", "Grid 1, simulated")
        assert page.locator("#points tr").count() == 4
        aside(service.publish, make_alert(update.grid, points=range(182), do_not_use=True))
        shows("#points", "do_not_use")
        script = "async url => (await fetch(url, {headers: {'X-API-Key': 'any'}})).headers.get('Ionocast-Source')"
        assert page.evaluate(script, f"{service.url}/v1/grid") == "simulated"
        aside(service.set_clock, update.grid.gps_s + 601)
        shows("#state", "timed out")
        assert (page.locator("#points tr").count(), page.errors) == (0, [])


def test_rtklib_removes_the_ionosphere_with_maps_from_the_api(service, tmp_path):
    site = "--site", "BRAS,-15.95,-47.88,1100", "--noise-free", "--ionosphere", "klobuchar", "--systems", "G"
    run_ionocast("simulate", "--out", tmp_path / "run", *site, "--start", "2024-03-20T15:05", "--hours", 0.25)
    files = tmp_path / "run/obs/BRAS.rnx", tmp_path / "run/orbits/navigation.rnx"
    truth = read_orbits([files[1]]).klobuchar
    for sequence in range(1, 7):
        grid = make_grid(sequence, from_calendar(datetime(2024, 3, 20, 14, 55)) + 300 * sequence)
        grid.delay_code[:] = np.rint(8 * truth.delay_m(grid.gps_s, grid.lat_deg, grid.lon_deg, 0, 90))
        service.redis.publish(make_update(grid=grid))
    service.set_clock(grid.gps_s)
    (tmp_path / "ionocast.20i").write_bytes(service.http.get("/v1/maps.inx?from=2024-03-20&to=2024-03-21").content)

    command = [program("rnx2rtkp"), "-k", EXAMPLES / "rtklib.conf", *files]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    corrected_m = np.array([line.split()[2:5] for line in report.splitlines() if line[0] != "%"], float)
    true_m, (_, uncorrected_m) = to_cartesian_m(-15.95, -47.88, 1100), rnx2rtkp(tmp_path, *files)
    assert len(corrected_m) == len(uncorrected_m) == 30
    assert rms(corrected_m - true_m) < 0.2 * rms(uncorrected_m - true_m)
