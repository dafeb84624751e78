"""The caster's VRS and DGNSS mounts: each second, a virtual station beside each rover."""

import asyncio
import math
import time
import weakref

from ionocast.formats.nmea import gga_place
from ionocast.formats.ntrip.caster import Mount
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.model.slant import SlantGrid
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.store import Rover, StoreError
from ionocast.user.virtual_station import HEIGHTS_M, VirtualObserver, VirtualStation
from ionocast_service.refusals import Refusal
from ionocast_service.service import Service
from ionocast_service.streaming.caster import Caster, Listener

_HAS_PHASE = {"VRS": True, "DGNSS": False}
_MOST_LISTED = 200  # of one process's rovers, for the dashboard
_MESSAGES = "1005(1),1074(1),1094(1),1124(1)"
VIRTUAL_MOUNTS = [
    Mount(
        name,
        "ionocast virtual station, not RTK",
        _MESSAGES,
        2 * has_phase,
        "GPS+GAL+BDS",
        from_network=True,
        needs_position=True,
    )
    for name, has_phase in _HAS_PHASE.items()
]


class VirtualMounts:
    """All rovers' epochs are made together, off the event loop."""

    def __init__(self, service: Service, caster: Caster) -> None:
        self._service, self._caster, self._observer = service, caster, VirtualObserver()
        self._stations = weakref.WeakKeyDictionary[Listener, tuple[bytes, VirtualStation | None]]()
        self._served: set[Listener] = set()

    def rovers(self) -> tuple[Rover, ...]:
        """Those that connected last."""
        clients = [(one, name) for name in _HAS_PHASE for one in self._caster.clients(name)]
        rovers = []
        for one, mount in sorted(clients, key=lambda client: -client[0].since_s)[:_MOST_LISTED]:
            lat_deg, lon_deg = (
                (round(float(deg), 2) for deg in place[:2]) if (place := gga_place(one.gga)) else (None, None)
            )
            connected_s = round(time.monotonic() - one.since_s, 1)
            rovers.append(Rover(mount, one.address, connected_s, lat_deg, lon_deg, one in self._served))
        return tuple(rovers)

    async def follow(self) -> None:
        """Send an epoch at each second of the service clock, or once a second if that runs faster. Until cancelled."""
        grids, gps_s, sent_gps_s = self._service.grids, -math.inf, -math.inf
        while True:
            now_gps_s = grids.now_gps_s() or 0.0
            if grids.clock_rate != 1:
                await asyncio.sleep(1)
            elif now_gps_s // 1 != gps_s + 1:  # or the last epoch has run into this second, which is due already
                await asyncio.sleep(1.002 - now_gps_s % 1)
            gps_s = (grids.now_gps_s() or 0.0) // 1
            rovers = [(one, has_phase) for name, has_phase in _HAS_PHASE.items() for one in self._caster.clients(name)]
            self._service.counters.rovers = len(rovers)
            if rovers and gps_s != sent_gps_s:
                sent_gps_s = gps_s
                try:
                    await self._send(rovers, gps_s)
                except (Refusal, StoreError):
                    self._served = set()

    async def _send(self, rovers: list[tuple[Listener, bool]], gps_s: float) -> None:
        _, grid = await self._service.grids.slant_entry_at(None)
        satellites = await self._service.satellites.current()
        epochs = await asyncio.to_thread(self._epoch, rovers, satellites, grid, gps_s)
        for listener, data in epochs:
            listener.send(data)
        self._served = {listener for listener, data in epochs if data}

    def _epoch(
        self, rovers: list[tuple[Listener, bool]], satellites: SatelliteCorrections, grid: SlantGrid, gps_s: float
    ) -> list[tuple[Listener, bytes]]:
        placed = {
            listener: station for listener, has_phase in rovers if (station := self._station(listener, has_phase))
        }
        messages = self._observer.messages(list(placed.values()), satellites, grid, gps_s) if placed else []
        return list(zip(placed, messages, strict=True))

    def _station(self, listener: Listener, has_phase: bool) -> VirtualStation | None:
        """A sentence with no position, as after a loss of fix, leaves the station where it is."""
        (read, station), sentence = self._stations.get(listener, (b"", None)), listener.gga
        if sentence != read:
            if (place := gga_place(sentence)) and HEIGHTS_M[0] <= place[2] <= HEIGHTS_M[1]:
                place_m = to_cartesian_m(*place)
                station = station.following(place_m) if station else VirtualStation(place_m, has_phase=has_phase)
            self._stations[listener] = sentence, station
        return station
