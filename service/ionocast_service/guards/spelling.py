"""Refusing a parameter that is nearly a known one. Ignored, it would give a correct answer to another question."""

import difflib
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from urllib.parse import unquote_plus

from starlette.types import Scope

from ionocast_service.refusals import invalid

_EVERYWHERE = "key"
_SOCKETS = {"/v1/stream": ("bbox", "after")}  # OpenAPI does not describe them
_SYNONYMS = {
    "lat": ("latitude",),
    "lon": ("longitude", "long", "lng"),
    "height": ("alt", "altitude"),
    "at": ("time", "gps", "epoch"),
    "from": ("start", "since"),
    "to": ("end", "until"),
    "after": ("since", "sequence"),
}
_LIKENESS = 0.75
_LONGEST_NAME = 64


class Spelling:
    """Knows each route's parameters and whether it takes a body, from the app's own OpenAPI schema."""

    def __init__(self, schema: Callable[[], Mapping[str, Any]]) -> None:
        self._schema = schema

    @functools.cached_property
    def _routes(self) -> dict[tuple[str, str], tuple[tuple[str, ...], tuple[str, ...]]]:
        """By method and path: the names in the query, and those in the body."""
        schema = self._schema()
        return {("", path): (names, ()) for path, names in _SOCKETS.items()} | {
            (method.upper(), path): (
                tuple(parameter["name"] for parameter in operation.get("parameters", ())),
                tuple(_fields(operation.get("requestBody"), schema["components"]["schemas"])),
            )
            for path, operations in schema["paths"].items()
            for method, operation in operations.items()
        }

    def takes_body(self, scope: Scope) -> bool:
        """Whether the request's route would read a body."""
        return bool(self._routes.get((scope["method"], scope["path"]), ((), ()))[1])

    def check(self, scope: Scope) -> None:
        """Refuse a near miss. Unrelated names, such as a cache's `_=123`, pass."""
        if scope["query_string"] and (route := self._routes.get((scope.get("method", ""), scope["path"]))):
            for pair in scope["query_string"].decode("latin-1").split("&"):
                name = pair.partition("=")[0]
                if name not in route[0] and len(name) <= _LONGEST_NAME and (fault := _fault(name, *route)):
                    raise invalid(fault)


@functools.lru_cache(maxsize=1024)
def _fault(quoted: str, in_query: tuple[str, ...], in_body: tuple[str, ...]) -> str:
    name = unquote_plus(quoted)
    if name in in_query or name == _EVERYWHERE:
        return ""
    near = [known for known in (*in_query, *in_body) if _is_near(name, known)]
    if not near:
        return ""
    meant = max(near, key=lambda known: _likeness(name.lower(), known))
    return (
        f"query.{name}: there is no such parameter. Did you mean {meant}{'' if meant in in_query else ', in the body'}?"
    )


def _is_near(name: str, known: str) -> bool:
    """The same quantity in another unit or none, a short or long form of it, or a slip of the keys."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower())
    stem, known_stem = words[0] if words else "", known.partition("_")[0]
    return (
        (len(stem) > 1 and known_stem.startswith(stem))
        or stem in _SYNONYMS.get(known_stem, ())
        or _likeness(stem, known_stem) >= _LIKENESS
        or _likeness("".join(words), known.replace("_", "")) >= _LIKENESS
    )


def _likeness(one: str, other: str) -> float:
    return difflib.SequenceMatcher(None, one, other).ratio()


def _fields(node: object, schemas: Mapping[str, Any]) -> Iterator[str]:
    if isinstance(node, dict):
        yield from node.get("properties", ())
        node = [schemas[node["$ref"].rpartition("/")[2]]] if "$ref" in node else list(node.values())
    if isinstance(node, list):
        for inner in node:
            yield from _fields(inner, schemas)
