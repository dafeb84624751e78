"""Past grids by time, from a log of SBAS messages or from a service's history."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path

from ionocast.errors import InputError
from ionocast.jobs.correct import read_grids
from ionocast.jobs.virtual_station import CorrectionHistory
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.user.single_frequency import GridSource
from ionocast_client import Client


@contextlib.contextmanager
def open_grids(url_or_path: str, key: str | None = None, *, slant: bool = False) -> Iterator[GridSource]:
    """A function of time. It gives the same object for as long as the grid is the same."""
    if not _is_url(url_or_path):
        if not Path(url_or_path).exists():
            raise InputError(f"{url_or_path}: --from takes an http address, a folder or an SBAS log: no such file")
        yield read_grids(url_or_path, slant=slant)
        return
    with Client(url_or_path, key) as client:
        if slant:
            yield client.slant_at
            return
        # The grid as its interval ended holds all its alerts, so one request serves, and errs on the safe side
        at_end = functools.lru_cache(maxsize=2)(client.grid_at)
        yield lambda gps_s: at_end((gps_s // UPDATE_INTERVAL_S + 1) * UPDATE_INTERVAL_S - 0.5)


@contextlib.contextmanager
def open_history(url_or_path: str, key: str | None = None) -> Iterator[CorrectionHistory]:
    """A run's folder, or all that a service still holds."""
    if not _is_url(url_or_path):
        if not Path(url_or_path).is_dir():
            raise InputError(f"{url_or_path}: --from takes an http address or a folder of products: no such folder")
        yield CorrectionHistory.of_folder(url_or_path)
        return
    with Client(url_or_path, key) as client:
        yield CorrectionHistory(*client.history_span_gps_s(), client.satellites_at, client.slant_at)


def _is_url(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))
