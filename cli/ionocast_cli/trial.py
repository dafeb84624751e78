"""A whole service in a temporary folder, apart from any real one: what `demo` and `rehearse` start from."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from ionocast.errors import IonocastError
from ionocast_cli.roles import role

if TYPE_CHECKING:
    from ionocast.config.loader import Config

_NTRIP_PORT = 2101
_OF_A_REAL_SERVICE = "IONOCAST_CONFIG", "IONOCAST_REDIS_URL", "IONOCAST_STORE__", "IONOCAST_INGEST__"

CasterPortOption = Annotated[
    int | None, typer.Option(min=0, max=65535, help="NTRIP port. Default: 2101, or any free one if that is taken.")
]


@dataclass(frozen=True)
class Trial:
    """Its settings, with its own Redis running, and the ports that it will listen on."""

    config: "Config"
    port: int
    caster_port: int
    url: str


@contextmanager
def trial(name: str, host: str | None, port: int | None, caster_port: int | None) -> Iterator[Trial]:
    """Nothing is left of it afterwards."""
    for variable in [variable for variable in os.environ if variable.startswith(_OF_A_REAL_SERVICE)]:
        del os.environ[variable]
    with tempfile.TemporaryDirectory(prefix=f"ionocast-{name}-") as folder:
        os.environ["IONOCAST_DATA_DIR"] = folder
        os.environ.setdefault("IONOCAST_LOG__LEVEL", "warning")
        with role(name, None, persistent=False, service={"host": host, "port": port}) as config:
            from ionocast_cli.supervisor import address, claim_port

            host, port = config.service.host, claim_port(config.service.host, config.service.port)
            if caster_port is None and config.service.port:
                with suppress(IonocastError):
                    caster_port = claim_port(host, config.service.caster_port or _NTRIP_PORT)
            yield Trial(config, port, claim_port(host, caster_port or 0), address(host, port))
