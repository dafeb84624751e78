"""Real receivers' software at every outlet of a service that has just replayed a simulated network.

The day is yesterday, since RTKLIB takes the week of RTCM from the wall clock.
"""

import io
import socket
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pyrtcm import ERR_RAISE, RTCMReader
from websockets.sync.client import connect

from ionocast.files.reading import read_sbas_log
from ionocast.formats.ntrip.client import gga_sentence
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.formats.rtcm.ephemerides import write_ephemerides
from ionocast.formats.sbas.sisnet import parse_sisnet_reply
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.time import DAY_S
from ionocast.simulation.errors import BROADCAST_ERRORS
from ionocast.simulation.network import markers_csv
from ionocast.simulation.output import FileFormat, write_navigation, write_network
from ionocast.store import Clock
from ionocast.user.sbas_navigation import SbasNavigator
from ionocast_client import Client, SbasClient
from tests.support.needs import run_ionocast
from tests.support.processes import running
from tests.support.redis import RedisServer, free_port, wait_for
from tests.support.rtkrcv import DIFFERENTIAL, SBAS, SINGLE, ntrip_input, rtkrcv
from tests.support.runs import generator
from tests.support.satellites import MONITORS, REFERENCES, simulated

pytestmark = [pytest.mark.slow, pytest.mark.unforked]
START_S = (Clock().now_gps_s() // DAY_S - 1) * DAY_S + 14 * 3600 + 600
END_S, ROVER, KEY = START_S + 2700, MONITORS[0], "a-users-key"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder, ports, source = tmp_path_factory.mktemp("receivers"), (free_port(), free_port()), simulated()
    list(write_network(folder, source, (), START_S + 1, END_S + 1, FileFormat.RINEX))
    write_navigation(folder, source, START_S, END_S + 300)
    (folder / "stations.csv").write_bytes(markers_csv(REFERENCES + MONITORS))
    (config := folder / "ionocast.toml").write_text(
        f"[service]\ncaster_port = {ports[0]}\nsisnet_port = {ports[1]}\napi_keys = ['{KEY}']\n"
        "operator_keys = ['an-operators-key']\n[sbas]\nprn = 141\n[estimator]\nstations = ['stations.csv']\n"
        "[pipeline]\nmonitors = ['USR1', 'USR2']\n[pipeline.model]\ndegree = 8\norder = 6\n"
    )
    inputs = folder / "obs", "--orbits", folder / "orbits", "--config", config
    with (
        RedisServer(folder) as redis,
        running("serve", "--port", 0, "--config", config, env=redis.environment) as serve,
    ):
        run_ionocast("process", *inputs, "--out", folder / "out")
        run_ionocast("replay", *inputs, "--speed", 0, env=redis.environment)
        url = serve.url

        def rewind():
            """To the moment at which the replay ended."""
            clock = redis.run(lambda store: store.clock.read())
            redis.run(lambda store: store.clock.set(clock.moved(END_S, 0)))
            zero_s = time.monotonic()
            serve.wait_for_status(f"/v1/satellites?key={KEY}")
            return lambda second: time.sleep(max(zero_s + second - time.monotonic(), 0))

        # Without noise, which a few seconds would not average out
        rover = generator([ROVER], errors=replace(BROADCAST_ERRORS, code_noise_m=0, multipath_m=0), interval_s=1)
        orbits = source.orbits(END_S, END_S + 60)
        yield SimpleNamespace(**locals())


def test_rtkrcv_gets_a_better_fix_from_the_virtual_station_and_one_from_the_sbas_mount(service):
    base = ntrip_input(service.folder, 2, service.ports[0], "VRS", KEY)
    base |= {"inpstr2-format": "rtcm3", "inpstr2-nmeareq": "single"}
    base |= {"misc-nmeacycle": 1000, "pos1-posmode": "dgps", "pos1-ionoopt": "off", "ant2-postype": "rtcm"}
    sbas = ntrip_input(service.folder, 3, service.ports[0], "SBAS", KEY) | {"inpstr3-format": "oem4", "pos1-navsys": 1}
    sbas |= {"pos1-sateph": "brdc+sbas", "pos1-ionoopt": "sbas", "pos1-tropopt": "sbas"}
    (recording,), encoder = service.rover.recordings(END_S + 1, END_S + 13), StationEncoder(ROVER)
    with ExitStack() as stack:
        wait_until = service.rewind()
        receivers = [
            stack.enter_context(rtkrcv(service.folder, *one)) for one in {"own": {}, "base": base, "sbas": sbas}.items()
        ]
        for second in range(1, 13):
            wait_until(second + 0.5)
            data = encoder.encode(recording.observations[recording.observations.gps_s == END_S + second])
            for receiver in receivers:
                receiver.rover.sendall(b"".join(write_ephemerides(service.orbits)) * (second == 1) + data)
        time.sleep(0.3)
        fixes = [one.fixes(quality) for one, quality in zip(receivers, (SINGLE, DIFFERENTIAL, SBAS), strict=True)]
    assert min(map(len, fixes)) >= 3, [len(one) for one in fixes]
    own_m, base_m, sbas_m = (np.linalg.norm(one[:, 1:].mean(0) - ROVER.position_m) for one in fixes)
    assert base_m < min(own_m, 1.5) and sbas_m < 4


def received(connection, seconds):
    data, end_s = b"", time.monotonic() + seconds
    connection.settimeout(0.2)
    while time.monotonic() < end_s:
        with suppress(TimeoutError):
            data += connection.recv(65536)
    return data


def test_a_rover_gets_code_alone_wherever_it_goes_and_nothing_outside_the_service(service):
    service.rewind()
    head = b"GET /DGNSS HTTP/1.0\r\nAuthorization: Basic OmEtdXNlcnMta2V5\r\nNtrip-GGA: "
    with socket.create_connection(("127.0.0.1", service.ports[0]), 10) as rover:
        rover.sendall(head + gga_sentence(ROVER.position_m, END_S).strip() + b"\r\n\r\n")
        first = received(rover, 2.5).partition(b"\r\n\r\n")[2]
        rover.sendall(b"\xff" * 3000 + gga_sentence(moved_m := to_cartesian_m(-18.1, -52, 700), END_S))
        messages = [one for _, one in RTCMReader(io.BytesIO(first + received(rover, 2.5)), quitonerror=ERR_RAISE)]
        rover.sendall(gga_sentence(to_cartesian_m(50, 100), END_S))
        received(rover, 1.5)
        assert not received(rover, 1.2)
    assert [one.identity for one in messages] == ["1005", "1074", "1094"] * (len(messages) // 3)
    assert set(np.diff([one.DF004 for one in messages[1::3]])) == {1000} and messages[1].DF401_01 == -(2.0**-8)
    assert (messages[0].DF003, messages[-3].DF003) == (1, 2) and abs(messages[-3].DF027 - moved_m[2]) < 1
    with socket.create_connection(("127.0.0.1", service.ports[0]), 10) as anyone:
        anyone.sendall(b"GET / HTTP/1.0\r\n\r\n")
        table = {row[1]: row for row in (line.split(";") for line in anyone.makefile()) if row[0] == "STR"}
    assert [table[name][11] for name in ("VRS", "DGNSS", "SBAS")] == ["1", "1", "0"]


def test_the_service_and_its_daily_files_give_what_process_wrote(service):
    folder, offline = service.folder, (service.folder / "out/stream.ems").read_text().splitlines()
    sent = service.serve.get(f"/v1/stream.ems?from={START_S}&to={END_S}&key={KEY}").text.splitlines()
    assert len(sent) == 2400 and sent == offline[:2400] and sent[0].startswith("141 ")
    (daily,) = wait_for(lambda: list(folder.glob("**/replayed/*/*/stream.ems")))
    wait_for(lambda: daily.read_text().splitlines() == offline[:2399])
    assert (
        (folder / "out/satellites.bin").read_bytes().startswith(daily.with_name("satellites.bin").read_bytes()[:99_999])
    )
    for name, source in (("folder", folder / "out"), ("url", service.url)):
        run_ionocast("virtual-station", "--from", source, "--at=-18,-52,700", "--out", folder / name, "--key", KEY)
    assert (folder / "folder").read_bytes() == (folder / "url").read_bytes()


def test_operators_see_the_surveys_and_what_the_monitors_gain(service):
    service.rewind()
    stations, positions, availability = (
        service.serve.get(f"/v1/{name}?key=an-operators-key").json()
        for name in ("stations", "positions", "availability")
    )
    assert [one["marker"] for one in stations["surveys"]] == ["agrees"] * 8
    assert [(one["station"], one["beyond_protection"]) for one in positions["monitors"]] == [("USR1", 0), ("USR2", 0)]
    assert availability["orbit_clock"] == "estimated" and availability["area_share"]["apv_1"] > 0.1
    assert service.serve.get(f"/v1/satellites?at={START_S}&key={KEY}").json()["reason"] == "not_in_history"


def test_the_client_navigates_by_the_stream_and_holds_the_satellites(service):
    service.rewind()
    (recording,) = service.rover.recordings(END_S, END_S + 1)
    with Client(service.url, KEY) as client:
        fix = SbasClient(client, SbasNavigator(settling_s=0)).fix(recording.observations, service.orbits)
        satellites = client.satellites_at()
    assert np.linalg.norm(fix.position_m - ROVER.position_m) < 4 < fix.hpl_m[0] < 40
    assert satellites.gps_s == END_S and satellites.table.usable.sum() > 12


def test_sisnet_and_the_websocket_send_the_streams_frames(service):
    now_s = float(service.serve.get("/healthz").headers["Ionocast-Gps-S"])
    with connect(service.url.replace("http", "ws") + f"/v1/frames?key={KEY}", proxy=None) as subscriber:
        lines = subscriber.recv(10).splitlines()
    with (
        socket.create_connection(("127.0.0.1", service.ports[1]), 10) as connection,
        connection.makefile("rb") as replies,
    ):

        def ask(line):
            connection.sendall(line + b"\r\n")
            return replies.readline()

        assert [ask(line)[:6] for line in (b"MSG", b"\xff?", b"AUTH,me,%s" % KEY.encode())] == [
            b"*ERR,1",
            b"*ERR,3",
            b"*AUTH\r",
        ]
        newest, mask = (parse_sisnet_reply(ask(line)) for line in (b"MSG", b"GETMSG,1,2"))
        assert ask(b"GETMSG,12,1").startswith(b"*ERR,4") and ask(b"START") == b"*START\r\n"
        connection.sendall(b"STOP\r\n")
        while (line := replies.readline()) != b"*STOP\r\n":
            assert parse_sisnet_reply(line)[0] > newest[0]
        assert ask(b"x" * 1000) == b""
    with socket.create_connection(("127.0.0.1", service.ports[1]), 10) as connection:
        connection.sendall(b"AUTH,me,wrong\r\nMSG\r\n")
        assert connection.makefile("rb").read() == b"*ERR,2,Access Denied\r\n"
    offline = dict(read_sbas_log(service.folder / "out/stream.ems"))
    assert mask[1].kind == 1 and offline[mask[0]] == mask[1] and newest[0] >= min(now_s, END_S + 30) - 2
    assert len(lines) == 300 and set(lines[:200]) < set((service.folder / "out/stream.ems").read_text().splitlines())
