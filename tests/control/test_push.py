"""The caster's side of a station that pushes, and the settings that go with it."""

import asyncio
import base64
import random
from contextlib import aclosing

import pytest

from ionocast.config.loader import Config, load_config
from ionocast.errors import InputError
from ionocast.formats.ntrip.caster import chunk
from ionocast.formats.ntrip.upload import Upload
from ionocast_service.streaming.caster import Caster
from ionocast_service.streaming.uploads import Uploads, push_logins
from tests.support.redis import redis_server  # noqa: F401

DATA = bytes(range(256)) * 8
STATIONS = [
    {"name": "São Luís", "mount": "SALU", "push": True, "user": "ibge", "password_env": "PUSH_SALU"},
    {"name": "BELE", "push": True, "password_env": "PUSH_BELE"},
]


def post(mount, login, *headers):
    lines = [f"POST /{mount} HTTP/1.1", f"Authorization: Basic {base64.b64encode(login.encode()).decode()}", *headers]
    return "\r\n".join([*lines, "Ntrip-Version: Ntrip/2.0", "", ""]).encode()


@pytest.fixture
def pushing(redis_server, monkeypatch):  # noqa: F811
    monkeypatch.setenv("PUSH_SALU", "maré alta")
    monkeypatch.setenv("PUSH_BELE", "other")
    settings = Config(ingest={"stations": STATIONS, "silence_s": 3}).ingest

    async def run(scenario, store):
        caster, writers = Caster([]), []
        caster.uploads = Uploads(store, settings)

        async def connect(request):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writers.append(writer)
            writer.write(request)
            return await reader.readline(), reader, writer

        async def relayed(station, size):
            data = b""
            while len(data) < size:
                if piece := await anext(pieces):
                    assert piece.station == station
                    data += piece.data
            return data

        async with (
            asyncio.timeout(60),
            caster.listening("127.0.0.1", 0) as port,
            aclosing(store.pushed.pieces(0.1)) as pieces,
        ):
            await anext(pieces)
            await scenario(caster, connect, relayed)

    return lambda scenario: redis_server.run(lambda store: run(scenario, store))


def test_both_versions_push_and_a_new_connection_ends_the_old(pushing):
    async def scenario(_, connect, relayed):
        chunked = post("SALU", "ibge:maré alta", "Transfer-Encoding: chunked") + chunk(DATA[:7]) + chunk(DATA[7:])
        earlier = None
        for request, accepted in [
            ("SOURCE maré alta /SALU\r\nSource-Agent: NTRIP test\r\n\r\n".encode() + DATA, b"ICY 200 OK\r\n"),
            (chunked, b"HTTP/1.1 200 OK\r\n"),
            (post("SALU", "ibge:maré alta") + DATA, b"HTTP/1.1 200 OK\r\n"),
        ]:
            reply, reader, _ = await connect(request)
            assert reply == accepted and await relayed("São Luís", len(DATA)) == DATA
            if earlier:
                await asyncio.wait_for(earlier.read(), 2)
            earlier = reader
        await earlier.read()  # it is ended for its silence

    pushing(scenario)


def test_each_mount_has_its_own_password_and_a_changed_one_ends_the_push(pushing, caplog):
    async def scenario(caster, connect, relayed):
        refused = {
            b"SOURCE other SALU\r\n\r\n": b"ERROR - Bad Password\r\n",
            b"SOURCE  BELE\r\n\r\n": b"ERROR - Bad Password\r\n",
            b"SOURCE BELE other\r\n\r\n": b"ERROR - Mount Point Invalid\r\n",
            post("SALU", "somebody:maré alta"): b"HTTP/1.1 401 Unauthorized\r\n",
            post("VRS", "x:other"): b"HTTP/1.1 404 Not Found\r\n",
        }
        replies = await asyncio.gather(*(connect(request + b"spoilt") for request in refused))
        assert [reply for reply, _, _ in replies] == list(refused.values())
        _, reader, _ = await connect(post("BELE", "anyone:other") + DATA)
        assert await relayed("BELE", len(DATA)) == DATA
        caster.uploads.use({})
        await asyncio.wait_for(reader.read(), 2)

    pushing(scenario)
    assert caplog.text.count("a push was refused") == 5 and "other" not in caplog.text


def test_damaged_requests_are_read_or_passed_over():
    chance, sound = random.Random(1), [b"SOURCE secret /MOUNT\r\nSTR: \r\n\r\n", post("MOUNT", "user:secret")]
    found = set()
    for _ in range(3000):
        head = bytearray(chance.choice(sound))
        for _ in range(chance.randrange(4)):
            at = chance.randrange(len(head))
            head[at : at + chance.randrange(3)] = chance.randbytes(chance.randrange(3))
        found.add(upload.version if (upload := Upload.parse(bytes(head))) else None)
    assert found == {1, 2, None} and Upload.parse(b"SOURCE" + b" " * 32_000 + b"\r\n\r\n") is None
    assert Upload.parse(b"SOURCE a" + b" " * 32_000 + b"b\tc\r\n\r\n") is None


@pytest.mark.parametrize(
    ("station", "cause"),
    [
        ("push = true", "needs password_env or password_file"),
        ("push = true\nurl = 'ntrip://host/A'\npassword_env = 'P'", "give either"),
        ("push = true\nmount = 'two words'\npassword_env = 'P'", "no blank"),
        ("push = true\npassword_file = 'empty'", "station A: its password is empty"),
        ("push = true\npassword_file = 'absent'", "station A: password file"),
    ],
)
def test_a_station_cannot_be_left_without_a_password(tmp_path, station, cause):
    (tmp_path / "empty").write_text("\n")
    (path := tmp_path / "ionocast.toml").write_text(f"[[ingest.stations]]\nname = 'A'\n{station}\n")
    with pytest.raises(InputError, match=cause):
        push_logins(load_config(path).ingest)


def test_likely_slips_are_named():
    stations = [{"name": "BRAZ", "url": "ntrip://Host/BRAZ0"}, {"name": "COPY", "url": "http://host:2101/BRAZ%30"}]
    stations += [{"name": "EPH", "url": "ntrip://host/BRAZ0", "role": "ephemerides"}, STATIONS[1]]
    assert Config(ingest={"stations": stations}, pipeline={"monitors": ["BELE", "bras"]}).doubts() == [
        "Stations BRAZ and COPY have the same address.",
        "pipeline.monitors names bras, which is no station. Did you mean BRAZ? It now feeds the grid.",
        "Some stations push, but service.caster_port is not set, so they have nowhere to go.",
    ]
    assert Config(pipeline={"monitors": ["CHPI"]}).doubts() == []  # a replay brings its own stations
