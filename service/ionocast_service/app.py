"""The FastAPI app: every module of `routes`, behind the guards."""

import functools
import importlib
import logging
import pkgutil
from http import HTTPStatus

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import HTTPConnection
from starlette.responses import Response

from ionocast import __version__
from ionocast.store import StoreError
from ionocast_service import refusals, routes
from ionocast_service.documents import GZIP_FROM_BYTES, GZIP_LEVEL
from ionocast_service.express import ExpressLane
from ionocast_service.guards.gate import CLOCK_HEADERS, Gate
from ionocast_service.guards.spelling import Spelling
from ionocast_service.refusals import Refusal
from ionocast_service.service import Service

_DESCRIPTION = """\
Ionospheric delays and their error bounds on the SBAS grid. Not certified for safety-of-life use.

Replies carry the service clock in `Ionocast-Gps-S`, and `live`, `replayed` or `simulated` in `Ionocast-Source`.
Use a polled reply for no longer than `Ionocast-Ask-Again-S`.
The WebSocket `/v1/stream` takes `bbox` and `after`, and pushes each grid and alert in the form of `/v1/grid`.
"""
_REFUSED = (Refusal, RequestValidationError, WebSocketRequestValidationError, HTTPException, StoreError)
_log = logging.getLogger(__name__)


def create_app(service: Service) -> FastAPI:
    """The app. It serves no grid unless `service.grids.follow()` is running."""
    modules = [
        importlib.import_module(f"{routes.__name__}.{found.name}") for found in pkgutil.iter_modules(routes.__path__)
    ]
    express = {path: route for module in modules for path, route in getattr(module, "EXPRESS", {}).items()}
    app: FastAPI = FastAPIOffline(
        title="ionocast",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        static_url="/static/docs",
        swagger_ui_parameters={"validatorUrl": None},  # or the page would call on a public validator
        responses=refusals.DOCUMENTED,
        exception_handlers=dict.fromkeys(_REFUSED, _refuse),
        middleware=[
            Middleware(
                CORSMiddleware,
                allow_origins=service.settings.cors_origins,
                allow_methods=("GET", "HEAD", "POST"),
                allow_headers=("Authorization", "X-API-Key", "If-None-Match", "Cache-Control"),
                expose_headers=("ETag", "Retry-After", *CLOCK_HEADERS),
            ),
            Middleware(Gate, service, Spelling(lambda: app.openapi())),
            Middleware(ExpressLane, service, express),
            Middleware(GZipMiddleware, GZIP_FROM_BYTES, GZIP_LEVEL),
        ],
    )
    app.state.service = service
    for module in modules:
        if hasattr(module, "router"):
            app.include_router(module.router)
    _complete_schema(app)
    app.openapi()  # now, or the first request with a query would wait for it
    return app


def _complete_schema(app: FastAPI) -> None:
    """Add the keys, which the gate checks outside FastAPI's sight, and put examples where Swagger UI looks for them."""
    generate = app.openapi

    @functools.cache
    def completed() -> dict[str, object]:
        schema = generate()
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        operations = (operation for path in schema["paths"].values() for operation in path.values())
        for parameter in (parameter for operation in operations for parameter in operation.get("parameters", ())):
            if (examples := parameter["schema"].get("examples")) and "examples" not in parameter:
                parameter.setdefault("example", examples[0])
        return schema | {"security": [{}, {"key": []}]}

    app.openapi = completed  # type: ignore[method-assign]


async def _refuse(connection: HTTPConnection, error: Exception) -> Response:
    if isinstance(error, Refusal):
        return error.response()
    if isinstance(error, RequestValidationError | WebSocketRequestValidationError):
        return refusals.from_validation(error.errors()).response()
    if isinstance(error, HTTPException):
        reason = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        return Refusal(error.status_code, reason, str(error.detail), error.headers).response()
    _log.warning("Redis failed under a request: %s", error)
    return refusals.store_unreachable().response()
