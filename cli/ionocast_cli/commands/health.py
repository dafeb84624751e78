"""`ionocast health`"""

import asyncio
import socket
from enum import StrEnum
from typing import Annotated

import typer

from ionocast.errors import IonocastError
from ionocast_cli.roles import ConfigOption


class WorkerRole(StrEnum):
    INGEST = "ingest"
    ESTIMATOR = "estimator"
    API = "api"


def command(
    role: Annotated[WorkerRole, typer.Argument(help="The role to look for.")], config: ConfigOption = None
) -> None:
    """Exit with 0 if a worker of this role on this machine is alive in Redis: a container's health check."""
    from ionocast.config.loader import load_config
    from ionocast.store import StoreError, open_store

    async def check() -> None:
        async with open_store(load_config(config).store) as store:
            try:
                names = [beat.name for beat in await store.workers.alive(role) if beat.host == socket.gethostname()]
            except StoreError as error:
                raise IonocastError(f"{store.description} does not answer: {error}") from None
            if not names:
                raise IonocastError(f"no {role} worker on this machine has reported to {store.description}")
            print(*names, sep="\n")

    asyncio.run(check())
