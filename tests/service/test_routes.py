import gzip
import io
import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from ionocast.gnss.box import Bbox
from ionocast.gnss.time import from_utc
from ionocast.model.vtec_map import VtecMap
from ionocast.store.keys import KeyNames
from ionocast.user.interpolation import correct_rays
from ionocast_service.routes.correction import BatchReply, CorrectionReply
from ionocast_service.routes.grid import GridReply
from ionocast_service.routes.series import SeriesReply
from tests.support.redis import wait_for
from tests.support.updates import make_alert, make_grid, make_update

RAY = {"lat_deg": -15, "lon_deg": -50, "azimuth_deg": 0, "elevation_deg": 90}
CORRECTION = "/v1/correction?lat_deg=-15&lon_deg=-50&azimuth_deg=0&elevation_deg=90"
GRID_FORMATS = ["/v1/grid", "/v1/grid.geojson", "/v1/grid.bin", "/v1/grid.ems", "/v1/grid.sbs"]
MODEL_FORMATS = ["/v1/maps.inx", "/v1/vtec.rtcm3", "/v1/vtec.rtcm3?message=1264", "/v1/biases.bia", "/v1/model"]


def index_of(grid, lat_deg, lon_deg):
    return int(np.flatnonzero((grid.lat_deg == lat_deg) & (grid.lon_deg == lon_deg))[0])


def assert_nothing_is_served(service, reason):
    replies = [service.http.get(path) for path in (*GRID_FORMATS, *MODEL_FORMATS, CORRECTION, "/readyz")]
    replies.append(service.http.post("/v1/correction", json={"rays": [RAY]}))
    replies.append(service.http.get("/v1/grid", headers={"If-None-Match": "*"}))
    for reply in replies:
        assert reply.status_code == 503, reply.url
        assert reply.json()["reason"] == reason
        assert (reply.headers["Retry-After"], reply.headers["Cache-Control"]) == ("5", "no-store")
    assert service.http.get("/healthz").status_code == 200


def test_before_the_first_grid(service):
    assert_nothing_is_served(service, "no_grid_yet")


def test_a_grid_times_out_in_every_format_even_once_cached(service):
    update = make_update(1)
    service.publish(update)
    service.set_clock(update.grid.gps_s + 500)
    assert {service.http.get(path).status_code for path in (*GRID_FORMATS, *MODEL_FORMATS, CORRECTION)} == {200}
    service.set_clock(update.grid.gps_s + 600.01)
    assert_nothing_is_served(service, "grid_expired")


def test_an_alert_that_cannot_be_read_withdraws_the_grid(service):
    update, keys = make_update(1), KeyNames("ionocast")
    service.publish(update)
    service.redis.command("XADD", keys.journal, "1-1", "alert", b"damaged")
    service.redis.command("ZADD", keys.journal_times, update.grid.gps_s + 1, "000000000001-000001")
    wait_for(lambda: service.http.get("/readyz").status_code == 503)
    assert_nothing_is_served(service, "grid_damaged")
    service.publish(make_update(2))
    assert service.http.get("/v1/grid").json()["sequence"] == 2


@pytest.mark.parametrize(("age_s", "reason"), [(10, None), (700, "grid_expired"), (-3600, "clock_behind")])
def test_live_data_go_by_the_wall_clock(service, age_s, reason):
    service.redis.publish(make_update(1, round(from_utc(datetime.now(UTC)) - age_s)))
    wait_for(lambda: service.http.get("/readyz").json().get("reason") != "no_grid_yet")
    reply = service.http.get("/v1/grid")
    assert (reply.json().get("reason"), reply.headers["Ionocast-Source"]) == (reason, "live")


def test_the_grid_is_what_was_published_and_fits_its_schema(service):
    grid = make_grid(7)
    service.publish(make_update(grid=grid), make_alert(grid, points=(60,), do_not_use=True), source="replayed")
    reply = service.http.get("/v1/grid")
    body = GridReply.model_validate_json(reply.content)
    assert set(reply.json()) == set(GridReply.model_fields)
    assert (body.sequence, body.revision, body.gps_s, body.source, body.expired) == (
        7,
        1,
        grid.gps_s,
        "replayed",
        False,
    )
    assert [body.igps[index].status for index in (0, 60, 61)] == ["not_monitored", "do_not_use", "ok"]
    assert (body.igps[0].delay_m, body.igps[60].delay_m, body.igps[60].give_m) == (None, None, None)
    assert (body.igps[61].delay_m, body.igps[61].give_m) == (grid.delay_code[61] / 8, 1.8)
    assert 30 <= float(reply.headers["Ionocast-Gps-S"]) - grid.gps_s < 90
    assert (reply.headers["Ionocast-Source"], reply.headers["Ionocast-Clock-Rate"]) == ("replayed", "1")


def test_readiness_needs_a_monitored_point(service):
    service.publish(make_update(1))
    assert service.http.get("/readyz").json()["monitored_points"] == 12 * 14
    assert service.http.head("/readyz").status_code == 200
    service.publish(make_update(grid=make_grid(2, givei=15)))
    assert service.http.get("/readyz").json()["reason"] == "nothing_monitored"
    assert {point["status"] for point in service.http.get("/v1/grid").json()["igps"]} == {"not_monitored"}
    assert service.http.get("/v1/vtec.rtcm3").json()["reason"] == "nothing_monitored"


@pytest.mark.parametrize(
    ("bbox", "meridians"),
    [
        ("175,0,-175,0", {175, -180, -175}),
        ("175,0,185,0", {175, -180, -175}),
        ("171,0,180,0", {175, -180}),
        ("-180,0,180,0", set(range(150, 180, 5)) | set(range(-180, -145, 5))),
        ("0,0,10,10", set()),
    ],
)
def test_a_box_across_the_date_line(service, bbox, meridians):
    lon_deg = (make_grid().lon_deg + 240 + 180) % 360 - 180
    service.publish(make_update(grid=make_grid(lon_deg=lon_deg, band=(lon_deg + 180) // 40)))
    points = service.http.get("/v1/grid", params={"bbox": bbox}).json()["igps"]
    assert sorted((point["lon_deg"], point["lat_deg"]) for point in points) == [(lon, 0) for lon in sorted(meridians)]
    assert len(service.http.get("/v1/grid.geojson", params={"bbox": bbox}).json()["features"]) == len(meridians)


@given(st.integers(-180, 180), st.integers(0, 359))
def test_a_box_holds_the_meridians_that_a_walk_eastward_passes(west_deg, width_deg):
    lon_deg = np.arange(-180, 180)
    box = Bbox(west_deg, -1, (west_deg + width_deg + 180) % 360 - 180, 1)
    walked = {(west_deg + step + 180) % 360 - 180 for step in range(width_deg + 1)}
    assert set(lon_deg[box.contains(0 * lon_deg, lon_deg)]) == walked


def test_at_gives_what_a_receiver_had_then(service):
    first = make_update(1)
    start_s = first.grid.gps_s  # 15:05:00 GPS time
    service.publish(first, make_alert(first.grid, start_s + 90), make_update(2), make_update(3, start_s + 3000))

    def served(at):
        body = service.http.get(f"/v1/grid?at={at}").json()
        return body.get("reason") or (body["sequence"], body["revision"], body["expired"])

    assert served(start_s + 89) == served("2024-03-20T15:06:29") == served("2024-03-20T15:06:11Z") == (1, 0, True)
    assert served(start_s + 90) == served("2024-03-20T16:06:12+01:00") == (1, 1, True)
    assert served(start_s + 900) == (2, 0, True)
    assert served(start_s + 3000) == served(start_s + 3500) == (3, 0, False)
    assert served(start_s - 1) == served(start_s + 901) == served(start_s + 3601) == "not_in_history"
    assert service.http.get(f"/v1/model?at={start_s + 299}").json()["sequence"] == 1


@pytest.mark.parametrize("path", GRID_FORMATS)
def test_an_etag_spares_the_body_until_an_alert(service, path):
    update = make_update(1)
    service.publish(update)
    first = service.http.get(path)
    assert "no-cache" in first.headers["Cache-Control"]
    held = {"If-None-Match": first.headers["ETag"]}
    unchanged = service.http.get(path, headers=held)
    assert (unchanged.status_code, unchanged.content, unchanged.headers["ETag"]) == (304, b"", first.headers["ETag"])
    assert "Ionocast-Gps-S" in unchanged.headers
    service.publish(make_alert(update.grid))
    changed = service.http.get(path, headers=held)
    assert changed.status_code == 200
    assert changed.content != first.content


def test_gzip_only_for_those_who_accept_it(service):
    def raw(encoding):
        with service.http.stream("GET", "/v1/grid", headers={"Accept-Encoding": encoding}) as reply:
            assert "Accept-Encoding" in reply.headers["Vary"]
            return b"".join(reply.iter_raw())

    service.publish(make_update(1))
    assert gzip.decompress(raw("br, gzip;q=0.5")) == raw("identity") == raw("gzip;q=0")
    assert len(raw("gzip")) < len(raw("identity")) / 8


def test_a_correction_at_the_zenith_of_a_point_is_that_points_value(service):
    update = make_update(1)
    service.publish(update)
    delay_m = update.grid.delay_m[index_of(update.grid, -15, -50)]
    reply = service.http.get(CORRECTION)
    l1 = CorrectionReply.model_validate_json(reply.content)
    assert set(reply.json()) == set(CorrectionReply.model_fields)
    assert (l1.status, l1.reason, l1.source, l1.sequence) == ("ok", None, "simulated", 1)
    assert (l1.slant_delay_m, l1.sigma_uire_m, l1.uive_m) == pytest.approx((delay_m, math.sqrt(0.2994), 1.8), abs=1e-3)
    l5 = service.http.get(CORRECTION + "&frequency_mhz=1176.45").json()
    for name in ("slant_delay_m", "sigma_uire_m"):
        assert l5[name] == pytest.approx(1.79327 * getattr(l1, name), rel=1e-5)


def test_a_ray_without_a_correction_says_why(service):
    update = make_update(1)
    service.publish(update, make_alert(update.grid, points=(index_of(update.grid, -15, -50),), do_not_use=True))
    rays = [RAY | {"lat_deg": -14, "lon_deg": -49}, RAY | {"lon_deg": -88}, RAY | {"lat_deg": 89, "lon_deg": 180}]
    corrections = service.http.post("/v1/correction", json={"rays": rays}).json()["corrections"]
    assert [correction["status"] for correction in corrections] == ["do_not_use", "not_monitored", "missing"]
    for correction in corrections:
        assert correction["reason"]
        assert correction["slant_delay_m"] is correction["sigma_uire_m"] is correction["uive_m"] is None


def test_one_ray_a_batch_and_the_library_agree(service):
    grid = make_grid(1, givei=np.random.default_rng(1).integers(0, 16, 182))
    service.publish(make_update(grid=grid), make_update(2))
    angles_deg = np.random.default_rng(2).uniform((-45, -90, 0, 5), (20, -30, 360, 90), (100, 4))
    rays, at = [dict(zip(RAY, row, strict=True)) for row in angles_deg.tolist()], grid.gps_s + 200
    reply = service.http.post("/v1/correction", json={"rays": rays, "at": at})
    batch = BatchReply.model_validate_json(reply.content)
    expected = correct_rays(grid, at, *angles_deg.T)
    assert batch.sequence == 1
    assert 30 < np.isfinite(expected.slant_delay_m).sum() < 100
    for name in ("slant_delay_m", "sigma_uire_m", "uive_m"):
        served = np.array([getattr(correction, name) for correction in batch.corrections], float)
        np.testing.assert_allclose(served, getattr(expected, name), rtol=1e-9)
    for ray, in_batch in zip(rays, reply.json()["corrections"], strict=True):
        alone = service.http.get("/v1/correction", params=ray | {"at": at}).json()
        for name, value in in_batch.items():
            assert alone[name] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value)
    assert service.http.post("/v1/correction", json={"rays": []}).json()["corrections"] == []


@pytest.mark.parametrize(
    ("path", "named"),
    [
        *((f"{CORRECTION}&{name}={value}", name) for name in (*RAY, "frequency_mhz", "at") for value in ("nan", "inf")),
        (CORRECTION + "&elevation_deg=-1", "elevation_deg"),
        (CORRECTION + "&frequency_mhz=1575420000", "frequency_mhz"),
        ("/v1/correction?lat_deg=1", "lon_deg"),
        *((f"/v1/grid?bbox={box}", "bbox") for box in ("", "1,2,3", "0,10,10,0", "0,0,nan,1", "0,0,1,91", "a,b,c,d")),
        *((f"/v1/grid?at={at}", "at") for at in ("noon", "1e300", "-1", "0001-01-01T00:00Z", "2024-02-30")),
        ("/v1/vtec.rtcm3?message=1005", "message"),
        ("/v1/maps.inx?from=200&to=100", "from"),
    ],
)
def test_an_invalid_parameter_is_named(shared_service, path, named):
    reply = shared_service.http.get(path)
    assert (reply.status_code, reply.json()["reason"]) == (422, "invalid_parameter")
    assert named in reply.json()["detail"]


@pytest.mark.parametrize(
    ("body", "named"),
    [
        (json.dumps({"rays": [RAY, RAY | {"lat_deg": math.nan}]}), "rays.1.lat_deg"),
        (json.dumps({"rays": [RAY | {"frequency": 1176.45}]}), "rays.0.frequency"),
        (json.dumps({"rays": [RAY], "at": 10**400}), "at"),
        (json.dumps({"rays": [{}] * 1000}), "and 3995 more"),
        ('{"rays": [{"\\ud800": 1}]}', "rays.0"),
        ('{"rays": [', "JSON"),
        ("", "body"),
    ],
    ids=["NaN", "misspelt", "huge", "all wrong", "surrogate", "cut off", "empty"],
)
def test_an_invalid_batch_is_named(shared_service, body, named):
    reply = shared_service.http.post("/v1/correction", content=body, headers={"Content-Type": "application/json"})
    assert reply.status_code == 422
    assert named in reply.json()["detail"]


def test_the_series_of_a_point_has_its_alerts(service):
    updates = [make_update(sequence) for sequence in (1, 2, 3)]
    index = index_of(updates[0].grid, -15, -50)
    alerts = make_alert(updates[1].grid, points=(index,)), make_alert(updates[2].grid, points=(20,))
    service.publish(*updates[:2], alerts[0], updates[2], alerts[1])
    series = SeriesReply.model_validate_json(service.http.get("/v1/series?lat_deg=-16&lon_deg=311.5").content)
    assert (series.lat_deg, series.lon_deg) == (-15, -50)
    values = [(value.sequence, value.revision, value.give_m) for value in series.values]
    assert values == [(1, 0, 1.8), (2, 0, 1.8), (2, 1, 15.0), (3, 0, 1.8)]
    assert (series.values[0].delay_m, series.values[2].gps_s) == (updates[0].grid.delay_m[index], alerts[0].gps_s)
    assert service.http.get("/v1/series?lat_deg=50&lon_deg=10").status_code == 404


def test_ionex_holds_the_latest_map_or_a_span(service):
    def epochs(query):
        lines = service.http.get(f"/v1/maps.inx{query}").text.splitlines()
        return sorted({int(line.split()[4]) for line in lines if "EPOCH OF CURRENT MAP" in line})

    service.publish(*map(make_update, range(1, 6)))
    assert epochs("") == [25]
    assert epochs("?from=2024-03-20T15:10&to=2024-03-20T15:20") == [10, 15, 20]
    assert epochs("?from=2024-03-20T15:20") == [20, 25]
    assert service.http.get("/v1/maps.inx?from=2024-03-19&to=2024-03-20").json()["reason"] == "not_in_history"


def test_other_readers_take_the_files(service):
    update = make_update(1)
    service.publish(update)
    for query, identity in (("", "4076_201"), ("?message=1264", "1264")):
        frames = RTCMReader(io.BytesIO(service.http.get(f"/v1/vtec.rtcm3{query}").content))
        assert [message.identity for _, message in frames] == [identity]
    assert {line.split()[7] for line in service.http.get("/v1/grid.ems").text.splitlines()} == {"10", "18", "26"}
    biases = service.http.get("/v1/biases.bia").text
    assert (biases[:5], biases.count("\n DSB ")) == ("%=BIA", 12)


def test_the_coefficients_rebuild_the_model(service):
    update = make_update(1)
    service.publish(update)
    body = service.http.get("/v1/model").json()
    (shell,) = body["shells"]
    coefficients_tecu = np.array([shell["coefficients_tecu"]])
    model = VtecMap(body["gps_s"], body["degree"], body["order"], (shell["height_m"],), coefficients_tecu)
    place_deg = np.array([-15.0]), np.array([-50.0])
    assert model.vtec_tecu(*place_deg) == pytest.approx(update.model.vtec_tecu(*place_deg), abs=1e-9)
    assert body["terms"][:2] == [[0, 0], [1, 0]]
