import os
import re
import subprocess
import sys
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from ionocast.simulation.constellation import nominal_orbits
from ionocast.store import ESTIMATOR_LEASE, WatchReport
from tests.support.browser import PATIENCE_MS, chromium, watched_page
from tests.support.needs import program
from tests.support.satellites import settling
from tests.support.updates import make_alert, make_rays, make_update

pytestmark = pytest.mark.slow

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


async def publish_satellites(store, gps_s):
    (lease,) = await store.leases.acquire([ESTIMATOR_LEASE], "test", 60)
    await store.publish_satellites(lease, corrections := replace(settling().epochs[-1], gps_s=gps_s))
    grid = (await store.journal.latest()).grid
    await store.report_watch(lease, WatchReport(grid.sequence, grid.revision, gps_s, corrections.id), 600)


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(service, tmp_path):
    updates = [make_update(sequence) for sequence in (1, 2, 3)]
    now_gps_s = updates[-1].grid.gps_s
    service.publish(*updates, make_alert(updates[-1].grid))
    service.redis.run(lambda store: store.rays.send([make_rays(name, now_gps_s) for name in ("BRAZ", "AREG")]))
    orbits = nominal_orbits(now_gps_s - 7200, now_gps_s + 7200)
    service.redis.run(lambda store: store.orbits.share("test", orbits))
    service.redis.run(lambda store: publish_satellites(store, now_gps_s))
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.url}/openapi.json", f"--checks={CHECKS}"]
    command += ["--seed=1", "--max-examples=15", "--phases=examples,coverage,fuzzing", "--generation-database=none"]
    command += ["--suppress-health-check=all", "--request-timeout=60", "--no-color"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"NO_PROXY": "*"})
    assert result.returncode == 0, result.stdout + result.stderr
    operations = sum(map(len, service.http.get("/openapi.json").json()["paths"].values()))
    assert re.search(rf"Tested: {operations}\b", result.stdout), result.stdout


def test_the_docs_page_needs_no_other_host_and_its_example_works(service):
    service.publish(make_update(1))
    program("chromium")
    with chromium() as browser, watched_page(browser, f"{service.url}/docs") as page:
        operation = page.locator(".opblock-get", has=page.locator('[data-path="/v1/correction"]'))
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".live-responses-table")).to_contain_text('"status": "ok"', timeout=PATIENCE_MS)
        assert page.errors == []
    assert [url for url in page.addresses if not url.startswith((service.url, "data:", "blob:"))] == []
