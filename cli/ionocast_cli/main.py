"""The entry point: finds the subcommand, and turns a known failure into one line with no traceback."""

import atexit
import gc
import importlib
import logging
import os
import pkgutil
import sys
from typing import Annotated

import typer

from ionocast import __version__
from ionocast.errors import IonocastError
from ionocast_cli import commands


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ionocast {__version__}")
        raise typer.Exit


def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """SBAS-style ionospheric corrections from a GNSS reference network. Not certified for safety-of-life use."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """The command with all its subcommands, or with only the wanted one, which starts sooner."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    names = [module.name.replace("_", "-") for module in pkgutil.iter_modules(commands.__path__)]
    for name in [wanted] if wanted in names else names:
        app.command(name)(importlib.import_module(f"{commands.__name__}.{name.replace('-', '_')}").command)
    return app


def main() -> None:
    """Run the command line."""
    # Our matrices are small: further BLAS threads would only spin, on cores that the other roles need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A quarter of a short command's time went to searching the imported modules for garbage, again and again
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
    logging.basicConfig(level=logging.WARNING, format="warning: %(message)s")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="ionocast")
    except IonocastError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
