"""A satellite's clock steps while the stations stream at 1 Hz, and then the estimator dies."""

import signal
import socket
import threading

import pytest

from ionocast.formats.ntrip.client import gga_sentence
from ionocast.formats.rtcm.decoder import StreamDecoder
from ionocast.formats.sbas.novatel import RawSbasFrames
from ionocast.formats.sbas.source_frames import withdrawn_message
from ionocast.simulation.errors import SatelliteClockFault
from tests.support.live import LIVE_S, live_network
from tests.support.redis import free_port, wait_for
from tests.support.satellites import MONITORS, REFERENCES, highest_gps_satellite

pytestmark = [pytest.mark.slow, pytest.mark.unforked]
STEP_S = 9


def listen(network, port, request, read):
    """A list that fills with what `read` makes of a mount's bytes, each with the second at which it came."""
    connection, heard = socket.create_connection(("127.0.0.1", port), 30), []
    connection.sendall(request)
    connection.settimeout(None)

    def follow():
        with connection:
            while data := connection.recv(65536):
                heard.extend((network.now_s(), item) for item in read(data))

    threading.Thread(target=follow, daemon=True).start()
    return heard


def test_a_clock_step_leaves_every_outlet_within_six_seconds_and_two_replicas_send_the_same_frames(tmp_path):
    sat, other_port = highest_gps_satellite(LIVE_S), free_port()
    fault = SatelliteClockFault(sat, step_m=10, start_gps_s=LIVE_S + STEP_S)
    with live_network(tmp_path, REFERENCES, 28, faults=[fault]) as network:
        api, estimator, _ = (network.start(role) for role in ("api", "estimate", "ingest"))
        other = network.start("api", IONOCAST_SERVICE__CASTER_PORT=str(other_port))
        for replica in (api, other):
            replica.wait_for_status("/healthz")
        network.warm_up()
        network.go()
        streams = [
            listen(network, port, b"GET /SBAS HTTP/1.0\r\n\r\n", RawSbasFrames().feed)
            for port in (network.caster_port, other_port)
        ]
        decoder, request = (
            StreamDecoder("VRS"),
            b"GET /VRS HTTP/1.0\r\n\r\n" + gga_sentence(MONITORS[0].position_m, LIVE_S),
        )
        epochs = listen(network, other_port, request, lambda data: filter(len, [decoder.feed(data, LIVE_S)]))

        def status():
            rows = api.get("/v1/satellites").json().get("satellites", ())
            return {row["satellite"]: row["status"] for row in rows}.get(f"G{sat % 100:02d}")

        network.wait_until(STEP_S - 1)
        assert status() == "ok" and sat in epochs[-1][1].sat
        wait_for(lambda: status() == "do_not_use")
        assert network.now_s() - STEP_S < 6
        network.wait_until(STEP_S + 8)
        assert max(at_s for at_s, epoch in epochs if sat in epoch.sat) - STEP_S < 5 < epochs[-1][0] - STEP_S
        udreis = [(at_s, one.fields()["udrei"][sat % 100 - 1]) for at_s, (_, (_, one)) in streams[0] if one.kind == 6]
        alerts_s = [at_s for at_s, udrei in udreis if udrei == 15]
        assert alerts_s[0] - STEP_S < 6 and alerts_s[3] - alerts_s[0] == pytest.approx(3, abs=0.7)

        estimator.stop(signal.SIGKILL)
        killed_s = network.now_s()
        network.wait_until(killed_s + 9)
        assert epochs[-1][0] < killed_s + 6 and api.get("/v1/satellites").json()["reason"] == "not_watched"
    one, two = ({gps_s: message for _, (_, (gps_s, message)) in stream if gps_s > LIVE_S + 4} for stream in streams)
    seconds = [LIVE_S + second for second in range(5, int(killed_s) + 9)]
    assert [one[gps_s] for gps_s in seconds] == [two[gps_s] for gps_s in seconds]
    assert [one[gps_s] for gps_s in seconds[-2:]] == [withdrawn_message(gps_s) for gps_s in seconds[-2:]]
    delays_s = [(gps_s - LIVE_S, at_s + LIVE_S - gps_s) for at_s, (_, (gps_s, _)) in streams[0] if gps_s in seconds]
    assert [(second, delay_s) for second, delay_s in delays_s if not 0 <= delay_s < 1] == []
