"""The service's state in a terminal, with the first line and the exit codes of a Nagios plugin."""

import asyncio
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import httpx
from pydantic import TypeAdapter

from ionocast.config.loader import load_config
from ionocast.errors import InputError, IonocastError
from ionocast.monitoring.status import Reading, ServiceStatus, StationStatus
from ionocast.products import StationState
from ionocast.store import Source, StoreError, open_store
from ionocast_cli.acting import described
from ionocast_cli.progress import printable

_EXIT_CODES = {"ok": 0, "warning": 1, "critical": 2, "unknown": 3}
_PATIENCE_S = 10
_SCORED_BY = {"monitors": "at monitors", "residuals": "residuals before each update", "both": "monitors and residuals"}
_Answer = tuple[ServiceStatus, list[StationStatus]]


class _UnreachableError(Exception):
    """The service is down, which is a finding and no fault of the check."""


def check(config: Path | None, url: str | None, key: str | None, *, as_json: bool) -> int:
    """Print the state, and return the exit code."""
    try:
        status, stations = _ask_api(url, key) if url else asyncio.run(_ask_store(config))
    except (_UnreachableError, IonocastError, OSError) as error:
        health = "critical" if isinstance(error, _UnreachableError) else "unknown"
        print(json.dumps({"health": health, "problems": [str(error)]}) if as_json else f"{health.upper()}: {error}")
        return _EXIT_CODES[health]
    if as_json:
        print(json.dumps(asdict(status)))
    else:
        for line in _lines(status, stations):
            print(printable(line))
    return _EXIT_CODES[status.health]


async def _ask_store(config: Path | None) -> _Answer:
    async with open_store(load_config(config).store) as store:
        try:
            reading = await asyncio.wait_for(Reading.of(store), _PATIENCE_S)
        except (StoreError, TimeoutError) as error:
            raise _UnreachableError(f"{store.description} does not answer. Is the service running? {error}") from None
    return reading.status(), reading.stations()


def _ask_api(url: str, key: str | None) -> _Answer:
    try:
        with httpx.Client(base_url=url, headers={"X-API-Key": key} if key else {}, timeout=_PATIENCE_S) as client:
            status, stations = _get(client, "/v1/status"), _get(client, "/v1/stations")["stations"]
        return TypeAdapter(_Answer).validate_python((status, stations))
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise InputError(f"--url {url!r} is not an address such as http://127.0.0.1:8000") from None
    except httpx.HTTPError as error:
        raise _UnreachableError(f"{url} does not answer: {error}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{url} does not answer as ionocast does") from None


def _get(client: httpx.Client, path: str) -> dict[str, object]:
    reply = client.get(path)
    if reply.is_server_error:
        raise _UnreachableError(f"{reply.url} answers {reply.status_code}: {reply.text[:200]}")
    if not reply.is_success:
        raise InputError(f"{reply.url} answers {reply.status_code}: {reply.json()['detail']}")
    return dict(reply.json())


def _lines(status: ServiceStatus, stations: list[StationStatus]) -> Iterator[str]:
    source = "" if status.source == Source.LIVE else f" ({status.source} data)"
    yield f"{status.health.upper()}: {' '.join(status.problems) or 'The service is healthy.'}{source}"
    share, scored_by = status.bounded_share, _SCORED_BY.get(status.scored_by or "")
    rows = {
        "Grid": "none" if status.sequence is None else f"number {status.sequence}, {status.grid_age_s:.0f} s old",
        "Stations up": f"{status.stations_up} of {status.stations}",
        "Monitored": f"{status.monitored_points} of {status.points} grid points",
        "Storm": {True: "yes", False: "no", None: "unknown"}[status.storm],
        "Open alerts": status.open_alerts,
        "Bounded": "no rays scored"
        if share is None
        else f"{share * 1e4 // 1 / 100:.2f} % in the last hour ({scored_by})",
        "Workers": ", ".join(f"{count} {role}" for role, count in sorted(status.workers.items())) or "none",
    }
    yield from (f"{name:<13}{value}" for name, value in rows.items())
    yield from (f"  {described(restriction)}" for restriction in status.restrictions)
    for station in stations:
        if station.state != StationState.OK or station.reason:
            yield f"  {station.name:<10} {station.state.replace('_', ' ')}: {station.reason}"
