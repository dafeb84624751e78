"""The NTRIP client against RTKLIB's caster, recorded replies and scripted faults."""

import asyncio
import base64
import socket
import subprocess
from contextlib import aclosing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from ionocast.config.ingest import Access, IngestSettings
from ionocast.errors import InputError
from ionocast.formats.ntrip.caster import chunk
from ionocast.formats.ntrip.client import CasterRefusedError, CasterReply, gga_sentence
from ionocast.formats.ntrip.source_table import parse_source_table
from ionocast.formats.rtcm.frames import framed
from ionocast.simulation.network import site
from ionocast_workers.ingest import client
from ionocast_workers.ingest.client import LinkState, fetch_source_table, keep_receiving, receive
from tests.support.casters import certificate, hold_open, read_head, replying, scripted
from tests.support.needs import program
from tests.support.redis import free_port, wait_for
from tests.support.rtcm import capture, payloads_of, stream_of

DATA = framed(b"\xfa\x00 some message") * 3
ICY = b"ICY 200 OK\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"
TABLE = b"STR;ONE;Town;RTCM 3.2;;2;GPS;;;1;2;0;0;;;B;N;;\r\nENDSOURCETABLE\r\n"
PASSWORD = "p@ss:wörd 7"
GGA = gga_sentence(site("SITE", -33.5, -70.25, 600).position_m, 1_400_000_018)


def body(url, *, silence_s=30, gga=bytes, enough=None, **access):
    async def read():
        data = b""
        async with aclosing(receive(url, Access(**access), silence_s, gga)) as pieces:
            async for piece in pieces:
                data += piece
                if enough and enough(data):
                    break
        return data

    return asyncio.run(read())


def mount(port, scheme="ntrip"):
    return f"{scheme}://127.0.0.1:{port}/ONE"


@pytest.fixture
def login(monkeypatch):
    monkeypatch.setenv("CASTER_PASSWORD", PASSWORD)
    return {"user": "agency", "password_env": "CASTER_PASSWORD"}


@pytest.fixture
def str2str(monkeypatch):
    """RTKLIB's caster, which passes on whatever a plain TCP server sends."""
    data = stream_of("glo_day_rollover.rtcm")

    def repeat(connection):
        connection.settimeout(0.1)
        for _ in range(1200):
            connection.sendall(data)
            with suppress(TimeoutError):
                connection.recv(1)

    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    port = free_port()
    with scripted(repeat) as source:
        ends = "-in", f"tcpcli://127.0.0.1:{source}", "-out", f"ntripc://agency:secret@:{port}/ONE"
        with subprocess.Popen([program("str2str"), *ends], stderr=subprocess.DEVNULL) as caster:
            try:
                wait_for(listens)
                yield port, set(payloads_of(data))
            finally:
                caster.kill()


@pytest.mark.parametrize("version", [1, 2])
def test_str2str_streams_to_the_right_login_and_names_the_wrong_ones(str2str, login, monkeypatch, version):
    port, sent = str2str
    with pytest.raises(CasterRefusedError, match="login was refused"):
        body(mount(port), version=version, **login)
    monkeypatch.setenv("CASTER_PASSWORD", "secret")
    with pytest.raises(CasterRefusedError, match="mount point is unknown"):
        body(mount(port) + "X", version=version, **login)
    found = body(mount(port), version=version, enough=lambda data: len(data) > 5000, **login)
    assert set(payloads_of(found)) == sent
    assert [one.mount for one in parse_source_table(asyncio.run(fetch_source_table(mount(port), Access())))] == ["ONE"]


@pytest.mark.parametrize("head", [ICY, ICY + b"\r\n", b"HTTP/1.0 200 OK\n\n", b"ICY 200 OK\r\nServer: old\r\n\r\n"])
def test_data_may_follow_icy_at_once_or_after_an_empty_line(head):
    with scripted(lambda peer: (read_head(peer), peer.sendall(head + DATA), hold_open(peer))) as port:
        assert body(mount(port), enough=lambda data: data.endswith(DATA)).endswith(DATA)


@pytest.mark.parametrize(
    ("name", "head", "frames"), [("RTCM3EPH01.dat", b"", 470), ("ntrip_chunked.bin", CHUNKED, 109)]
)
def test_recorded_chunked_replies_give_every_frame(name, head, frames):
    with replying(head, capture(name).read_bytes()) as port:
        assert len(payloads_of(body(mount(port)))) == frames


@given(st.lists(st.binary(min_size=1, max_size=300)), st.integers(1, 50))
def test_chunks_are_joined_wherever_the_reads_cut_them(pieces, step):
    wire, reply = CHUNKED + b"".join(map(chunk, pieces)) + b"0;last\r\nTrailer: 1\r\n\r\n", CasterReply()
    assert b"".join(reply.feed(wire[at : at + step]) for at in range(0, len(wire), step)) == b"".join(pieces)
    assert reply.ended


@pytest.mark.parametrize("version", [1, 2])
def test_the_request_has_its_version_and_login(login, version):
    with replying(ICY, DATA, heard=(heard := [])) as port:
        body(mount(port) + "+2", version=version, **login)
    first, *headers = heard[0].decode().split("\r\n")
    assert first == f"GET /ONE+2 HTTP/1.{version - 1}" and headers[1].startswith("User-Agent: NTRIP ")
    assert ("Ntrip-Version: Ntrip/2.0" in headers) == (version == 2)
    assert f"Authorization: Basic {base64.b64encode(f'agency:{PASSWORD}'.encode()).decode()}" in headers


@pytest.mark.parametrize(
    ("reply", "cause", "refused"),
    [
        (b"SOURCETABLE 200 OK\r\n\r\n" + TABLE, "mount point is unknown", True),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n" + TABLE, "mount point is unknown", True),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n" + TABLE, "mount point is unknown", True),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "mount point is unknown", True),
        (f"HTTP/1.0 401 {PASSWORD} is wrong\r\n\r\n".encode(), "login was refused", True),
        (f"ERROR - Bad Password {PASSWORD}\r\n".encode(), "check the login", True),
        (f"{PASSWORD}?\r\n".encode(), "not NTRIP", True),
        (b"HTTP/1.1 200 OK\r\n" + b"x" * 20_000, "no head within", True),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "status 503", False),
        (CHUNKED + b"no chunk\r\n", "chunks are broken", False),
    ],
    ids=range(10),
)
def test_a_failure_is_named_and_never_quotes_the_caster(login, reply, cause, refused):
    with replying(reply) as port, pytest.raises(InputError, match=cause) as raised:
        body(mount(port), **login)
    assert isinstance(raised.value, CasterRefusedError) == refused and PASSWORD not in str(raised.value)


def test_gga_is_sent_and_repeated_and_its_absence_is_explained(monkeypatch):
    def after_two_reports(peer):
        heard.append(read_head(peer))
        peer.sendall(ICY)
        with peer.makefile("rb") as lines:
            heard.extend([lines.readline(), lines.readline()])
        peer.sendall(DATA)

    heard = []
    monkeypatch.setattr(client, "_GGA_EVERY_S", 0.01)
    with scripted(after_two_reports) as port:
        assert body(mount(port), gga=lambda: GGA) == DATA
        assert b"Ntrip-GGA: " + GGA in heard[0] and heard[1:] == [GGA, GGA]
        with pytest.raises(InputError, match=r"nothing came for 2 s.*GGA.*position_m"):
            body(mount(port), silence_s=2)
    fix = NMEAReader.parse(GGA)
    assert (fix.lat, fix.lon, fix.alt, str(fix.time)) == (-33.5, -70.25, 600, "16:53:20")


def test_plain_tcp_sends_nothing_and_takes_everything():
    def converse(peer):
        peer.sendall(DATA)
        peer.shutdown(socket.SHUT_WR)
        heard.append(peer.recv(100))

    heard = []
    with scripted(converse) as port:
        assert body(f"tcp://127.0.0.1:{port}") == DATA
        assert wait_for(lambda: heard) == [b""]


def test_tls_checks_the_certificate_before_any_login_is_sent(tmp_path, login):
    (other := tmp_path / "other").mkdir()
    (trusted, tls), (misnamed, misnamed_tls), heard = certificate(tmp_path), certificate(other, "DNS:b.invalid"), []
    with replying(ICY, DATA, heard=heard, tls=tls) as port:
        with pytest.raises(CasterRefusedError, match="certificate is not trusted"):
            body(mount(port, "ntrips"), **login)
        with pytest.raises(InputError, match=r"ca_file .*caster\.key: it holds no PEM certificate"):
            body(mount(port, "ntrips"), ca_file=tmp_path / "caster.key", **login)
        with (
            replying(ICY, heard=heard, tls=misnamed_tls) as second,
            pytest.raises(CasterRefusedError, match="mismatch"),
        ):
            body(mount(second, "ntrips"), ca_file=misnamed, **login)
        assert not heard
        assert body(mount(port, "ntrips"), ca_file=trusted, **login) == DATA


def retries(monkeypatch, url, count, silence_s=30):
    """Each wait between connections, with the state that was told before it."""
    told, waits = [], []

    async def sleep(wait_s):
        waits.append((wait_s, *told[-1]))
        if len(waits) == count:
            raise asyncio.CancelledError

    def tell(*state):
        told.append(state)

    monkeypatch.setattr(client.asyncio, "sleep", sleep)
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(keep_receiving(lambda: receive(url, Access(), silence_s), IngestSettings(), len, tell))
    return waits


def test_waits_double_with_jitter_up_to_the_limit(monkeypatch):
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        waits = retries(monkeypatch, mount(unlistening.getsockname()[1]), 10)
    shares = [wait[0] / most_s for wait, most_s in zip(waits, (1, 2, 4, 8, 16, 32, 64, 120, 120, 120), strict=True)]
    assert min(shares) >= 0.5 and max(shares) <= 1 and len(set(shares)) == 10
    assert waits[0][1:] == (LinkState.RETRYING, "the connection failed: Connection refused")


def test_a_refusal_is_retried_slowly(monkeypatch):
    with replying(b"HTTP/1.0 401 Unauthorized\r\n\r\n") as port:
        assert all(wait_s >= 60 and state == "refused" for wait_s, state, _ in retries(monkeypatch, mount(port), 2))


def test_a_silent_socket_is_given_up_and_opened_again(monkeypatch):
    heard = []
    with scripted(lambda peer: (heard.append(peer), hold_open(peer))) as port:
        waits = retries(monkeypatch, mount(port), 2, silence_s=0.5)
        wait_for(lambda: len(heard) == 2)
    assert [wait[1:] for wait in waits] == [("retrying", "nothing came for 0.5 s")] * 2
