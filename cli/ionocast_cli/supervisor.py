"""Runs the roles as child processes: starts them, starts again any that dies or hangs, and drains them at the end."""

import asyncio
import logging
import os
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from ionocast.config.loader import Config
from ionocast.control.reloading import Reloader
from ionocast.errors import IonocastError
from ionocast.store import Store, open_store
from ionocast.store.embedded import end_with_parent, socket_path, stop_process
from ionocast_workers.pulse import LONGEST_STEP_S, PIPE_VARIABLE
from ionocast_workers.running import StoreRetry, pause

_ROLES = "ingest", "estimate", "api"
_SETTLED_S = 30.0  # a role that fails sooner, at its first start, has a fault that a restart would not mend
_LONGEST_BACKOFF_S = 30.0
_HUNG_S, _LOOK_S = 10.0, 0.25
_log = logging.getLogger(__name__)


def claim_port(host: str, port: int) -> int:
    """The port, or for 0 a free one. Raises IonocastError if it cannot be listened on."""
    from ionocast_service.guards.connections import listen

    with listen(host, port) as listener:
        return int(listener.getsockname()[1])


def address(host: str, port: int) -> str:
    """The URL at which this machine reaches the API."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def supervise(
    config: Config,
    path: Path | None,
    port: int,
    stop: asyncio.Event,
    beside: Callable[[], Awaitable[None]] | None = None,
    reloader: Reloader | None = None,
) -> None:
    """Run all roles with the configuration file, and `beside` with them, until `stop` is set or one cannot start."""
    environment = {**os.environ, "IONOCAST_SERVICE__HOST": config.service.host, "IONOCAST_SERVICE__PORT": str(port)}
    if path:
        environment["IONOCAST_CONFIG"] = str(path)
    if not config.store.redis_url:  # so that the server stays this process's, and outlasts the children's drain
        environment["IONOCAST_REDIS_URL"] = f"unix://{quote(str(socket_path(config.store.data_dir)))}"
    tasks = [asyncio.ensure_future(_keep_running(role, environment, stop)) for role in _ROLES]
    await asyncio.sleep(0)  # the children start before `beside` spends time on its imports
    tasks += [asyncio.ensure_future(beside())] if beside else []
    tasks += [asyncio.ensure_future(_reload_at_hangups(config, reloader, stop))] if reloader else []
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    stop.set()
    await asyncio.wait(tasks)
    for failure in [task.exception() for task in tasks]:
        if failure:
            raise failure


async def wait_until_served(store: Store, stop: asyncio.Event) -> bool:
    """Until a grid has a usable point. False if `stop` is set first."""
    patiently = StoreRetry(store, stop)
    while not await pause(stop, _LOOK_S):
        if (entry := await patiently(store.journal.latest)) and entry.grid.usable.any():
            return True
    return False


async def _reload_at_hangups(config: Config, reloader: Reloader, stop: asyncio.Event) -> None:
    async with open_store(config.store) as store:
        await reloader.ask_on(store, stop.is_set)


async def _keep_running(role: str, environment: Mapping[str, str], stop: asyncio.Event) -> None:
    backoff_s = 0.0
    while True:
        started_s = time.monotonic()
        pulse, child_end = os.pipe()
        os.set_blocking(pulse, False)
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", "ionocast_cli", role],
            env={**environment, PIPE_VARIABLE: str(child_end)},
            pass_fds=[child_end],
            stdin=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for this process alone, which then stops the others
            preexec_fn=end_with_parent,
        )
        os.close(child_end)
        try:
            await _watch(role, child, pulse, stop)
            if stop.is_set():
                return
        finally:
            os.close(pulse)
            await asyncio.to_thread(stop_process, child)
        has_settled = time.monotonic() - started_s > _SETTLED_S
        if child.returncode > 0 and not (has_settled or backoff_s):
            raise IonocastError(f"`ionocast {role}` could not start; its message is above")
        backoff_s = 0.5 if has_settled else min(2 * backoff_s + 0.5, _LONGEST_BACKOFF_S)
        _log.error("`ionocast %s` ended with status %d; starting it again", role, child.returncode)
        if await pause(stop, backoff_s):
            return


async def _watch(role: str, child: "subprocess.Popen[bytes]", pulse: int, stop: asyncio.Event) -> None:
    """Until the child ends or `stop` is set. Looks are counted, not seconds: a machine that slept has no hung child."""
    left_s = LONGEST_STEP_S
    while child.poll() is None and not await pause(stop, _LOOK_S):
        left_s -= _LOOK_S
        with suppress(BlockingIOError):
            if os.read(pulse, 4096):
                left_s = _HUNG_S
        if left_s <= 0:
            _log.error("`ionocast %s` hangs, and is killed", role)
            child.kill()
            left_s = _HUNG_S
