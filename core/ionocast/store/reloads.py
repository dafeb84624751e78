"""The request that every role read its configuration again, and their answers."""

from dataclasses import dataclass

from ionocast.packing import pack
from ionocast.store.keys import StoreSection, unpack_if_sound, unpack_sound

_LIFE_S = 60


@dataclass(frozen=True)
class ReloadRequest:
    """It is made twice under one ID: to check the files, and then to use them."""

    id: str
    apply: bool


@dataclass(frozen=True)
class ReloadAnswer:
    """One worker's."""

    request: ReloadRequest
    worker: str
    problem: str = ""
    notes: tuple[str, ...] = ()


class Reloads(StoreSection):
    """There is one request at a time."""

    async def ask(self, request: ReloadRequest) -> None:
        """Replace the last request and its answers."""
        keys = self._keys
        await self._together([("DEL", keys.reload_answers), ("SET", keys.reload, pack(request), "EX", _LIFE_S)])

    async def asked(self) -> ReloadRequest | None:
        """The request of the last minute, if there was one."""
        return unpack_if_sound(ReloadRequest, await self._call("GET", self._keys.reload))

    async def answer(self, answer: ReloadAnswer) -> None:
        """Give a worker's answer."""
        key = self._keys.reload_answers
        await self._together([("HSET", key, answer.worker, pack(answer)), ("EXPIRE", key, _LIFE_S)])

    async def answers(self, request: ReloadRequest) -> list[ReloadAnswer]:
        """Those that have come."""
        stored = unpack_sound(ReloadAnswer, await self._call("HVALS", self._keys.reload_answers))
        return [answer for answer in stored if answer.request == request]
