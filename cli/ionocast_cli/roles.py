"""How a long-running command starts: its configuration, its log and its Redis."""

import logging
import math
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ionocast.config.loader import Config
    from ionocast.control.reloading import Reloader

_SIGNAL_AGAIN_S = 0.05
_IMPORTER = "<frozen importlib._bootstrap>"
_hangup = threading.Event()

ConfigOption = Annotated[
    Path | None, typer.Option("--config", "-c", metavar="FILE", help="TOML configuration. Default: $IONOCAST_CONFIG.")
]
HostOption = Annotated[str | None, typer.Option(help="Address to listen on. Default: 127.0.0.1.")]
PortOption = Annotated[int | None, typer.Option(help="HTTP port. Default: 8000.")]
UrlOption = Annotated[str | None, typer.Option(help="Ask this API, such as http://127.0.0.1:8000, not Redis.")]
KeyOption = Annotated[str | None, typer.Option(envvar="IONOCAST_KEY", help="An operator key for --url.")]
StationOption = Annotated[str | None, typer.Option(metavar="NAME", help="A station.")]
SatelliteOption = Annotated[str | None, typer.Option(metavar="G05", help="A satellite.")]
AreaOption = Annotated[str | None, typer.Option(metavar="W,S,E,N", help="A box of the ionosphere, in degrees.")]


def _check_speed(speed: float) -> float:
    if not 0 <= speed < math.inf:
        raise typer.BadParameter("it must be 0 or a positive number")
    return speed


SpeedOption = Annotated[
    float, typer.Option(callback=_check_speed, help="Times real time; 0 is as fast as the service can go.")
]


def exit_on_signals() -> None:
    """Until the role installs its own handlers, Ctrl-C and SIGTERM end it quietly."""
    report = sys.unraisablehook

    def stop(_number: int, frame: FrameType | None) -> None:
        # An exit that interrupts an import can come out as another error: a RuntimeError from `__set_name__`, say
        if any(caller.f_code.co_filename == _IMPORTER for caller, _ in traceback.walk_stack(frame)):
            _signal_again()
        else:
            sys.exit(0)

    def keep_stop(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception that is raised inside a destructor, and would drop one from this hook too
        if lost.exc_type is SystemExit:
            _signal_again()
        else:
            report(lost)

    sys.unraisablehook = keep_stop
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)


def _signal_again() -> None:
    timer = threading.Timer(_SIGNAL_AGAIN_S, os.kill, (os.getpid(), signal.SIGTERM))
    timer.daemon = True
    timer.start()


@contextmanager
def role(
    name: str, path: Path | None, *, persistent: bool = True, **overrides: Mapping[str, object]
) -> Iterator["Config"]:
    """The configuration, with logs set up and the data folder's Redis running if no other is configured."""
    exit_on_signals()
    if persistent:
        signal.signal(signal.SIGHUP, lambda *_: _hangup.set())
    elif signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # a trial ends with its terminal, and cleans up
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))

    from ionocast.config.loader import load_config
    from ionocast.store.embedded import embedded_server
    from ionocast_cli.logs import start_logging
    from ionocast_workers.pulse import start_pulse

    config = load_config(path, **overrides)
    start_logging(name, config.log)
    start_pulse()
    if config.pipeline.model.bounds != "full":
        logging.getLogger(__name__).warning(
            'pipeline.model.bounds is "covariance": GIVE is no error bound and nothing alerts. Every reply says so'
        )
    for doubt in config.doubts():
        logging.getLogger(__name__).warning("%s", doubt)
    with embedded_server(config.store, persistent=persistent):
        yield config


def reloader(config: "Config", path: Path | None, **overrides: Mapping[str, object]) -> "Reloader":
    """For a role that started with this configuration, from these arguments of `role`."""
    from ionocast.config.loader import load_config
    from ionocast.control.reloading import Reloader

    return Reloader(config, partial(load_config, path, **overrides), _hangup)
