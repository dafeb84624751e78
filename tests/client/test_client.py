import asyncio
import math
import signal

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.sbas.give import Degradation
from ionocast_client import AsyncClient, Client, Klobuchar, NoGridError, Outcome, RefusedError, ServiceError
from tests.support.redis import free_port, wait_for
from tests.support.service import running_service
from tests.support.updates import make_alert, make_grid, make_update

pytestmark = pytest.mark.slow

KLOBUCHAR = Klobuchar((2e-8, 1e-8, -6e-8, 0), (1.2e5, 0, -2e5, 0))
ZENITH = -15, -50, 0, 90


def reason(client):
    try:
        return client.grid and None
    except NoGridError as error:
        return error.reason


def identity(grid):
    return grid.sequence, grid.revision


@pytest.mark.parametrize("way", ["subscribe", "poll", "refresh"])
def test_the_local_result_equals_the_services(service, way):
    chance = np.random.default_rng(3)
    grid = make_grid(1, givei=chance.integers(0, 16, 182), degradation=Degradation(0.228, 100, 1.5e-3))
    service.publish(make_update(grid=grid), make_alert(grid, points=(40, 90), do_not_use=True))
    rays = chance.uniform((-50, -95, 0, 5, 1100), (25, -25, 360, 90, 1600), (2000, 5))
    names = "lat_deg", "lon_deg", "azimuth_deg", "elevation_deg", "frequency_mhz"
    body = {"rays": [dict(zip(names, ray, strict=True)) for ray in rays.tolist()], "at": grid.gps_s + 250}
    served = service.http.post("/v1/correction", json=body).json()["corrections"]
    with Client(service.url) as client:
        getattr(client, way)()
        assert identity(client.wait(60)) == (1, 1)
        local = client.correct(*rays.T[:4], rays[:, 4] * 1e6, gps_s=body["at"])
        assert client.source == "simulated"
    assert [Outcome(outcome).name.lower() for outcome in local.outcome] == [row["status"] for row in served]
    assert len(set(local.outcome)) == 4
    for name in ("slant_delay_m", "sigma_uire_m", "uive_m"):
        np.testing.assert_array_equal(getattr(local, name), np.array([row[name] for row in served], float))


def test_a_subscriber_misses_no_grid_across_restarts_and_needs_its_key(tmp_path):
    updates = [make_update(sequence) for sequence in range(1, 8)]
    first_alert = make_alert(updates[0].grid)
    with (
        running_service(tmp_path, api_keys=["the-right-key"]) as service,
        Client(service.url, "the-right-key") as client,
    ):
        service.publish(updates[0])
        client.subscribe()
        client.wait(60)
        service.publish(first_alert, make_alert(first_alert.grid, givei=14))
        wait_for(lambda: client.grid.revision == 2)
        received = client.updates(timeout_s=120)
        assert [identity(next(received)) for _ in range(3)] == [(1, 0), (1, 1), (1, 2)]
        for number, missed in ((signal.SIGTERM, updates[1:4]), (signal.SIGKILL, updates[4:])):
            service.stop(number)
            service.redis.publish(*missed)
            service.redis.set_clock(missed[-1].grid.gps_s)
            service.start()
            assert [identity(next(received)) for _ in missed] == [identity(update.grid) for update in missed]
        assert (identity(client.grid), client.gaps) == ((7, 0), 0)

        for way in ("subscribe", "poll"):
            with Client(service.url, "a-wrong-key") as refused, pytest.raises(RefusedError, match="401") as error:
                getattr(refused, way)()
                refused.wait(60)
            assert "a-wrong-key" not in str(error.value)


def test_a_grid_expires_by_the_services_clock_with_no_word_from_it(service):
    update = make_update(1)
    service.publish(update)
    with Client(service.url) as client:
        service.set_clock(update.grid.gps_s - 300, speed=500)
        client.refresh()
        wait_for(lambda: reason(client) == "grid_expired", 20)
        with pytest.raises(NoGridError, match="timed out"):
            client.correct(*ZENITH, gps_s=update.grid.gps_s + 1)
        with pytest.raises(NoGridError):
            client.protection_levels(*ZENITH)


def test_a_grid_is_refused_once_alerts_could_have_gone_unseen(service):
    service.publish(make_update(1))
    with Client(service.url, max_silence_s=1.5) as client:
        client.refresh()
        held = client._word.grid
        wait_for(lambda: reason(client) == "no_contact")
        client.refresh()
        assert client._word.grid is held  # confirmed by a 304
        assert wait_for(lambda: client.refresh() or not reason(client))


@pytest.mark.parametrize("follow", [AsyncClient.subscribe, lambda client: client.poll(0.05)], ids=["stream", "poll"])
def test_the_async_client_follows_alerts_and_withdrawals(service, follow):
    async def main():
        async with AsyncClient(service.url, bbox=(-55, -20, -45, -10)) as client:
            follow(client)
            with pytest.raises(NoGridError):
                await client.wait(0.2)
            grids = client.updates(timeout_s=60)
            await asyncio.to_thread(service.publish, update)
            assert len((await anext(grids)).givei) == 9
            assert client.correct(*ZENITH).uive_m == pytest.approx(1.8, abs=1e-3)
            await asyncio.to_thread(service.publish, make_alert(update.grid, points=range(182), givei=13))
            assert (await anext(grids)).revision == 1
            assert client.correct(*ZENITH).uive_m == pytest.approx(15, abs=1e-3)
            await asyncio.to_thread(service.redis.command, "DEL", "ionocast:v1:journal-times")
            await asyncio.to_thread(wait_for, lambda: reason(client) == "no_grid_yet")

    update = make_update(1)
    asyncio.run(main())


def test_a_gap_is_counted_and_the_history_can_be_asked(service):
    updates = [make_update(sequence) for sequence in (10, 11)]
    service.publish(*updates)
    with Client(service.url) as client:
        client.subscribe(after=3)
        grids = client.updates(timeout_s=60)
        assert ([next(grids).sequence, next(grids).sequence], client.gaps) == ([10, 11], 1)
        assert client.grid_at(updates[0].grid.gps_s + 299).sequence == 10
        assert client.grid_at(updates[0].grid.gps_s - 1) is None
        assert client.grid.sequence == 11


def test_klobuchar_serves_only_on_request_and_is_marked_unbounded(service):
    update = make_update(1)
    rays = np.array([-15, 50]), -50, 0, 90, 1176.45e6
    broadcast_m = 1.79327 * KLOBUCHAR.delay_m(update.grid.gps_s, *rays[:4])
    with Client(service.url) as client:
        client.refresh()
        without_grid = client.correct(*rays, gps_s=update.grid.gps_s, fallback=KLOBUCHAR)
        service.publish(update)
        client.refresh()
        plain, filled = client.correct(*rays), client.correct(*rays, gps_s=update.grid.gps_s, fallback=KLOBUCHAR)
    assert without_grid.unbounded.all() and np.isnan(without_grid.sigma_uire_m).all() and not without_grid.ok.any()
    assert without_grid.slant_delay_m == pytest.approx(broadcast_m, rel=1e-5)
    assert math.isnan(plain.slant_delay_m[1]) and not plain.unbounded.any()
    assert filled.unbounded.tolist() == np.isnan(filled.sigma_uire_m).tolist() == [False, True]
    assert filled.slant_delay_m == pytest.approx([plain.slant_delay_m[0], broadcast_m[1]], rel=1e-5)


def test_protection_levels_against_the_standards_formula(service):
    azimuth_deg, elevation_deg = np.array([0, 0, 120, 240, 60.0]), np.array([90, 20, 20, 20, 45.0])
    service.publish(make_update(1))
    with Client(service.url) as client:
        client.refresh()
        fix = client.protection_levels(-15, -55, azimuth_deg, elevation_deg, orbit_clock_sigma_m=1)
        assert math.isnan(client.protection_levels(50, 10, azimuth_deg, elevation_deg).vpl_m[0])
        with pytest.raises(InputError, match="frequency in Hz"):
            client.correct(*ZENITH, 1575.42)
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    variance_m2 = (
        1 + 0.2994 / (1 - (0.94798 * np.cos(elevation)) ** 2) + 0.12012**2 / (0.002001 + np.sin(elevation) ** 2)
    )
    variance_m2 += (0.13 + 0.53 * np.exp(-elevation_deg / 10)) ** 2 + (0.11 + 0.13 * np.exp(-elevation_deg / 4)) ** 2
    rows = np.c_[
        np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation), np.ones(5)
    ]
    assert fix.vpl_m[0] == pytest.approx(5.33 * np.linalg.inv(rows.T / variance_m2 @ rows)[2, 2] ** 0.5, rel=1e-4)


def test_a_wrong_address_is_named(service):
    with pytest.raises(InputError, match="http://HOST"):
        Client("127.0.0.1:8000")
    with Client(f"{service.url}/elsewhere") as client, pytest.raises(RefusedError, match="404"):
        client.refresh()
    with Client(f"http://127.0.0.1:{free_port()}") as client, pytest.raises(ServiceError, match="cannot be reached"):
        client.refresh()
