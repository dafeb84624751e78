"""The embedded server, and Debian's redis-server with a password, TLS and Sentinel."""

import asyncio
import os
import signal
import stat
import subprocess
from contextlib import ExitStack, suppress

import pytest
import redis

from ionocast.config.runtime import StoreSettings
from ionocast.errors import InputError, IonocastError
from ionocast.store import ESTIMATOR_LEASE, StoreError
from ionocast.store.connection import describe
from ionocast.store.embedded import embedded_server, socket_path
from tests.support.needs import program
from tests.support.redis import RedisServer, free_port, run_with_store, wait_for
from tests.support.updates import make_update

pytestmark = pytest.mark.slow

PASSWORD, IN_URL = "p@ss/w:rd", "p%40ss%2Fw%3Ard"


def publish(settings, sequence):
    async def write(store):
        (lease,) = await store.leases.acquire([ESTIMATOR_LEASE], "test", 60)
        await store.publish(lease, make_update(sequence))
        await store.leases.release([lease])

    run_with_store(settings, write)


def sequences(settings):
    with suppress(StoreError):
        return [entry.id[0] for entry in run_with_store(settings, lambda store: store.journal.after((0, 0)))]


def server_info(settings):
    with redis.Redis(unix_socket_path=str(socket_path(settings.data_dir))) as client:
        return client.info("server")


@pytest.mark.parametrize("folder", ["data", "with space and é/" + "deep/" * 30])
def test_the_embedded_server_is_private_and_keeps_its_data(tmp_path, folder):
    settings = StoreSettings(data_dir=tmp_path / folder)
    with embedded_server(settings):
        publish(settings, 1)
        info, path = server_info(settings), socket_path(settings.data_dir)
        assert info["tcp_port"] == 0
        modes = [stat.S_IMODE(place.stat().st_mode) for place in (path, path.parent, settings.data_dir / "redis")]
        assert modes == [0o600, 0o700, 0o700]
        os.kill(info["process_id"], signal.SIGKILL)
        assert wait_for(lambda: sequences(settings)) == [1]
    assert sequences(settings) is None
    with embedded_server(settings):
        assert sequences(settings) == [1]


def test_a_second_command_shares_the_embedded_server_and_takes_it_over(tmp_path):
    settings = StoreSettings(data_dir=tmp_path)
    with ExitStack() as first:
        first.enter_context(embedded_server(settings))
        publish(settings, 1)
        pid = server_info(settings)["process_id"]
        with embedded_server(settings):
            assert server_info(settings)["process_id"] == pid
            first.close()
            assert wait_for(lambda: sequences(settings)) == [1]


def test_damaged_files_of_the_embedded_server_are_named(tmp_path):
    settings = StoreSettings(data_dir=tmp_path)
    with embedded_server(settings):
        publish(settings, 1)
    (path,) = tmp_path.glob("redis/appendonlydir/*.incr.aof")
    path.write_bytes(damaged := b"junk" + path.read_bytes())
    with pytest.raises(IonocastError, match=r"did not start: .*append only file"), embedded_server(settings):
        pass
    assert path.read_bytes() == damaged


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem -days 2"
    names = "-subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *f"{request} {names}".split()], cwd=folder, check=True, capture_output=True)
    return folder / "cert.pem"


def tls_options(certificate, port):
    files = {"cert": certificate, "key": certificate.with_name("key.pem"), "ca-cert": certificate}
    options = {f"--tls-{name}-file": path for name, path in files.items()}
    return [word for pair in (options | {"--tls-port": port, "--tls-auth-clients": "no"}).items() for word in pair]


def test_password_and_tls(tmp_path, certificate):
    port = free_port()
    options = "--requirepass", PASSWORD, *tls_options(certificate, port)
    with RedisServer(tmp_path, *options, program=program("redis-server")) as server:
        plain = StoreSettings(redis_url=f"redis://:{IN_URL}@127.0.0.1:{server.port}/2")
        publish(plain, 1)
        assert sequences(StoreSettings(redis_url=f"rediss://:{IN_URL}@127.0.0.1:{port}/2?ssl_ca_certs={certificate}"))
        for url, cause in {
            f"rediss://:{IN_URL}@127.0.0.1:{port}": "certificate verify failed",
            f"redis://:wrong@127.0.0.1:{server.port}": "invalid username-password",
        }.items():
            with pytest.raises(StoreError, match=cause):
                run_with_store(StoreSettings(redis_url=url), lambda store: store.ping())


@pytest.mark.parametrize("tls", [False, True])
def test_one_store_follows_a_sentinel_fail_over(tmp_path, certificate, tls):
    ports = [free_port() for _ in range(3)]
    login = ["--requirepass", PASSWORD, "--masterauth", PASSWORD, "--repl-diskless-sync-delay", 0]

    def secure(index):
        return [*tls_options(certificate, ports[index]), "--tls-replication", "yes"] if tls else []

    with ExitStack() as stack:
        master = stack.enter_context(RedisServer(tmp_path / "a", *login, *secure(0), program=program("redis-server")))
        master_port = ports[0] if tls else master.port
        follow = "--replicaof", "127.0.0.1", master_port
        replica = stack.enter_context(
            RedisServer(tmp_path / "b", *login, *secure(1), *follow, program=program("redis-server"))
        )
        copy = StoreSettings(redis_url=f"redis://:{IN_URL}@127.0.0.1:{replica.port}")
        wait_for(lambda: redis.Redis(port=replica.port, password=PASSWORD).info()["master_link_status"] == "up")
        (tmp_path / "sentinel.conf").write_text(
            f"bind 127.0.0.1\nport {0 if tls else ports[2]}\nrequirepass watch\nlogfile sentinel.log\n"
            f"sentinel monitor main 127.0.0.1 {master_port} 1\nsentinel auth-pass main {PASSWORD}\n"
            "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000\n"
        )
        command = [program("redis-server"), "sentinel.conf", "--sentinel", *map(str, secure(2))]
        stack.callback(stack.enter_context(subprocess.Popen(command, cwd=tmp_path)).kill)
        query = "sentinel_password=watch" + (f"&ssl_ca_certs={certificate}" if tls else "")
        url = f"redis{'s' * tls}+sentinel://:{IN_URL}@127.0.0.1:{ports[2]}/main?{query}"
        log = tmp_path / "sentinel.log"
        wait_for(lambda: log.exists() and "+slave" in log.read_text())

        async def across_the_fail_over(store):
            (lease,) = await store.leases.acquire([ESTIMATOR_LEASE], "test", 60)
            await store.publish(lease, make_update(1))
            await asyncio.to_thread(wait_for, lambda: sequences(copy))
            master.stop()
            await asyncio.to_thread(wait_for, lambda: "+switch-master" in log.read_text())
            assert await store.publish(lease, make_update(2))

        run_with_store(StoreSettings(redis_url=url), across_the_fail_over)
        assert sequences(copy) == [1, 2]


@pytest.mark.parametrize(
    "url", ["redis://:se/cret@127.0.0.1", "redis://:secret@127.0.0.1?colour=1", "redis+sentinel://:secret@127.0.0.1"]
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(InputError, match=r"store\.redis_url") as refusal:
        run_with_store(StoreSettings(redis_url=url), lambda store: asyncio.sleep(0))
    assert "cret" not in str(refusal.value) + describe(StoreSettings(redis_url=url))
