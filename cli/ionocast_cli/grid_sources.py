"""Past grids by time, from a log of SBAS messages or from a service's history."""

import contextlib
import functools
import time
from collections.abc import Iterator
from pathlib import Path

import httpx

from ionocast.errors import InputError
from ionocast.formats.grid_json import grid_from_json
from ionocast.formats.sbas_logs import read_sbas_log
from ionocast.formats.sbas_receiver import LogReceiver
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast.user.single_frequency import GridSource

_TRIES = 20
_LONGEST_WAIT_S = 10


@contextlib.contextmanager
def open_grids(url_or_path: str, key: str | None = None) -> Iterator[GridSource]:
    """A function of time. It gives the same object for as long as the grid is the same."""
    if not url_or_path.lower().startswith(("http://", "https://")):
        yield _from_log(Path(url_or_path))
        return
    try:
        with httpx.Client(base_url=url_or_path, headers={"X-API-Key": key} if key else {}, timeout=30) as http:
            # The grid as its interval ended holds all its alerts, so one request serves, and errs on the safe side
            at_end = functools.lru_cache(maxsize=2)(
                lambda interval: _fetch(http, (interval + 1) * UPDATE_INTERVAL_S - 0.5)
            )
            yield lambda gps_s: at_end(gps_s // UPDATE_INTERVAL_S)
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise InputError(f"the service given with --from cannot be reached: {error}") from None


def _from_log(path: Path) -> GridSource:
    if not path.is_file():
        raise InputError(f"{path}: --from takes an http address or an SBAS log, and there is no such file")
    receiver, held = LogReceiver(read_sbas_log(path)), None

    def grid_at(gps_s: float) -> Grid | None:
        nonlocal held
        grid = receiver.grid_at(gps_s)
        if not (grid and held and (grid.gps_s, len(grid.givei)) == (held.gps_s, len(held.givei))):
            held = grid
        return held

    return grid_at


def _fetch(http: httpx.Client, gps_s: float) -> Grid | None:
    for _ in range(_TRIES):
        reply = http.get("/v1/grid", params={"at": gps_s})
        if reply.status_code != httpx.codes.TOO_MANY_REQUESTS:
            break
        wait = reply.headers.get("Retry-After", "")
        time.sleep(min(int(wait), _LONGEST_WAIT_S) if wait.isdecimal() else 1)
    try:
        fields = dict(reply.json())
    except (TypeError, ValueError):
        raise InputError(
            f"the address given with --from answers {reply.status_code}, and not as ionocast does"
        ) from None
    if reply.is_success:
        return grid_from_json(fields)
    if fields.get("reason") in ("not_in_history", "grid_expired", "no_grid_yet"):
        return None
    raise InputError(f"the service given with --from answers {reply.status_code}: {fields.get('detail')}")
