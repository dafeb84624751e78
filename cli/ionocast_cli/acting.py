"""Restrictions from a terminal: straight to the service's Redis, or through its API."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import httpx
from pydantic import TypeAdapter

from ionocast.config.loader import load_config
from ionocast.control import restricting
from ionocast.errors import InputError, IonocastError
from ionocast.gnss.time import to_iso
from ionocast.network.restrictions import Restricted, Restriction
from ionocast.store import Store, StoreError, open_store
from ionocast_cli.progress import printable

_PATIENCE_S = 10
_Result = TypeVar("_Result")


def in_store(config: Path | None, call: Callable[[Store], Awaitable[_Result]]) -> _Result:
    """The result of a call on the configuration's Redis."""

    async def run() -> _Result:
        async with open_store(load_config(config).store) as store:
            try:
                return await call(store)
            except StoreError as error:
                raise IonocastError(f"{store.description} does not answer. Is the service running? {error}") from None

    return asyncio.run(run())


def described(restriction: Restriction) -> str:
    """One line."""
    end = f"{to_iso(restriction.until_gps_s)} GPS time" if restriction.until_gps_s else "it is taken back"
    return printable(f"{restriction.kind} {restriction.subject} is set aside until {end}: {restriction.reason}")


def chosen(**typed: str | None) -> tuple[Restricted, str]:
    """The one of --station, --satellite and --area that was given."""
    given = [(Restricted(kind), subject) for kind, subject in typed.items() if subject is not None]
    if len(given) != 1:
        raise InputError("give one of --station, --satellite and --area")
    return given[0][0], restricting.usual_subject(*given[0])


@dataclass(frozen=True)
class Operator:
    """With a `url` it asks the API, and otherwise the configuration's Redis."""

    config: Path | None
    url: str | None
    key: str | None

    def restrict(
        self, kind: Restricted, subject: str, reason: str, until_gps_s: float | None, duration_s: float | None
    ) -> Restriction:
        """Set something aside."""
        if self.url:
            asked = {"kind": kind, "subject": subject, "reason": reason, "until": until_gps_s, "duration_s": duration_s}
            return self._ask(Restriction, "POST", "", json=asked)
        end = {"until_gps_s": until_gps_s, "duration_s": duration_s}
        return in_store(self.config, lambda store: restricting.restrict(store, kind, subject, reason, **end))

    def in_force(self) -> list[Restriction]:
        """Oldest first."""
        if self.url:
            return self._ask(dict[str, list[Restriction]], "GET", "").get("restrictions", [])
        return in_store(self.config, restricting.in_force)

    def take_back(self, restriction: Restriction, reason: str) -> Restriction:
        """End one."""
        if self.url:
            return self._ask(Restriction, "DELETE", f"/{restriction.id}", params={"reason": reason})
        return in_store(self.config, lambda store: restricting.take_back(store, restriction.id, reason))

    def _ask(self, kind: type[_Result], method: str, path: str, **options: Any) -> _Result:
        try:
            headers = {"X-API-Key": self.key} if self.key else {}
            with httpx.Client(base_url=self.url or "", headers=headers, timeout=_PATIENCE_S) as client:
                reply = client.request(method, f"/v1/restrictions{path}", **options)
            if reply.is_success:
                return TypeAdapter(kind).validate_json(reply.content)
            problem = f"answers {reply.status_code}: {reply.json()['detail']}"
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            problem = "is not an address such as http://127.0.0.1:8000"
        except httpx.HTTPError as error:
            problem = f"does not answer: {error}"
        except (ValueError, KeyError, TypeError):
            problem = "does not answer as ionocast does"
        raise IonocastError(printable(f"{self.url} {problem}"))
