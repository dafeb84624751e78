import asyncio
import contextlib
import io
import queue
import random
import socket
import subprocess

import httpx
import pytest
from pygnssutils import GNSSNTRIPClient
from pyrtcm import RTCMReader

from ionocast.config.service import Limits
from ionocast_service.streaming.caster import Caster
from ionocast_service.streaming.vtec_mounts import MOUNTS
from tests.support.needs import program
from tests.support.redis import wait_for
from tests.support.service import read_to_end
from tests.support.updates import make_update

pytestmark = pytest.mark.slow


def ask(service, request):
    with socket.create_connection(("127.0.0.1", service.caster_port), 60) as connection:
        connection.sendall(request)
        return read_to_end(connection)


def test_str2str_receives_each_update(service, tmp_path):
    def has_received(frame):
        return wait_for(lambda: frame in recording.read_bytes())

    recording = tmp_path / "vtec.rtcm3"
    recording.touch()
    service.publish(make_update(1))
    command = [
        program("str2str"),
        "-in",
        f"ntrip://127.0.0.1:{service.caster_port}/VTEC",
        "-out",
        f"file://{recording}",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as client:
        try:
            has_received(first := service.http.get("/v1/vtec.rtcm3").content)
            service.publish(make_update(2))
            has_received(second := service.http.get("/v1/vtec.rtcm3").content)
        finally:
            client.kill()
    assert first != second
    assert recording.read_bytes().replace(first, b"").replace(second, b"").strip() == b""
    assert {message.identity for _, message in RTCMReader(io.BytesIO(recording.read_bytes()))} == {"4076_201"}


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_pygnssutils_receives(service, version):
    service.publish(make_update(1))
    received = queue.Queue()
    with GNSSNTRIPClient() as client:
        client.run(server="127.0.0.1", port=service.caster_port, mountpoint="VTEC", version=version, output=received)
        frame, message = received.get(timeout=60)
    assert (frame, message.identity) == (service.http.get("/v1/vtec.rtcm3").content, "4076_201")


def test_version_2_is_chunked_http_and_falls_silent_at_the_time_out(service):
    first, second = make_update(1), make_update(2, make_update(4).grid.gps_s)
    service.publish(first)
    service.set_clock(first.grid.gps_s + 601)
    url = f"http://127.0.0.1:{service.caster_port}/VTEC1264"
    with httpx.stream("GET", url, headers={"Ntrip-Version": "Ntrip/2.0"}, timeout=60, trust_env=False) as reply:
        assert (reply.headers["Content-Type"], reply.headers["Transfer-Encoding"]) == ("gnss/data", "chunked")
        service.publish(second)
        assert next(reply.iter_bytes()) == service.http.get("/v1/vtec.rtcm3?message=1264").content


def test_the_source_table_and_unknown_mounts(service):
    service.publish(make_update(1))
    wait_for(lambda: b"simulated" in ask(service, b"GET / HTTP/1.0\r\n\r\n"))
    table = ask(service, b"GET / HTTP/1.0\r\n\r\n")
    assert table.startswith(b"SOURCETABLE 200 OK\r\n")
    assert table.endswith(b"ENDSOURCETABLE\r\n")
    mounts = [line.split(b";")[1] for line in table.splitlines() if line.startswith(b"STR")]
    assert mounts == [b"VRS", b"DGNSS", b"SBAS", b"VTEC", b"VTEC1264"]
    assert ask(service, b"GET /NONE HTTP/1.0\n\n") == table
    assert b"gnss/sourcetable" in ask(service, b"GET / HTTP/1.1\r\nNtrip-Version: Ntrip/2.0\r\n\r\n")
    missing = ask(service, b"GET /A%0D%0AX-Injected:%201 HTTP/1.1\r\nNtrip-Version: Ntrip/2.0\r\n\r\n")
    assert missing.startswith(b"HTTP/1.1 404")
    assert b"\nX-Injected" not in missing


def test_damaged_requests_get_an_answer(service):
    chance, sound = random.Random(1), b"GET /NONE HTTP/1.1\r\nNtrip-Version: Ntrip/2.0\r\nAuthorization: Basic YTpi"
    for _ in range(200):
        request = bytes(chance.randrange(256) if chance.random() < 0.08 else byte for byte in sound)
        assert ask(service, request + b"\r\n\r\n").startswith((b"HTTP/1.", b"SOURCETABLE 200"))
    assert b" 431 " in ask(service, b"GET /" + b"x" * 40_000)
    assert b" 431 " in ask(service, b"GET / HTTP/1.0\r\n" + b"A: b\r\n" * 8000)


@contextlib.asynccontextmanager
async def client_of(port, request=b"GET /VTEC HTTP/1.0\r\n\r\n"):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(request)
    try:
        yield reader, await reader.readline()
    finally:
        writer.close()


def run_caster(scenario, **limits):
    async def main():
        caster = Caster(MOUNTS, limits=Limits(**limits))
        async with asyncio.timeout(120), caster.listening("127.0.0.1", 0) as port:
            await scenario(caster, port)

    asyncio.run(main())


def test_a_slow_client_is_dropped_and_the_others_get_every_byte():
    async def scenario(caster, port):
        async with client_of(port), client_of(port) as (quick, status):
            assert status == b"ICY 200 OK\r\n"
            while caster.listeners("VTEC") < 2:
                await asyncio.sleep(0.05)
            caster.send("VTEC", b"start")
            await quick.readuntil(b"start")
            for number in range(400):
                block = number.to_bytes(4) * 25_000
                caster.send("VTEC", block)
                assert await quick.readexactly(len(block)) == block
            assert caster.listeners("VTEC") == 1

    run_caster(scenario)


def test_a_sender_that_drains_loses_no_client_however_far_it_could_run_ahead():
    async def scenario(caster, port):
        async with client_of(port) as (reader, _):
            await caster.wait_for_listeners(["VTEC"])
            reading = asyncio.create_task(reader.readexactly(40_000_000))
            for _ in range(400):
                caster.send("VTEC", bytes(100_000))
                await caster.drain()
            await reading
            assert caster.listeners("VTEC") == 1

    run_caster(scenario)


@pytest.mark.parametrize(
    ("limits", "status"),
    [({"connections": 1}, b" 503 "), ({"streams_per_address": 1}, b" 429 "), ({"requests_per_s": 0.001}, b" 429 ")],
)
def test_limits_on_clients(limits, status):
    async def scenario(_, port):
        async with client_of(port) as (_, first), client_of(port) as (_, second):
            assert first.startswith(b"ICY 200")
            assert status in second

    run_caster(scenario, exempt_addresses=(), **limits)


def test_a_client_that_asks_for_nothing_is_given_up():
    async def scenario(_, port):
        async with client_of(port, b"GET /VTEC") as (_, status):
            assert status == b""

    run_caster(scenario, patience_s=0.1)
