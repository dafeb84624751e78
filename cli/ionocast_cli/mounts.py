"""Recorded or simulated stations as NTRIP mounts that carry MSM7: the encoder joined to the caster."""

import json
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from ionocast.formats.ntrip.caster import Mount
from ionocast.formats.rtcm.encoder import StationEncoder
from ionocast.gnss.observations import Recording, Station
from ionocast.gnss.orbits import Orbits
from ionocast_cli.supervisor import address
from ionocast_service.streaming.caster import Caster


class StationMounts:
    """One mount for each station."""

    def __init__(self, stations: Sequence[Station], orbits: Orbits | None = None) -> None:
        self._names: dict[str, str] = {}
        for number, station in enumerate(stations, 1):
            name = re.sub(r"[^A-Za-z0-9-]", "_", station.name)[:90]
            self._names[station.name] = f"{name}.{number}" if name in self._names.values() else name
        self._encoders = {station.name: StationEncoder(station, orbits) for station in stations}
        self.caster = Caster([Mount.of_station(self._names[station.name], station) for station in stations])
        for station in stations:
            self.caster.greetings[self._names[station.name]] = self._encoders[station.name].description
        self._url = ""

    @asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[None]:
        """Accept clients for the length of the block."""
        async with self.caster.listening(host, port) as bound_port:
            self._url = address(host, bound_port).replace("http", "ntrip", 1)
            yield

    def configuration(self) -> str:
        """The TOML that makes ingest take every mount."""
        return "".join(
            f'[[ingest.stations]]\nname = {json.dumps(station, ensure_ascii=False)}\nurl = "{self._url}/{mount}"\n\n'
            for station, mount in self._names.items()
        )

    async def wait_for_clients(self) -> None:
        """Return once every station has a listener."""
        await self.caster.wait_for_listeners(list(self._names.values()))

    async def send(self, recordings: Sequence[Recording]) -> None:
        """Return once the listeners have taken them."""
        for recording in recordings:
            name = recording.station.name
            self.caster.send(self._names[name], self._encoders[name].encode(recording.observations))
        await self.caster.drain()
