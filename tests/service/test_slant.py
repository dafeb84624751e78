"""Every way to the slant outlet gives the same answer."""

import csv

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.files.products import write_products
from ionocast.formats.slant_json import slant_from_json
from ionocast.gnss.satellites import satellite_name
from ionocast.jobs.correct import correct_rays
from ionocast.monitoring.statistics import samples
from ionocast.simulation.disturbances import PlasmaBubble
from ionocast_client import Client, NoGridError
from tests.support.needs import run_ionocast
from tests.support.redis import wait_for
from tests.support.runs import START_S, USERS, Run, generator, tracked
from tests.support.updates import make_update

pytestmark = pytest.mark.slow
NAMES = "lat_deg", "lon_deg", "azimuth_deg", "elevation_deg", "height_m"
RAYS = (-15, -52, 270, 60, 0), (-12, -47, 40, 20, 9000), (50, 10, 0, 45, 0)


@pytest.fixture(scope="module")
def run():
    run = Run.of(tracked(generator(disturbances=[PlasmaBubble(START_S + 1860, -15, -53, onset_s=30)]), 0.57))
    assert run.products[-1] in run.alerts
    return run


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    write_products(folder := tmp_path_factory.mktemp("run"), run.products)
    return folder


def test_the_service_answers_as_the_command_does(service, run, folder, tmp_path):
    service.publish(*run.products)
    times_s = [START_S + 100, START_S + 1000, *(run.alerts[0].gps_s + step_s for step_s in (0, -1)), START_S + 2040]
    rows = [(gps_s, *ray, "=A1") for gps_s in times_s for ray in RAYS]
    (tmp_path / "rays.csv").write_text("\n".join(",".join(map(str, row)) for row in [("gps_s", *NAMES, "note"), *rows]))
    for name, source in (("folder", folder), ("service", service.url)):
        run_ionocast("slant", tmp_path / "rays.csv", "--from", source, "--out", tmp_path / name)
    text = (tmp_path / "folder").read_text()
    assert text == (tmp_path / "service").read_text()
    written = list(csv.DictReader(text.splitlines()))
    assert [row["status"] for row in written[:6]] == ["expired"] * 3 + ["ok", "ok", "missing"]
    assert float(written[6]["sigma_m"]) > float(written[9]["sigma_m"]) and written[0]["note"] == "'=A1"
    for row in written[3:]:
        ray = {name: float(row[name]) for name in NAMES}
        one = service.http.get("/v1/slant", params=ray | {"at": row["gps_s"]}).json()
        (other,) = service.http.post("/v1/slant", json={"rays": [ray], "at": row["gps_s"]}).json()["corrections"]
        assert other.items() <= one.items() and one["status"] == row["status"]
        if row["status"] == "ok":
            assert (one["slant_delay_m"], one["sigma_uire_m"]) == pytest.approx(
                (float(row["slant_delay_m"]), float(row["sigma_m"])), abs=1e-4
            )


@pytest.mark.parametrize("way", ["subscribe", "poll"])
def test_a_client_evaluates_it_locally_and_follows_its_alerts(service, run, folder, way):
    def agrees(product):
        try:
            if client.grid.revision != product.grid.revision:
                return False
            found = client.correct(*RAYS[0][:4], gps_s=gps_s, height_m=2000)
        except NoGridError:
            return False
        expected = correct_rays(folder, gps_s, *RAYS[0][:4], slant=True, height_m=2000)
        np.testing.assert_allclose(
            [found.slant_delay_m, found.sigma_uire_m], [expected.slant_delay_m, expected.sigma_uire_m], atol=1e-7
        )
        return found.ok[0]

    with Client(service.url, slant=True, bbox=(-65, -30, -40, 0)) as client:
        getattr(client, way)()
        for product in run.updates[-1], next(one for one in run.alerts if one.grid.gps_s == run.updates[-1].grid.gps_s):
            service.publish(product)
            gps_s = getattr(product, "gps_s", product.grid.gps_s)
            wait_for(lambda product=product: agrees(product))


def test_tec_statistics_and_fixes_have_the_outlet_too(service, run, folder):
    service.redis.publish(*run.updates[:-1])
    update = run.updates[-1]
    service.publish(update, samples=service.redis.run(lambda store: samples(store, update)))
    point = next(
        one for one in service.http.get("/v1/grid").json()["igps"] if (one["lat_deg"], one["lon_deg"]) == (-15, -50)
    )
    overhead = service.http.get("/v1/slant?lat_deg=-15&lon_deg=-50&azimuth_deg=0&elevation_deg=90").json()
    assert point["model_vtec_tecu"] == pytest.approx(overhead["slant_delay_m"] / 0.162372, abs=0.5)
    assert point["slant_sigma_m"] == pytest.approx(overhead["sigma_uire_m"])
    assert "450.0 450.0" in service.http.get("/v1/tec.inx").text
    assert service.http.get(f"/v1/tec.inx?from={START_S}").text.count("START OF TEC MAP") == len(run.updates)
    grid, slant = (service.http.get(f"/v1/integrity?outlet={name}").json() for name in ("grid", "slant"))
    assert slant["rays"] == grid["rays"] > 0 and slant["vertical_rms_tecu"] < grid["vertical_rms_tecu"]

    gps_s, source = update.grid.gps_s, generator(USERS[2:])
    service.redis.run(lambda store: store.orbits.share("test", source.orbits(gps_s, gps_s)))
    sky = source.truth(gps_s, gps_s + 1)
    fix = {
        "lat_deg": -15,
        "lon_deg": -51.5,
        "klobuchar_applied": False,
        "satellites": list(map(satellite_name, sky.sat[sky.elevation_deg > 20])),
    }
    grid, slant = (
        service.http.post("/v1/position-correction", json=fix | {"outlet": name}).json() for name in ("grid", "slant")
    )
    assert slant["vpl_m"] < grid["vpl_m"] and 0 < abs(slant["up_m"] - grid["up_m"]) < grid["vpl_m"]


def test_it_is_refused_when_the_grid_is_and_not_monitored_with_no_model(service):
    ray = "/v1/slant?lat_deg=-15&lon_deg=-50&azimuth_deg=0&elevation_deg=90"
    service.publish(make_update(1))  # as format 1 stored it
    assert service.http.get(ray).json()["status"] == "not_monitored"
    state = service.http.get("/v1/slant/state").json()
    for damage in ({"local": state["local"] | {"kernel": 2}}, {"harmonics": state["harmonics"] | {"degree": 9}}):
        with pytest.raises(InputError, match="not a slant state"):
            slant_from_json(state | damage)
    service.redis.command("DEL", "ionocast:v1:watch-life")
    for path in (ray, "/v1/slant/state", "/v1/tec.inx"):
        wait_for(lambda path=path: service.http.get(path).json().get("reason") == "not_watched")
