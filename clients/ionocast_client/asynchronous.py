"""The asyncio client, which holds all that touches the network."""

import asyncio
import contextlib
import json
import logging
import math
import random
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import httpx
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus, WebSocketException

from ionocast.errors import InputError
from ionocast.formats.content import Content, FileKind
from ionocast.formats.grid_binary import grid_from_bytes
from ionocast.formats.grid_json import grid_from_json
from ionocast.formats.satellites_json import satellites_from_json
from ionocast.formats.sbas.logs import Stamped, parse_sbas_log
from ionocast.formats.slant_json import slant_from_json
from ionocast.model.slant import SlantGrid
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import Grid
from ionocast_client.errors import NoGridError, RefusedError, ServiceError
from ionocast_client.receiver import LastHeard, LocalCorrector, Moment

KEPT_GRIDS = 2000  # for a reader of `updates` that is behind: a week's worth
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 10.0
_ANSWER_S = 30.0
_NONE_IN_FORCE = "not_in_history", "grid_expired", "no_grid_yet", "not_watched", "satellites_expired"
_STREAM_SILENCE_S = 55.0  # two heartbeats at their slowest
_log = logging.getLogger(__name__)


class AsyncClient(LocalCorrector):
    """Keeps the grid of one service. Use it with `async with`, and call `subscribe`, `poll` or `refresh`.

    `bbox` is west, south, east and north in degrees. Alerts cannot arrive while the service is out of reach, so the
    grid is refused after as long a silence as the service allows, or `max_silence_s` if that is less. With `math.inf`
    it is used until its time-out, with no such protection. With `slant`, it keeps the slant outlet's state too,
    and `correct` takes its delays and bounds from that.
    """

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        bbox: tuple[float, float, float, float] | None = None,
        max_silence_s: float = 60.0,
        slant: bool = False,
    ) -> None:
        self._headers = {"X-API-Key": key} if key else {}
        self._http = httpx.AsyncClient(base_url=_base_url(url), headers=self._headers, timeout=_ANSWER_S)
        self._name = self._http.base_url.netloc.decode()  # for messages: it holds no login
        self._box = {"bbox": ",".join(map(str, bbox))} if bbox else {}
        self._max_silence_s, self._wants_slant = max_silence_s, slant
        self._fetched: tuple[str, SlantGrid | None] = "", None  # the last slant state asked for, and its ETag
        self._latest = LastHeard()
        self._received: Grid | None = None
        self._etag = ""
        self._after: int | None = None
        self._unread: deque[Grid] = deque(maxlen=KEPT_GRIDS)
        self._changed = asyncio.Event()
        self._following: asyncio.Task[None] | None = None
        self._retry_s = _FIRST_RETRY_S
        self.gaps = 0  # how often the service has said that grids were lost to this subscriber

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def _word(self) -> LastHeard:
        return self._latest

    async def close(self) -> None:
        """Stop following, and close the connections."""
        while self._following and self._following.cancel():
            await asyncio.wait([self._following], timeout=1)
        await self._http.aclose()

    def subscribe(self, after: int | None = None) -> None:
        """Follow the WebSocket in the background, reconnecting without a gap. `after` is a sequence to resume from."""
        self._follow(self._listen, 0)
        self._after = after

    def poll(self, interval_s: float = 5.0) -> None:
        """Call `refresh` in the background. It asks more often if the service says so."""
        if not 0 < interval_s < self._max_silence_s:
            raise InputError(f"interval_s must be above 0 and below max_silence_s, {self._max_silence_s:g}")
        self._follow(self.refresh, interval_s)

    async def refresh(self) -> None:
        """Ask once for the grid in force; an unchanged one is not sent again. Raises ServiceError on a failure."""
        asked = Moment()
        with self._failures_named():
            reply = await self._http.get("v1/grid.bin", params=self._box, headers={"If-None-Match": self._etag})
            if reply.status_code not in (200, 304) and (
                reply.status_code != 503 or "Ionocast-Source" not in reply.headers
            ):
                raise self._refusal(reply.status_code, reply.content)
            clock = float(reply.headers["Ionocast-Gps-S"]), float(reply.headers["Ionocast-Clock-Rate"])
            word = LastHeard(self._latest.grid, None, *clock, reply.headers["Ionocast-Source"], asked)
            word = replace(word, trust_s=float(reply.headers.get("Ionocast-Ask-Again-S", "inf")))
            if reply.status_code == 200:
                grid = replace(grid_from_bytes(reply.content), bounded=reply.headers.get("Ionocast-Bounded") != "false")
                if _goes_back(word, self._received, grid):
                    return
                self._receive(grid)
                word, self._etag = replace(word, grid=grid), reply.headers.get("ETag", "")
            elif reply.status_code == 503:
                word = replace(word, withdrawal=(reply.json()["reason"], reply.json()["detail"]))
        await self._adopt(word)

    async def grid_at(self, gps_s: float) -> Grid | None:
        """The grid that was in force at a time, or None if the history has none. The grid that is held stays."""
        with self._failures_named():
            reply = await self._http.get("v1/grid.bin", params=self._box | {"at": repr(float(gps_s))})
            if reply.status_code == 200:
                return grid_from_bytes(reply.content)
            self._raise_unless_absent(reply)
            return None

    async def slant_at(self, gps_s: float | None) -> SlantGrid | None:
        """The slant outlet's state at a time, or now; None if there is none. The same state gives the same object."""
        with self._failures_named():
            parameters = self._box | ({} if gps_s is None else {"at": repr(float(gps_s))})
            reply = await self._http.get(
                "v1/slant/state", params=parameters, headers={"If-None-Match": self._fetched[0]}
            )
            if reply.status_code == 200:
                self._fetched = reply.headers.get("ETag", ""), slant_from_json(reply.json())
            elif reply.status_code != 304:
                self._raise_unless_absent(reply)
                return None
            return self._fetched[1]

    async def satellites_at(self, gps_s: float | None = None) -> SatelliteCorrections | None:
        """The satellite corrections in force at a time, or now; None if there are none.

        Ask again within 4 s for as long as you use those of the present: an alert could have come.

        >>> error_m, sigma_m = (await client.satellites_at()).table.range_errors_m(sat, direction)
        """
        with self._failures_named():
            reply = await self._http.get("v1/satellites", params={} if gps_s is None else {"at": repr(float(gps_s))})
            if reply.status_code == 200:
                return satellites_from_json(reply.json())
            if b'"no_satellite_corrections"' not in reply.content:
                self._raise_unless_absent(reply)
            return None

    async def sbas_frames(self, from_gps_s: float, to_gps_s: float) -> list[Stamped]:
        """The messages of the complete SBAS stream whose frames have ended in a span of up to a day."""
        with self._failures_named():
            span = {"from": repr(float(from_gps_s)), "to": repr(float(to_gps_s))}
            reply = await self._http.get("v1/stream.ems", params=span)
            if reply.status_code != 200:
                raise self._refusal(reply.status_code, reply.content)
            return parse_sbas_log(Content(Path(self._name), FileKind.SBAS_LOG, reply.content))

    async def history_span_gps_s(self) -> tuple[float, float]:
        """From when to when the service can be asked for corrections."""
        with self._failures_named():
            reply = await self._http.get("v1/history")
            if reply.status_code != 200:
                raise self._refusal(reply.status_code, reply.content)
            return float(reply.json()["from_gps_s"]), float(reply.json()["to_gps_s"])

    def _raise_unless_absent(self, reply: httpx.Response) -> None:
        """Raise a refusal, unless it only says that there is no grid for that time."""
        if not any(f'"{reason}"'.encode() in reply.content for reason in _NONE_IN_FORCE):
            raise self._refusal(reply.status_code, reply.content)

    async def _adopt(self, word: LastHeard) -> None:
        """An alert holds at once, and its slant state follows. An update waits for its own, so that there is no gap."""
        word = replace(word, slant=self._latest.slant)
        if self._wants_slant and word.grid and not (word.withdrawal or word.slant_in_force):
            if word.grid.revision:
                self._hear(word)
            word = replace(word, slant=await self.slant_at(None))
        self._hear(word)

    async def wait(self, timeout_s: float | None = None) -> Grid:
        """The grid in force, as soon as there is one. Raises NoGridError if there is still none after `timeout_s`."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while True:
                    with contextlib.suppress(NoGridError):
                        return self.grid
                    await self._next_change()
        return self.grid

    async def updates(self, timeout_s: float | None = None) -> AsyncIterator[Grid]:
        """Each grid received, once and in order; an alert gives the same sequence with a higher revision.

        After an outage some may be past their time-out: `correct` never uses those. Raises TimeoutError if none comes
        for `timeout_s`.
        """
        while True:
            async with asyncio.timeout(timeout_s):
                while not self._unread:
                    await self._next_change()
            yield self._unread.popleft()

    async def _next_change(self) -> None:
        if self._following is None or self._following.cancelled():
            raise InputError("there is nothing to wait for: call subscribe or poll first")
        if self._following.done():
            self._following.result()
        self._changed.clear()
        await self._changed.wait()

    def _follow(self, step: Callable[[], Awaitable[None]], interval_s: float) -> None:
        async def repeat() -> None:
            while True:
                started_s = time.monotonic()
                try:
                    await step()
                except RefusedError:
                    raise
                except ServiceError as error:
                    if self._retry_s == _FIRST_RETRY_S:
                        _log.warning("%s; trying again", error)
                    # Jitter, so that a restart is not met by every client at once
                    await asyncio.sleep(self._retry_s * random.uniform(0.5, 1.5))
                    self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
                else:
                    await asyncio.sleep(started_s + min(interval_s, self._latest.trust_s / 2) - time.monotonic())

        if self._following:
            raise InputError("this client already follows the service")
        self._following = asyncio.create_task(repeat())
        self._following.add_done_callback(lambda _: self._changed.set())

    async def _listen(self) -> None:
        url = self._http.base_url.join("v1/stream")
        url = url.copy_with(scheme=url.scheme.replace("http", "ws"))
        url = url.copy_merge_params(self._box | ({} if self._after is None else {"after": str(self._after)}))
        with self._failures_named():
            async with connect(str(url), additional_headers=self._headers, open_timeout=_ANSWER_S) as stream:
                silence_s = _STREAM_SILENCE_S
                while True:
                    async with asyncio.timeout(silence_s):
                        message = json.loads(await stream.recv())
                    if word := self._read(message):
                        await self._adopt(word)
                    silence_s = message.get("silence_s", silence_s)

    def _read(self, message: dict[str, Any]) -> LastHeard | None:
        """What is known after a message; None if it changes nothing."""
        held = self._latest
        word = LastHeard(held.grid, held.withdrawal, message["now_gps_s"], message["clock_rate"], message["source"])
        word = replace(word, trust_s=message.get("silence_s", math.inf))
        if "igps" in message:
            grid = grid_from_json(message)
            if _goes_back(word, self._received, grid):
                return None  # resuming repeats a grid's alerts, and an earlier one must not lower a bound
            self._after = grid.sequence
            self._receive(grid)
            if message.get("superseded") and not message["expired"]:
                return None  # it is for `updates` alone: a later one follows at once
            word = replace(word, grid=grid, withdrawal=None)
        elif message["type"] == "unavailable":
            word = replace(word, withdrawal=(message["reason"], message["detail"]))
        elif message["type"] == "heartbeat" and message["usable"]:
            if held.grid and (message["sequence"], message["revision"]) != (held.grid.sequence, held.grid.revision):
                return None  # it vouches for another grid than the one held
            word = replace(word, withdrawal=None)
        elif message["type"] == "gap":
            self.gaps += 1
            _log.warning("%s: %s", self._name, message["detail"])
        return word

    def _receive(self, grid: Grid) -> None:
        if _identity(grid) != _identity(self._received):
            self._unread.append(grid)
            self._changed.set()
        self._received = grid

    def _hear(self, word: LastHeard) -> None:
        self._latest, self._retry_s = word, _FIRST_RETRY_S
        self._changed.set()

    @contextlib.contextmanager
    def _failures_named(self) -> Iterator[None]:
        try:
            yield
        except InvalidStatus as error:
            raise self._refusal(error.response.status_code, bytes(error.response.body or b"")) from None
        except (httpx.HTTPError, WebSocketException, OSError, EOFError) as error:
            raise ServiceError(f"{self._name} cannot be reached: {str(error) or type(error).__name__}") from error
        except (KeyError, TypeError, ValueError) as error:
            raise ServiceError(f"{self._name} does not answer as ionocast does: {error!r}") from error

    def _refusal(self, status: int, body: bytes) -> ServiceError:
        try:
            detail = str(json.loads(body)["detail"])
        except (KeyError, TypeError, ValueError):
            detail = "it gave no reason"
        kind = RefusedError if status < 500 and status not in (408, 429) else ServiceError
        return kind(f"{self._name} answered {status}: {detail}")


def _goes_back(word: LastHeard, held: Grid | None, grid: Grid) -> bool:
    """Whether a grid lacks an update or alert of the one held, as from a replica that lags or a Redis that lost data.

    A new replay is no step back: then the service's clock has gone back too.
    """
    if held is None or grid.supersedes(held):
        return False
    return grid.gps_s == held.gps_s or held.is_current(word.now_gps_s())


def _identity(grid: Grid | None) -> tuple[float, int, int] | None:
    return (grid.gps_s, grid.sequence, grid.revision) if grid else None


def _base_url(text: str) -> httpx.URL:
    with contextlib.suppress(httpx.InvalidURL):
        url = httpx.URL(text)
        if url.scheme in ("http", "https") and url.host and not url.query and (url.port or 0) < 65536:
            return url
    raise InputError("the service's address must be like http://HOST:8000, with no query")
