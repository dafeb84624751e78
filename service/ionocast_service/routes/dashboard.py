"""The dashboard and its files."""

import functools

from fastapi import APIRouter
from starlette.responses import HTMLResponse, Response

from ionocast_service.dashboard.page import BASE_POLICY, LIBRARIES, STATIC, page
from ionocast_service.dependencies import OPERATOR
from ionocast_service.documents import Document

_POLICY = f"{BASE_POLICY}; style-src 'self'; script-src 'self'; connect-src 'self'; frame-ancestors 'self'"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".json": "application/json"}

router = APIRouter(include_in_schema=False)


@router.get("/", dependencies=[OPERATOR])
async def dashboard() -> Response:
    """The live page."""
    scripts = [f'<script src="static/{name}"></script>' for name in LIBRARIES]
    scripts.append('<script type="module" src="static/live.js"></script>')
    html = page("live", '<link rel="stylesheet" href="static/style.css">', "\n".join(scripts))
    return HTMLResponse(html, headers={"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"})


def _serve(name: str, media_type: str) -> None:
    """A route for one file. With one for each, no request can name any other."""
    document = functools.cache(lambda: Document((STATIC / name).read_bytes(), media_type))

    @router.get(f"/static/{name}")
    async def static_file() -> Response:
        return document()


for _path in sorted(STATIC.rglob("*")):
    if _path.suffix in _MEDIA_TYPES:
        _serve(_path.relative_to(STATIC).as_posix(), _MEDIA_TYPES[_path.suffix])
