"""One API process: HTTP, the WebSocket and the caster on one event loop, until a signal ends it."""

import asyncio
import contextlib
import gc
import logging
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Generator
from functools import partial

import uvicorn

from ionocast.config.loader import Config
from ionocast.control.reloading import Apply, Reloader
from ionocast.formats.rtcm.msm4 import compile_msm4
from ionocast.model.local_structure import compile_slant_and_vtec
from ionocast.store import Heartbeat, StoreError, open_store
from ionocast.user.interpolation import compile_interpolation
from ionocast_service.app import create_app
from ionocast_service.guards.connections import BACKLOG, limited_protocols, listen
from ionocast_service.service import Service
from ionocast_service.streaming.sbas_mount import SBAS_MOUNT, feeding_sbas_mount
from ionocast_service.streaming.sisnet_server import SisnetServer
from ionocast_service.streaming.uploads import Uploads, push_logins
from ionocast_service.streaming.virtual_mounts import VIRTUAL_MOUNTS, VirtualMounts
from ionocast_service.streaming.vtec_mounts import VtecCaster

_HEARTBEAT_S = 2
_SPARE_FILES = 1100  # Redis connections, and whatever else the process opens
_LARGEST_CLIENT_MESSAGE_BYTES = 4096  # subscribers have nothing to say
_log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Generator[None, None, None]:
        """Drain on a signal, then return. uvicorn would raise the signal again, and the exit would not be clean."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.handle_exit)
        yield


def run(config: Config, on_step: Callable[[], None] = lambda: None, reloader: Reloader | None = None) -> None:
    """Serve until SIGTERM or SIGINT. Requests in progress then finish, and subscribers are told to reconnect.

    `on_step` is called every few seconds for as long as the event loop turns.
    """
    settings = config.service
    _allow_open_files(2 * settings.limits.connections + _SPARE_FILES)
    with listen(settings.host, settings.port) as listener, asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(_serve(config, listener, on_step, reloader))


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        return asyncio.new_event_loop()
    return uvloop.new_event_loop()


async def _serve(
    config: Config, listener: socket.socket, on_step: Callable[[], None], reloader: Reloader | None
) -> None:
    async with open_store(config.store) as store, contextlib.AsyncExitStack() as stack:
        service, uploads = Service(config, store), Uploads(store, config.ingest)
        server = _Server(_uvicorn_config(service))
        stack.push_async_callback(_leave, service)
        works: list[Callable[[], Coroutine[None, None, None]]] = [
            service.grids.follow,
            service.frames.follow,
            partial(_report, service, on_step),
            partial(asyncio.to_thread, compile_interpolation),
            partial(asyncio.to_thread, compile_slant_and_vtec),
        ]
        if reloader:
            works.append(
                partial(reloader.follow, store, service.name, partial(_prepare, service, uploads), lambda: False)
            )
        if service.settings.caster_port is not None:
            caster, host = VtecCaster(service, [*VIRTUAL_MOUNTS, SBAS_MOUNT]), service.settings.host
            caster.uploads, virtual = uploads, VirtualMounts(service, caster)
            port = await stack.enter_async_context(caster.listening(host, service.settings.caster_port))
            service.caster_port, service.rovers = port, virtual.rovers
            stack.enter_context(service.keys.on_change(caster.follow_keys))
            works += [caster.follow, virtual.follow, partial(asyncio.to_thread, compile_msm4)]
            stack.enter_context(feeding_sbas_mount(service, caster))
            _log.info("NTRIP caster is listening", extra={"url": _url("ntrip", host, port)})
        if (sisnet_port := service.settings.sisnet_port) is not None:
            port = await stack.enter_async_context(SisnetServer(service).listening(service.settings.host, sisnet_port))
            _log.info("SISNeT server is listening", extra={"url": _url("tcp", service.settings.host, port)})
        tasks = await stack.enter_async_context(asyncio.TaskGroup())  # if one of them fails, the process ends
        for work in works:
            stack.push_async_callback(_end, tasks.create_task(work()))
        _announce(service, listener)
        _calm_garbage_collector()
        await server.serve([listener])


def _prepare(service: Service, uploads: Uploads, config: Config) -> Apply:
    logins = push_logins(config.ingest)

    async def apply() -> None:
        service.keys.use(config.service)
        uploads.use(logins)

    return apply


async def _end(task: asyncio.Task[None]) -> None:
    """On Python 3.11 the Redis client can swallow a cancellation, so it is repeated until it takes."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.1)


def _uvicorn_config(service: Service) -> uvicorn.Config:
    settings = service.settings
    return uvicorn.Config(
        create_app(service),
        lifespan="off",
        backlog=BACKLOG,
        log_config=None,
        log_level=logging.WARNING,  # below this it logs each address asked for, which may hold a key
        access_log=False,
        server_header=False,
        forwarded_allow_ips=list(settings.trusted_proxies),
        timeout_graceful_shutdown=settings.drain_s,
        ws_max_size=_LARGEST_CLIENT_MESSAGE_BYTES,
        ws_per_message_deflate=False,  # it would compress each grid once for every subscriber
        **limited_protocols(settings.limits),
    )


def _announce(service: Service, listener: socket.socket) -> None:
    host, port = listener.getsockname()[:2]
    _log.info("API is listening", extra={"url": _url("http", host, port)})
    if not host.startswith(("127.", "::1")) and not (service.settings.api_keys or service.settings.operator_keys):
        _log.warning("the API is open to other machines with no keys: anyone can see the operator's pages")


def _url(scheme: str, host: str, port: int) -> str:
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


async def _report(service: Service, on_step: Callable[[], None]) -> None:
    """Keep this replica on the list of workers, so that /metrics on any replica covers it."""
    counters = service.counters
    while True:
        on_step()
        refused = sum(count for status, count in counters.replies.items() if status >= 400)
        heartbeat = Heartbeat(
            service.name,
            "api",
            counters={"requests": counters.replies.total(), "refused_requests": refused},
            gauges={
                "subscribers": counters.subscribers,
                "caster_clients": counters.caster_clients,
                "rovers": counters.rovers,
            },
            rovers=service.rovers(),
        )
        with contextlib.suppress(StoreError):  # the cache logs an outage
            await service.store.workers.beat(heartbeat)
        await asyncio.sleep(_HEARTBEAT_S)


async def _leave(service: Service) -> None:
    with contextlib.suppress(StoreError, TimeoutError):
        await asyncio.wait_for(service.store.workers.leave(service.name), 1)


def _calm_garbage_collector() -> None:
    """At its usual pace it walks every subscriber's objects in the middle of an update, which doubles the delay."""
    gc.freeze()
    gc.set_threshold(100_000)


def _allow_open_files(wanted: int) -> None:
    """The usual soft limit of 1024 is far below the limit on connections."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if 0 <= soft < allowed:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
