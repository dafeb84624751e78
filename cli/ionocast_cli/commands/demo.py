"""`ionocast demo`"""

import os
import tempfile
from contextlib import suppress
from functools import partial
from typing import Annotated

import typer

from ionocast.errors import IonocastError
from ionocast_cli.roles import HostOption, PortOption, SpeedOption, role

_NTRIP_PORT = 2101
_OF_A_REAL_SERVICE = "IONOCAST_CONFIG", "IONOCAST_REDIS_URL", "IONOCAST_STORE__", "IONOCAST_INGEST__"


def command(
    host: HostOption = None,
    port: PortOption = None,
    speed: SpeedOption = 60,
    caster_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="NTRIP port. Default: 2101, or any free one if that is taken.")
    ] = None,
) -> None:
    """Run the whole service on a built-in simulated network. It needs no files and no network."""
    for name in [name for name in os.environ if name.startswith(_OF_A_REAL_SERVICE)]:
        del os.environ[name]
    with tempfile.TemporaryDirectory(prefix="ionocast-demo-") as folder:
        os.environ["IONOCAST_DATA_DIR"] = folder
        os.environ.setdefault("IONOCAST_LOG__LEVEL", "warning")
        with role("demo", None, persistent=False, service={"host": host, "port": port}) as settings:
            from ionocast_cli.supervisor import address, claim_port
            from ionocast_workers.running import run_until_signal

            port = claim_port(settings.service.host, settings.service.port)
            if caster_port is None and settings.service.port:
                with suppress(IonocastError):
                    caster_port = claim_port(settings.service.host, settings.service.caster_port or _NTRIP_PORT)
            caster_port = claim_port(settings.service.host, caster_port or 0)
            url = address(settings.service.host, port)
            print(f"The ionocast demo is starting at {url} with simulated data. Do not navigate by it.", flush=True)

            from ionocast_cli.demonstration import demonstrate

            run_until_signal(partial(demonstrate, settings, port, speed, caster_port=caster_port))
