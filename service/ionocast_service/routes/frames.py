"""The complete SBAS stream as lines of EMS, by request or over a WebSocket."""

import asyncio
import contextlib
from typing import Annotated

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect
from starlette.responses import Response

from ionocast.formats.sbas.logs import Stamped, stream_ems_text
from ionocast.gnss.time import DAY_S
from ionocast_service.dependencies import ServiceDep
from ionocast_service.documents import Document, documented
from ionocast_service.frame_relay import RECENT_S
from ionocast_service.guards.gate import client_address
from ionocast_service.parameters import GpsTime
from ionocast_service.refusals import Refusal, invalid
from ionocast_service.service import Service

_PAGE_S = 3600  # so that one long request does not hold Redis up
_MOST_WAITING = 64  # batches of frames, for one subscriber

router = APIRouter(tags=["standard formats"])


@router.get("/v1/stream.ems", summary="The complete SBAS stream", **documented("text/plain", "One frame a second."))
async def stream_ems(
    service: ServiceDep,
    start: Annotated[GpsTime | None, Query(alias="from", description="By default five minutes before `to`.")] = None,
    end: Annotated[GpsTime | None, Query(alias="to", description="By default now.")] = None,
) -> Response:
    """The frames that have ended in a span of up to a day. A withdrawn service says so in them."""
    now_gps_s = await service.grids.confirm()
    end_gps_s = now_gps_s if end is None else end
    start_gps_s = end_gps_s - RECENT_S if start is None else start
    if end is not None and start_gps_s > end:
        raise invalid("query.from: it must not be later than `to`")
    if end_gps_s - start_gps_s > (most_s := min(DAY_S, service.settings.limits.history_span_s)):
        raise Refusal(413, "span_too_long", f"One request for frames may span {most_s} s. Ask in parts.")
    last_gps_s, pages, prn = int(min(end_gps_s, now_gps_s)), [], service.config.sbas.prn
    async with service.long_jobs if last_gps_s - start_gps_s > _PAGE_S else contextlib.nullcontext():
        for first_gps_s in range(-int(-start_gps_s // 1), last_gps_s + 1, _PAGE_S):
            frames = await service.store.frames.between(first_gps_s, min(first_gps_s + _PAGE_S - 1, last_gps_s))
            pages.append(await asyncio.to_thread(stream_ems_text, frames, prn))
    return Document("".join(pages).encode(), "text/plain")


@router.websocket("/v1/frames")
async def frames(websocket: WebSocket, service: ServiceDep) -> None:
    """The last five minutes, and then each frame as it ends."""
    with service.allowances.stream(client_address(websocket.scope)):
        await websocket.accept()
        async with asyncio.TaskGroup() as tasks:
            sending = tasks.create_task(_push(websocket, service))
            while (await websocket.receive())["type"] != "websocket.disconnect":
                pass
            sending.cancel()


async def _push(websocket: WebSocket, service: Service) -> None:
    """One that falls behind is cut off, since it would miss an alert unawares."""
    waiting = asyncio.Queue[list[Stamped]]()

    def note(frames: list[Stamped]) -> None:
        if waiting.qsize() < _MOST_WAITING:
            waiting.put_nowait(frames)

    note(list(service.frames.recent))
    with contextlib.suppress(WebSocketDisconnect, RuntimeError), service.frames.sending_to(note):
        while waiting.qsize() < _MOST_WAITING:
            if frames := await waiting.get():
                await websocket.send_text(stream_ems_text(frames, service.config.sbas.prn))
        await websocket.close(1013, "too far behind")
