"""A short way to the routes that every receiver polls.

FastAPI's routing and dependency solving cost more than these routes' own work. The lane calls the very same endpoint
with the very same query model, and leaves a query that does not validate to FastAPI, which words the refusal.
"""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any
from urllib.parse import unquote_plus

from pydantic import BaseModel, ValidationError
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from ionocast.store import StoreError
from ionocast_service.refusals import store_unreachable
from ionocast_service.service import Service

ExpressRoutes = Mapping[str, tuple[type[BaseModel], Callable[[Any, Service], Awaitable[Response]]]]


class ExpressLane:
    """Serves GET requests for the paths that route modules list in their `EXPRESS`."""

    def __init__(self, app: ASGIApp, service: Service, routes: ExpressRoutes) -> None:
        self._app = app
        self._service = service
        self._routes = routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        responder = self._app
        if scope.get("method") == "GET" and scope["path"] in self._routes:
            model, endpoint = self._routes[scope["path"]]
            if (query := _validated(model, scope["query_string"].decode("latin-1"))) is not None:
                try:
                    responder = await endpoint(query, self._service)
                except StoreError as error:
                    raise store_unreachable() from error
        await responder(scope, receive, send)


def _validated(model: type[BaseModel], text: str) -> BaseModel | None:
    fields = dict(pair.partition("=")[::2] for pair in text.split("&"))
    if "%" in text or "+" in text:
        fields = {unquote_plus(name): unquote_plus(value) for name, value in fields.items()}
    try:
        return model.model_validate(fields)
    except ValidationError:
        return None
