"""Reading the stations and keys again on every role. All check their files first, so a bad one changes nothing."""

import asyncio
import logging
import secrets
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import BaseModel

from ionocast.config.loader import Config
from ionocast.errors import InputError, IonocastError
from ionocast.store import ReloadAnswer, ReloadRequest, Store, StoreError, worker_name

RELOADED_KEYS = (
    "ingest.casters",
    "ingest.stations",
    "pipeline.monitors",
    "estimator.stations",
    "service.api_keys",
    "service.operator_keys",
)
_POLL_S = 0.4
_ANSWER_S = 20.0  # longer than a dead worker is listed
_LEASE = "reload"
_log = logging.getLogger(__name__)

Apply = Callable[[], Awaitable[None]]
Prepare = Callable[[Config], Apply]
"""A role's part: it reads all that it needs, raises an IonocastError for any fault, and changes nothing yet."""


async def reload_all(store: Store) -> list[ReloadAnswer]:
    """Have every worker use its configuration as it now stands. Raises IonocastError if one of them cannot."""
    deadline_s = time.monotonic() + 2 * _ANSWER_S
    while not (leases := await store.leases.acquire([_LEASE], worker_name(_LEASE), 2 * _ANSWER_S)):
        if time.monotonic() > deadline_s:
            raise IonocastError("nothing was reloaded: another reload does not end")
        await asyncio.sleep(_POLL_S)
    try:
        await _ask(store, request := ReloadRequest(secrets.token_hex(8), apply=False), "nothing was reloaded")
        return await _ask(store, ReloadRequest(request.id, apply=True), "not every role has reloaded")
    finally:
        await store.leases.release(leases)


async def _ask(store: Store, request: ReloadRequest, failure: str) -> list[ReloadAnswer]:
    await store.reloads.ask(request)
    deadline_s = time.monotonic() + _ANSWER_S
    while True:
        await asyncio.sleep(_POLL_S / 2)
        answers, alive = await store.reloads.answers(request), await store.workers.alive()
        if not (answers or alive):
            raise IonocastError(f"{failure}: no role is running on {store.description}")
        if problems := [answer.problem for answer in answers if answer.problem]:
            raise IonocastError(f"{failure}: {problems[0]}")
        if not (silent := {beat.name for beat in alive} - {answer.worker for answer in answers}):
            return answers
        if time.monotonic() > deadline_s:
            raise IonocastError(f"{failure}: {min(silent)} does not answer")


def summary(answers: list[ReloadAnswer]) -> list[str]:
    """What to tell the operator."""
    notes = dict.fromkeys(note for answer in answers for note in answer.notes)
    return [f"Reloaded the stations and keys in {len(answers)} process{'es' * (len(answers) != 1)}.", *notes]


@dataclass
class Reloader:
    """One process's share in reloading."""

    started_with: Config
    load: Callable[[], Config]
    hangup: threading.Event = field(default_factory=threading.Event)  # set by SIGHUP

    async def follow(self, store: Store, worker: str, prepare: Prepare, is_stopped: Callable[[], bool]) -> None:
        """Answer every request, and make one at each SIGHUP."""
        await asyncio.gather(self._answer_on(store, worker, prepare, is_stopped), self.ask_on(store, is_stopped))

    async def ask_on(self, store: Store, is_stopped: Callable[[], bool]) -> None:
        """At each SIGHUP, reload every role and log the outcome."""
        asking: asyncio.Task[None] | None = None
        while not is_stopped():
            if self.hangup.is_set() and (asking is None or asking.done()):
                self.hangup.clear()
                asking = asyncio.create_task(_reload_and_log(store))
            await asyncio.sleep(_POLL_S / 4)
        if asking:
            asking.cancel()

    async def _answer_on(self, store: Store, worker: str, prepare: Prepare, is_stopped: Callable[[], bool]) -> None:
        answered: ReloadRequest | None = None
        ready: dict[str, tuple[Apply, tuple[str, ...]]] = {}  # by request, so that what was checked is what is used
        while not is_stopped():
            with suppress(StoreError):  # the role's own loop reports an outage
                if (request := await store.reloads.asked()) and request != answered:
                    try:
                        if request.id not in ready:
                            ready = {request.id: await asyncio.to_thread(self._prepared, prepare)}
                        apply, notes = ready[request.id]
                        if request.apply:
                            await apply()
                        answer = ReloadAnswer(request, worker, notes=notes)
                    except (IonocastError, OSError) as error:
                        answer = ReloadAnswer(request, worker, problem=str(error))
                    await store.reloads.answer(answer)
                    answered = request
            await asyncio.sleep(_POLL_S)

    def _prepared(self, prepare: Prepare) -> tuple[Apply, tuple[str, ...]]:
        config, first = self.load(), self.started_with
        # A file that is read while it is being saved is empty, and so valid
        if first.ingest.streams and not config.ingest.streams:
            raise InputError("the configuration lists no station. Going without any needs a restart")
        for keys in ("api_keys", "operator_keys"):
            if getattr(first.service, keys) and not getattr(config.service, keys):
                raise InputError(f"service.{keys} is empty, which would open the service. That needs a restart")
        waiting = [key for key in _changed_keys(first, config) if key not in RELOADED_KEYS]
        restart = [f"These take effect only at a restart: {', '.join(waiting)}."] if waiting else []
        return prepare(config), (*config.doubts(), *restart)


async def _reload_and_log(store: Store) -> None:
    try:
        done, *notes = summary(await reload_all(store))
    except (IonocastError, StoreError) as error:
        _log.error("SIGHUP: %s", error)
        return
    _log.info("%s", done)
    for note in notes:
        _log.warning("%s", note)


def _changed_keys(old: BaseModel, new: BaseModel) -> Iterator[str]:
    for name, value in old:
        if isinstance(value, BaseModel):
            yield from (f"{name}.{key}" for key in _changed_keys(value, getattr(new, name)))
        elif value != getattr(new, name):
            yield name
