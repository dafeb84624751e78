"""From settings to a Redis client: plain, TLS, Unix socket or Sentinel."""

from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.asyncio.sentinel import Sentinel
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError

from ionocast.config.runtime import StoreSettings
from ionocast.errors import InputError
from ionocast.store.embedded import socket_path

LONGEST_WAIT_S = 5.0  # of a blocking read
_SENTINEL_PORT = 26379


def connect(settings: StoreSettings) -> Redis:
    """A client that connects when first used."""
    options: dict[str, Any] = {
        "protocol": 2,
        "max_connections": 1000,
        "socket_connect_timeout": 3,
        "socket_timeout": 3 * LONGEST_WAIT_S,
        # One more try replaces a connection that a restart has closed. Every write may be repeated.
        "retry": Retry(NoBackoff(), 1, (RedisConnectionError,)),
    }
    if settings.redis_url is None:
        return Redis(unix_socket_path=str(socket_path(settings.data_dir)), **options)
    url = settings.redis_url.get_secret_value()
    try:
        client: Redis = _through_sentinel(url, options) if "+sentinel://" in url else Redis.from_url(url, **options)
        client.connection_pool.make_connection()  # refuses an unknown option now, not at every later use
    except (ValueError, TypeError):
        # The library's message could quote the password
        raise InputError(
            "store.redis_url is not a Redis address: check its port, database and options, "
            "and percent-encode any of @ : / ? # in the password"
        ) from None
    return client


def describe(settings: StoreSettings) -> str:
    """Which server the settings mean, without its login."""
    if settings.redis_url is None:
        return f"the embedded Redis of {settings.data_dir}"
    scheme, _, rest = settings.redis_url.get_secret_value().partition("://")
    address, _, query = rest.partition("?")
    if "@" in query:  # a password that was not percent-encoded could be on either side
        return "Redis"
    return f"Redis at {scheme}://{address.rpartition('@')[2]}"


def _through_sentinel(url: str, options: dict[str, Any]) -> Redis:
    """redis+sentinel://[USER:PASSWORD@]HOST[:PORT][,HOST...]/NAME[/DB][?sentinel_password=...&ssl_ca_certs=...]"""
    scheme, _, rest = url.partition("://")
    authority, _, rest = rest.partition("/")
    path, _, query = rest.partition("?")
    login, _, hosts = authority.rpartition("@")
    name, _, database = path.partition("/")
    sentinels = [urlsplit(f"//{host}") for host in hosts.split(",")]
    if not name or not all(sentinel.hostname for sentinel in sentinels):
        raise ValueError("no sentinel, or no name of a master")
    given: dict[str, Any] = dict(parse_url(f"redis://{login}@master/{database}?{query}"))
    del given["host"]
    if scheme.startswith("rediss"):
        given["ssl"] = True
    of_sentinels = {key: value for key, value in given.items() if key.startswith("ssl")}
    of_sentinels |= {key: given.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    watch = Sentinel(
        [(str(sentinel.hostname), sentinel.port or _SENTINEL_PORT) for sentinel in sentinels],
        sentinel_kwargs=options | of_sentinels | {"socket_timeout": 2},
    )
    master: Redis = watch.master_for(name, **(options | given))
    return master
