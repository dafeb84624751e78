"""Replies that are worth keeping: rendered and compressed once, and not sent again to a client that has them."""

import functools
import gzip
import hashlib
import re
from typing import Any

import orjson
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

GZIP_FROM_BYTES = 500
GZIP_LEVEL = 6
# An alert can come at any moment, so no cache may answer without asking
_CACHE_CONTROL = b"no-cache, must-revalidate"
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "Unchanged since the ETag in If-None-Match."}}
_GZIP_ACCEPTED = re.compile(rb"gzip(?!\s*;\s*q=0(?:\.0*)?\s*(?:,|$))", re.IGNORECASE)


def to_json(value: object) -> bytes:
    """JSON in which NaN is null, and NumPy values are plain numbers."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def documented(media_type: str, description: str) -> dict[str, Any]:
    """The arguments of a route that gives a Document with no pydantic model."""
    content = {"description": description, "content": {media_type: {}}}
    return {"response_class": Response, "responses": {200: content, **NOT_MODIFIED}}


class Document(Response):
    """A body that can answer any number of requests. Its ETag follows from its bytes, so replicas agree on it."""

    def __init__(self, body: bytes, media_type: str = "application/json", status_code: int = 200) -> None:
        super().__init__(body, status_code, media_type=media_type)
        self._tag = b'"%s"' % hashlib.sha256(body).hexdigest()[:24].encode()
        self._type = (b"content-type", self.headers["content-type"].encode())
        self._validators = ((b"etag", b"W/" + self._tag), (b"cache-control", _CACHE_CONTROL))

    @functools.cached_property
    def _gzipped(self) -> bytes:
        return gzip.compress(self.body, GZIP_LEVEL, mtime=0)

    def compressed(self) -> "Document":
        """Itself, compressed now. For a large body, made in a thread: the event loop then has nothing left to do."""
        _ = self._gzipped
        return self

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        held = wants_gzip = False
        for name, value in scope["headers"]:
            if name == b"if-none-match":
                held = held or self._tag in value or value == b"*"
            elif name == b"accept-encoding":
                wants_gzip = bool(_GZIP_ACCEPTED.search(value))
        headers = [*self._validators, (b"vary", b"Accept-Encoding")]
        body = b"" if held else self.body
        if wants_gzip and len(body) >= GZIP_FROM_BYTES:
            body = self._gzipped
            headers.append((b"content-encoding", b"gzip"))
        if not held:
            headers += (self._type, (b"content-length", b"%d" % len(body)))
        await send({"type": "http.response.start", "status": 304 if held else self.status_code, "headers": headers})
        await send({"type": "http.response.body", "body": body})
