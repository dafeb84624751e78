"""The WebSocket that pushes grids and alerts."""

import asyncio
import contextlib
import functools
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect

from ionocast_service.dependencies import ServiceDep
from ionocast_service.guards.connections import WRITE_FRAME
from ionocast_service.guards.gate import client_address
from ionocast_service.parameters import BboxQuery
from ionocast_service.streaming.broadcast import Fanout
from ionocast_service.streaming.subscription import Subscription

router = APIRouter()
_broadcast_of = functools.lru_cache(maxsize=1)(Fanout)  # a process has one Service


@router.websocket("/v1/stream")
async def stream(
    websocket: WebSocket,
    service: ServiceDep,
    bbox: BboxQuery = None,
    after: Annotated[int | None, Query(ge=0, lt=2**53)] = None,
) -> None:
    """The grid in force, or everything since `after`, and then each grid and alert as it is published."""
    with service.allowances.stream(client_address(websocket.scope)):
        await websocket.accept()
        subscription = Subscription(service, websocket.send_text, bbox, after)
        service.counters.subscribers += 1
        try:
            async with asyncio.TaskGroup() as tasks:
                sending = tasks.create_task(
                    _push(subscription, _broadcast_of(service), websocket.scope.get(WRITE_FRAME))
                )
                while (await websocket.receive())["type"] != "websocket.disconnect":
                    pass
                sending.cancel()
        finally:
            service.counters.subscribers -= 1


async def _push(subscription: Subscription, broadcast: Fanout, write_frame: Callable[[bytes], bool] | None) -> None:
    # Starlette raises RuntimeError for a send on a socket that the server has begun to close
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):
        await subscription.run(broadcast, write_frame)
