"""Every reply that is not the thing asked for: a status, a word for programs and a sentence for people."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import orjson
from pydantic import BaseModel, Field
from starlette.responses import Response

RETRY_AFTER_S = 5
_PROBLEMS_NAMED = 5  # a batch can be wrong in every ray


class RefusalReply(BaseModel):
    """Why a request was not served."""

    reason: str = Field(description="A fixed word, for programs.", examples=["no_grid_yet"])
    detail: str = Field(description="The cause, for people.", examples=["No grid has been published yet."])


class Refusal(Exception):
    """Raised anywhere under a route, it becomes the reply."""

    def __init__(self, status: int, reason: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.reason = reason
        self.detail = detail
        self.headers = dict(headers or {})
        if status in (429, 503):
            self.headers.setdefault("Retry-After", str(RETRY_AFTER_S))
        if status == 401:
            self.headers["WWW-Authenticate"] = 'Basic realm="ionocast"'

    def response(self) -> Response:
        """The HTTP reply."""
        detail = self.detail.encode(errors="replace").decode()  # it may quote a lone surrogate from a JSON body
        body = orjson.dumps({"reason": self.reason, "detail": detail})
        return Response(body, self.status, self.headers, "application/json")

    def on_the_wire(self) -> bytes:
        """The same reply as bytes, for a connection that is refused before it reaches the app."""
        response = self.response()
        lines = [f"HTTP/1.1 {self.status} {HTTPStatus(self.status).phrase}".encode(), b"connection: close"]
        return b"\r\n".join([*lines, *(b": ".join(header) for header in response.raw_headers), b"", response.body])


def invalid(detail: str) -> Refusal:
    """The refusal of a parameter that cannot be used."""
    return Refusal(422, "invalid_parameter", detail)


def head_too_long(most_bytes: int) -> Refusal:
    """The refusal of a request whose line and headers are past the limit."""
    return Refusal(431, "head_too_long", f"A request's line and headers may take {most_bytes} bytes (head_bytes).")


def too_many_connections(most: int) -> Refusal:
    """The refusal of a connection past the limit."""
    return Refusal(503, "too_many_connections", f"The server already holds {most} connections (connections).")


def nothing_monitored() -> Refusal:
    """The refusal of what has no way to say that no place is served."""
    return Refusal(503, "nothing_monitored", "No grid point is monitored: too few stations are heard.")


def store_unreachable() -> Refusal:
    """The refusal while Redis does not answer."""
    return Refusal(503, "store_unreachable", "Redis does not answer, so a raised bound could go unseen.")


def from_validation(errors: Sequence[Any]) -> Refusal:
    """Name each wrong field and its fault. The values are left out: they may be huge, or not expressible in JSON."""
    problems = [
        f"{'.'.join(str(part)[:40] for part in problem['loc'])}: {problem['msg'].removeprefix('Value error, ')}"
        for problem in errors[:_PROBLEMS_NAMED]
    ]
    if len(errors) > _PROBLEMS_NAMED:
        problems.append(f"and {len(errors) - _PROBLEMS_NAMED} more")
    return invalid("; ".join(problems))


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    status: {"model": RefusalReply, "description": description}
    for status, description in {
        400: "The request cannot be read.",
        401: "A key is needed, or the key is unknown.",
        403: "The key lacks the operator role.",
        404: "The history holds nothing for that time or place.",
        413: "The request is past a limit.",
        422: "A parameter is invalid.",
        429: "Too many requests from this address.",
        503: "There is no grid that may be used. Try again after Retry-After seconds.",
    }.items()
}
