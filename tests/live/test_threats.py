"""What users hold when the ionosphere turns, or the stations stop. The limits in seconds are promises of the manual."""

import os
import signal

import numpy as np
import pytest

from ionocast.formats.grid_json import grid_from_json
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.simulation.network import site
from ionocast.user.interpolation import correct_rays
from tests.support.live import LIVE_S, Users, front, live_network
from tests.support.redis import wait_for
from tests.support.runs import STATIONS

pytestmark = [pytest.mark.slow, pytest.mark.unforked]
NORTH = [site(f"N{k}XX", 14 + 4 * (k % 2), -92 + 3 * k) for k in range(4)]


def first_unbounded_second(network, message, after_s):
    """When a station's ray truly leaves the bound of the grid in a message."""
    grid, truth = grid_from_json(message), network.generator.truth(LIVE_S + after_s, LIVE_S + after_s + 20)
    truth = truth[~np.isin(truth.station, list(network.muted))]
    rays = correct_rays(grid, grid.gps_s, truth.lat_deg, truth.lon_deg, truth.azimuth_deg, truth.elevation_deg)
    beyond = abs(rays.slant_delay_m - L1_M_PER_TECU * truth.stec_tecu) > 3.29 * rays.sigma_uire_m
    return truth.gps_s[beyond].min() - LIVE_S


def test_a_front_is_alerted_within_six_seconds_though_a_station_is_silent_and_the_disk_hangs(tmp_path):
    fronts = [front(7, 15, -85), front(18, -15, -50, onset_s=30)]
    with live_network(tmp_path, STATIONS + NORTH, 50, fronts) as network:
        api, estimator, _ = (network.start(role) for role in ("api", "estimate", "ingest"))
        network.warm_up()
        (spool,) = wait_for(lambda: list(network.redis.settings.data_dir.glob("simulated/*/*/.spool")))
        os.mkfifo(spool / f".draft-{LIVE_S:011.0f}-000001.bin.{estimator.process.pid}-0")  # writing to it never ends
        network.muted.add("S00X")
        network.go()
        with Users(network, api.url, -15, -50) as users:
            for second in (7, 18):
                network.wait_until(second - 0.5)
                held = [one for _, one in users.stream.messages if "igps" in one][-1]
                alerted_s, alert = wait_for(lambda second=second: users.stream.first("alert", second))
                assert alerted_s - first_unbounded_second(network, held, second) < 6
                assert alert["reason"][0] == ("N" if second == 7 else "S")
            users.wait_until_served(15)
            assert not users.stream.first("unavailable") and not list(spool.glob("*-000001.bin"))
        estimator.stop(signal.SIGKILL)


def test_silence_withdraws_a_region_and_then_all_within_a_minute(tmp_path):
    """The last of it falls on an update, which must not bring anything back."""
    with live_network(tmp_path, STATIONS + NORTH, 241, first_second=211) as network:
        network.config.write_text(network.config.read_text() + "[estimator]\ndeadline_s = 5\n")
        serve = network.start("serve")
        network.warm_up()
        network.muted.update(station.name for station in NORTH)
        network.go()
        with Users(network, serve.url, 15, -85) as north, Users(network, serve.url, -15, -50) as south:
            north.wait_until_served()
            wait_for(lambda: not any(north.bounds_m().values()), 90)
            assert 240 < network.now_s() < 210 + 60 + 2  # a polling client takes up to 2 s more to hear of it
            alerted_s, alert = north.stream.first("alert")
            assert alerted_s < 210 + 60 and "no rays come from N0XX" in alert["reason"]
            assert all(south.bounds_m().values()) and south.is_ready()
            assert south.wait_until_withdrawn() < 241 + 60
            _, update = wait_for(lambda: south.stream.first("grid", 241), 90)
            assert update["gps_s"] == LIVE_S + 300 and {point["status"] for point in update["igps"]} == {
                "not_monitored"
            }
