"""The VTEC messages: made once for each update, and kept flowing on the caster while a grid is in force."""

import asyncio
import contextlib
import functools
from collections.abc import Iterable
from dataclasses import replace

from ionocast.formats.ntrip.caster import Mount
from ionocast.formats.rtcm.vtec import vtec_frame
from ionocast.store import StoreError
from ionocast_service.guards.access import Role
from ionocast_service.refusals import Refusal, nothing_monitored
from ionocast_service.service import Service
from ionocast_service.streaming.caster import Caster

REPEAT_S = 5  # clients drop a stream that is silent for 10 s, and updates are minutes apart
_MESSAGES = {"VTEC": 4076, "VTEC1264": 1264}
MOUNTS = [
    Mount(name, "ionocast VTEC", f"{number}({REPEAT_S})", from_network=True) for name, number in _MESSAGES.items()
]

_fitted_frame = functools.lru_cache(maxsize=8)(vtec_frame)


async def frame_at(service: Service, number: int, gps_s: float | None = None) -> bytes:
    """The message in force at a time, or now. It cannot say "not monitored", so with no usable point there is none."""
    update = await service.grids.update_at(gps_s)
    async with service.fitting:
        frame = await asyncio.to_thread(_fitted_frame, update, number)
    if not frame or not (await service.grids.grid_at(gps_s)).usable.any():
        raise nothing_monitored() if gps_s is None else Refusal(404, "not_in_history", "No point was monitored then.")
    return frame


class VtecCaster(Caster):
    """The service's caster, which feeds its VTEC mounts itself. A key is the password, or the user name, of a login."""

    def __init__(self, service: Service, more_mounts: Iterable[Mount] = ()) -> None:
        super().__init__([*more_mounts, *MOUNTS], limits=service.settings.limits)
        self._service = service
        self.follow_keys()

    def follow_keys(self) -> None:
        """Go by the service's keys as they now are."""
        keys = self._service.keys
        self.require_login((lambda *login: keys.role(*login) >= Role.USER) if keys.without_key < Role.USER else None)

    async def follow(self) -> None:
        """Send each message when it is new, and again every REPEAT_S, until cancelled."""
        grids = self._service.grids
        with grids.watch() as changed:
            while True:
                changed.clear()
                await self._send_current()
                note = f"{grids.source} data{'' if self._service.is_bounded else ', not bounded'}"
                self.mounts = {mount.name: replace(mount, note=note) for mount in self.mounts.values()}
                self._service.counters.caster_clients = sum(map(self.listeners, self.mounts))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(REPEAT_S):
                        await changed.wait()

    async def _send_current(self) -> None:
        for mount, number in _MESSAGES.items():
            self.greetings.pop(mount, None)  # until it is known to be still in force
            with contextlib.suppress(Refusal, StoreError):
                frame = await frame_at(self._service, number)
                self.greetings[mount] = functools.partial(bytes, frame)
                self.send(mount, frame)
