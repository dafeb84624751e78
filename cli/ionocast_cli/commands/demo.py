"""`ionocast demo`"""

import os
import tempfile
from functools import partial

from ionocast_cli.roles import HostOption, PortOption, SpeedOption, role

_OF_A_REAL_SERVICE = "IONOCAST_CONFIG", "IONOCAST_REDIS_URL", "IONOCAST_STORE__", "IONOCAST_INGEST__"


def command(host: HostOption = None, port: PortOption = None, speed: SpeedOption = 60) -> None:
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
            url = address(settings.service.host, port)
            print(f"The ionocast demo is starting at {url} with simulated data. Do not navigate by it.", flush=True)

            from ionocast_cli.demonstration import demonstrate

            run_until_signal(partial(demonstrate, settings, port, speed))
