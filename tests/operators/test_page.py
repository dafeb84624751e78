"""The dashboard and the reports in Chromium."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.geodesy import wrap_deg
from ionocast.pipeline import Pipeline
from ionocast.products import Update
from ionocast.simulation.constellation import nominal_orbits
from ionocast_service.dashboard.standalone import comparison_page, report_page
from tests.support.browser import PATIENCE_MS, aside, chromium, find_chromium, watched_page
from tests.support.needs import missing, run_ionocast
from tests.support.operators import CLOSER, HOSTILE, expected, publish, troubled_update, write_run
from tests.support.page_text import translations
from tests.support.processes import running
from tests.support.service import running_service
from tests.support.simulated import simulated_epochs
from tests.support.updates import START_GPS_S, make_alert, make_grid, make_update

pytestmark = pytest.mark.slow

UPDATES = [troubled_update(sequence) for sequence in range(1, 16)]
ORBITS = nominal_orbits(START_GPS_S, START_GPS_S + 7200)
TRACE = "name => document.querySelector('#map .js-plotly-plot')?.data?.find(trace => trace.name === name)"
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def browser():
    if not find_chromium():
        missing("chromium is not installed")
    with chromium() as browser:
        yield browser


@pytest.fixture
def service(tmp_path):
    with running_service(tmp_path, operator_keys=["operator-key-0123456789"]) as service:
        service.redis.run(lambda store: store.orbits.share("a", ORBITS))
        service.page_url = f"{service.url}/?key=operator-key-0123456789"
        yield service


def show(service, *products):
    aside(service.set_clock, products[-1].grid.gps_s + 40)
    aside(publish, service.redis, *products)


def figure(page, name):
    return page.locator(f"[data-figure={name}]")


def pixels(page):
    """How many of the map's 2.5 degree pixels have a value."""
    return sum(value is not None for row in page.evaluate(TRACE, "layer")["z"] for value in row)


def assert_figures(page, wanted):
    expect(figure(page, "bounded")).to_have_text(f"{100 - 100 * wanted['unbounded_rays'] / wanted['rays']:.2f} %")
    expect(page.get_by_text(f"{wanted['unbounded_rays']} of {wanted['rays']:,} beyond it")).to_be_visible()
    for name, key in (("rms", "vertical_rms_tecu"), ("normalised", "normalised_rms")):
        assert float(figure(page, name).text_content().split()[0]) == pytest.approx(wanted[key], abs=0.006)
    for region, fixes in wanted["regions"].items():
        count, share = page.locator(f"[data-region={region}] td").all_text_contents()
        assert int(count.replace(",", "")) == fixes
        assert float(share[:-2]) == pytest.approx(100 * fixes / sum(wanted["regions"].values()), abs=0.006)


def assert_names_are_text(page):
    for place in ("#stations tbody", "#events", "#station"):
        expect(page.locator(place)).to_contain_text(HOSTILE)
    expect(page.locator("#stations tbody")).to_contain_text(CLOSER)
    page.locator("#map .point").last.hover(force=True)
    expect(page.locator("#map .hovertext")).to_have_text(f"{HOSTILE}: set aside")
    assert page.locator("img").count() == 0


def set_a_station_aside_and_take_it_back(page, demo):
    expect(page.locator("#stations tbody tr")).to_have_count(10)
    page.get_by_role("button", name="Show all 30").first.click()
    row = page.locator("#stations tbody tr", has_text="SBEL")
    row.get_by_role("button", name="Set aside").click()
    page.get_by_label("Reason").fill(HOSTILE)
    page.locator("#action-submit").click()
    expect(row).to_contain_text(f"set asideset aside by an operator: {HOSTILE}")
    expect(page.locator("#restrictions")).to_contain_text(f"SBEL{HOSTILE}")
    expect(page.locator("#events [data-kind=restriction_began]")).to_contain_text("SBEL is set aside")
    expect(figure(page, "stations")).to_have_text("29 of 30")
    # The map is drawn from the estimator's own updates
    page.wait_for_function(f"() => ({TRACE})('stations')?.text.includes('SBEL: set aside')")
    assert all("SBEL" not in one["seen_by"] for one in demo.get("/v1/sky").json()["satellites"])
    page.locator("#restrictions").get_by_role("button", name="Take back").click()
    page.locator("#action-submit").click()
    expect(row).to_contain_text(re.compile("✓ ok|! doubtful"))  # the front may be overhead
    expect(figure(page, "stations")).to_have_text("30 of 30")
    assert page.locator("img").count() == 0


def test_the_demo_is_followed_until_it_stops(browser):
    with running("demo", "--port", 0, "--speed", 120) as demo:
        # The first update loads compiled loops. On a busy machine that outlasts its watch, and it is rightly refused
        demo.wait_for(lambda: demo.wait_for_status("/readyz").json()["sequence"] > 1)
        with watched_page(browser, demo.url) as page:
            expect(page.locator("#source-banner")).to_contain_text("Simulated data")
            expect(page.locator("#layer-title")).to_have_text("APV-I availability")
            expect(page.locator("#map .annotation-text").first).to_be_visible()
            expect(page.locator("#connection")).to_contain_text(demo.wait_for_output(r"ntrip://[\d.]+:(\d+)")[1])
            page.get_by_label("vTEC", exact=True).check()
            expect(page.locator("#map .colorbar")).to_contain_text("TECU")
            painted = page.locator("#map .heatmaplayer image").last
            before, sequence = (
                painted.get_attribute("href"),
                page.locator("#map").get_attribute("data-grid").split(".")[0],
            )
            expect(page.locator("#map")).not_to_have_attribute("data-grid", re.compile(rf"^{sequence}\."))
            expect(painted).not_to_have_attribute("href", before)

            page.locator("#map").click()
            expect(page.locator("#point-terms")).to_contain_text("Floor")
            expect(page.locator("#point-series .js-fill")).to_be_visible()

            expect(page.locator("#alert-notice")).to_contain_text("Alert at", timeout=5 * PATIENCE_MS)
            expect(page.locator("#events [data-kind=alert]").first).to_be_visible()
            expect(page.locator("#stale-banner")).to_be_hidden()
            expect(page.locator("#positions tbody")).to_contain_text(re.compile(r"MON1with\d\.\d\d mwithout\d"))
            set_a_station_aside_and_take_it_back(page, demo)
            assert page.errors == []

            demo.stop()
            expect(page.locator("#stale-banner")).to_contain_text("stale")
            # Chromium itself notes each connection that the stopped service refuses
            assert [error for error in page.errors if not re.search("net::ERR_|WebSocket|status of 503", error)] == []
            own = demo.url.removeprefix("http") + "/"
            assert [url for url in page.addresses if not url.startswith((f"http{own}", f"ws{own}", "data:"))] == []


def test_figures_names_and_controls(service, browser):
    show(service, *UPDATES)
    with watched_page(browser, service.page_url) as page:
        assert_figures(page, expected(UPDATES[-12:]))
        assert_names_are_text(page)
        expect(figure(page, "stations")).to_have_text("4 of 6")
        expect(figure(page, "monitored")).to_have_text("92 %")
        page.get_by_role("radio", name="24 hours").check()
        page.locator("#station").select_option(HOSTILE)
        assert_figures(page, expected(UPDATES, HOSTILE))

        names = page.locator("#stations tbody th")
        expect(names.first).to_contain_text(HOSTILE)  # the one that is set aside
        page.get_by_role("button", name="Bias").press("Enter")
        expect(names.nth(4)).to_contain_text(HOSTILE)
        expect(names.last).to_have_text(CLOSER)  # it has no bias

        for layer, unit, cells in (("GIVE", "GIVE (m)", 672), ("ROTI", "TECU/min", 672), ("APV-I", "available", 728)):
            page.get_by_label(layer, exact=True).check()
            expect(page.locator("#map .colorbar")).to_contain_text(unit)
            assert pixels(page) == cells
        expect(page.locator("#layer-note")).to_contain_text("0.684 m")

        page.locator("#time").press("ArrowLeft")
        expect(page.locator("#map")).to_have_attribute("data-grid", "14.0")
        expect(page.locator("#map-time")).to_have_text("Past grid: 2024-03-20 16:10:00")
        page.locator("#map").press("ArrowUp")
        page.locator("#map").press("ArrowRight")
        expect(page.locator("#point-title")).to_have_text("Grid point 10°S 55°W")
        grid = UPDATES[13].grid
        (delay_m,) = grid.delay_m[(grid.lat_deg == -10) & (grid.lon_deg == -55)]
        expect(page.locator("#point-values")).to_have_text(f"vTEC {delay_m / 0.162372:.1f} TECU, GIVE 1.8 m")

        page.set_viewport_size({"width": 390, "height": 844})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
        assert page.errors == []


def test_figures_of_a_real_pipeline(service, browser):
    epochs = simulated_epochs(START_GPS_S, START_GPS_S + 3000, stations=10)
    pipeline = Pipeline(PipelineSettings(monitors=(epochs[START_GPS_S + 30][-1].station.name,)))
    for batch in itertools.chain(*epochs.values()):
        pipeline.add(batch)
    products = list(pipeline.advance(START_GPS_S + 3000))
    show(service, *products)
    with watched_page(browser, service.page_url) as page:
        wanted = expected([product for product in products if isinstance(product, Update)])
        assert wanted["rays"] > 500
        assert_figures(page, wanted)
        expect(page.locator("#integrity")).to_contain_text("Scored at monitor stations")
        assert page.errors == []


def test_from_no_grid_through_an_alert_to_stale_and_back(service, browser):
    with watched_page(browser, service.page_url) as page:
        expect(page.locator("#verdict")).to_contain_text("No grid has been published yet")
        update = make_update()
        show(service, update, make_alert(update.grid, reason=HOSTILE))
        expect(page.locator("#verdict")).to_contain_text("Healthy")
        expect(figure(page, "alerts")).to_have_text("1")
        expect(page.locator("#map")).to_have_attribute("data-grid", "1.1")
        assert page.evaluate(TRACE, "raised")["x"].count(None) == 2
        expect(page.locator("#stale-banner")).to_be_hidden()

        aside(service.set_clock, update.grid.gps_s + 601)
        expect(page.locator("#stale-banner")).to_contain_text("Stale data")
        expect(page.locator("#map")).to_have_text("No grid is in force.")
        assert page.errors == []

        service.stop()
        expect(page.locator("#stale-banner")).to_contain_text("Connection lost")
        service.start()
        show(service, make_update(4))
        expect(page.locator("#stale-banner")).to_be_hidden()
        expect(page.locator("#map")).to_have_attribute("data-grid", "4.0")
        expect(figure(page, "alerts")).to_have_text("0")
        expect(page.locator("#alert-notice")).to_contain_text("now closed")


def test_the_page_speaks_the_browser_s_language_and_fits_a_phone(service, browser):
    update = make_update()
    far = replace(update.stations[0], residual_rms_tecu=20.9)
    update = replace(update, stations=[far, *update.stations[1:]])
    show(service, update, make_alert(update.grid, reason="BRAZ sees a disturbance of 2.0 m toward G05"))
    for locale, column, verdict, alert in (
        ("es-AR", 1, "Con problemas: 1 de", "BRAZ ve una"),
        ("pt-BR", 2, "Com problemas: 1 de", "BRAZ vê uma"),
    ):
        with watched_page(browser, service.page_url, 390, 844, locale=locale) as page:
            expect(page.locator("#stations-note")).to_contain_text(verdict)
            expect(page.locator("#stations tbody tr").first).to_contain_text(re.compile("! du[dv].*20,90"))
            expect(page.locator("#events")).to_contain_text(alert)
            expect(page.locator("#map .colorbar")).to_be_visible()
            expect(page.locator("#translated")).to_contain_text("modelo")
            shown = page.locator("body").inner_text()
            assert not [
                row[0]
                for row in translations("page_text.js")
                if " " in row[0] and row[0] != row[column] and row[0] in shown
            ]
            assert page.evaluate("document.documentElement.scrollWidth") <= 390
            page.locator("#language").select_option("en")
            expect(page.locator("#stations-note")).to_contain_text("Not in order: 1 of")
            assert page.errors == []


def test_a_page_of_another_site_cannot_act_even_with_the_key(service, browser):
    address = f"{service.url}/v1/restrictions?key=operator-key-0123456789"
    body = '{"kind": "satellite", "subject": "G05", "reason": "forged"}'
    forge = "([address, body]) => fetch(address, {method: 'POST', body, headers: {'Content-Type': 'application/json'}})"
    with watched_page(browser, service.url.replace("127.0.0.1", "localhost") + "/docs") as page:
        assert page.evaluate(f"{forge}.then(reply => reply.status)", [address, body]) == 403
    assert service.http.get("/v1/restrictions").json()["restrictions"] == []


def test_the_report_needs_nothing_but_itself(tmp_path, browser):
    write_run(tmp_path, UPDATES, ORBITS)
    run_ionocast("report", tmp_path)
    address = (tmp_path / "report.html").as_uri()
    with watched_page(browser, address) as page:
        assert_figures(page, expected(UPDATES))
        assert_names_are_text(page)
        page.locator("#station").select_option(HOSTILE)
        assert_figures(page, expected(UPDATES, HOSTILE))
        page.get_by_label("LPV-200").check()
        expect(page.locator("#layer-note")).to_contain_text("whole run")
        page.locator("#map").click()
        expect(page.locator("#point-series .js-fill")).to_be_visible()
        assert page.errors == []
        assert [url for url in page.addresses if not url.startswith("data:")] == [address]


def test_unusual_reports_and_a_comparison(tmp_path, browser):
    pacific = replace(make_grid(), lon_deg=wrap_deg(make_grid().lon_deg + 240).astype(np.int16))
    for updates, cells in (([], 0), ([make_update(grid=make_grid(givei=15))], 0), ([make_update(grid=pacific)], 672)):
        write_run(tmp_path, updates)
        (tmp_path / "page.html").write_text(report_page(tmp_path), encoding="utf-8")
        with watched_page(browser, (tmp_path / "page.html").as_uri()) as page:
            page.get_by_label("vTEC", exact=True).check()
            expect(page.locator("#map")).to_contain_text("°" if updates else "The run made no grid.")
            assert not updates or pixels(page) == cells
            assert not cells or "180°" in page.locator("#map .xtick").all_text_contents()
            page.get_by_label("APV-I").check()
            expect(page.locator("#layer-note")).to_contain_text("cannot be worked out")
            assert page.errors == []
    named = {HOSTILE: UPDATES[0].scores, "calm": make_update().scores}
    (tmp_path / "page.html").write_text(comparison_page(named), encoding="utf-8")
    with watched_page(browser, (tmp_path / "page.html").as_uri()) as page:
        expect(page.locator("h2:visible")).to_have_text(list(named))
        expect(figure(page, "failed").last).to_have_text("0")
        assert page.errors == []
