"""The dashboard and its files."""

import asyncio
import functools
from pathlib import Path

from fastapi import APIRouter
from starlette.responses import HTMLResponse, Response

from ionocast.gnss.land import COASTLINES
from ionocast_service.dashboard.page import BASE_POLICY, STATIC, page, plotly_script
from ionocast_service.dependencies import OPERATOR
from ionocast_service.documents import Document

_POLICY = f"{BASE_POLICY}; script-src 'self'; connect-src 'self'; frame-ancestors 'self'"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".json": "application/json"}

router = APIRouter(include_in_schema=False)


@router.get("/", dependencies=[OPERATOR])
async def dashboard() -> Response:
    """The live page."""
    scripts = '<script src="static/plotly.min.js"></script>\n<script type="module" src="static/live.js"></script>'
    html = page("live", '<link rel="stylesheet" href="static/style.css">', scripts)
    return HTMLResponse(html, headers={"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"})


def _serve(path: Path) -> None:
    """A route for one file. With one for each, no request can name any other."""
    document = functools.cache(lambda: Document(path.read_bytes(), _MEDIA_TYPES[path.suffix]).compressed())

    @router.get(f"/static/{path.name}")
    async def static_file() -> Response:
        return await asyncio.to_thread(document)


for _path in (plotly_script(), COASTLINES, *sorted(STATIC.iterdir())):
    if _path.suffix in _MEDIA_TYPES:
        _serve(_path)
