"""Recorded files into a running service, as slant TEC or as NTRIP mounts."""

import asyncio

from rich.console import Console

from ionocast.config.loader import Config
from ionocast.errors import InputError
from ionocast.files.recordings import StationFiles, in_turn
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import to_iso
from ionocast.offline import station_steps
from ionocast.store import Source, Store, StoreError, open_store
from ionocast_cli.mounts import StationMounts
from ionocast_workers.replay.observations import replay_observations
from ionocast_workers.replay.pace import Pace, open_replay
from ionocast_workers.replay.rays import replay_rays
from ionocast_workers.running import pause


class Replay:
    """One replay of some stations' files."""

    def __init__(self, stations: list[StationFiles], orbits: Orbits, until_gps_s: float | None) -> None:
        self._stations, self._orbits, self._until_gps_s = stations, orbits, until_gps_s
        self._status = Console(stderr=True).status("Reading")
        self._sent_gps_s: float | None = None

    async def run(self, config: Config, speed: float, caster_port: int | None, stop: asyncio.Event) -> None:
        """Return once the service has published the last grid, or `stop` is set."""
        async with open_store(config.store) as store:
            if caster_port is None:
                async with open_replay(store, stop, Source.REPLAYED, speed, marked=True) as pace:
                    await self._send_rays(pace)
            else:
                await self._offer_mounts(store, speed, config.service.host, caster_port, stop)
            if not stop.is_set():
                await self._sum_up(store)

    async def _send_rays(self, pace: Pace) -> None:
        steps = station_steps(self._stations, self._orbits, self._until_gps_s)
        with self._status:
            await replay_rays(pace, steps, self._orbits, self._note)

    async def _offer_mounts(self, store: Store, speed: float, host: str, port: int, stop: asyncio.Event) -> None:
        """The service can start only once it has the configuration, so that is printed before Redis is needed."""
        mounts = StationMounts([files.station for files in self._stations], self._orbits)
        recordings = in_turn(self._stations, self._until_gps_s)
        async with mounts.listening(host, port):
            print(f"{mounts.configuration()}# Waiting until each of these mounts has a client.", flush=True)
            while not await _answers(store):
                if await pause(stop, 0.25):
                    return
            async with open_replay(store, stop, Source.REPLAYED, speed, marked=False) as pace:
                with self._status:
                    await replay_observations(pace, recordings, lambda _: self._orbits, mounts, sent=self._note)

    def _note(self, gps_s: float) -> None:
        self._sent_gps_s = gps_s
        self._status.update(f"Replaying {to_iso(gps_s)}")

    async def _sum_up(self, store: Store) -> None:
        if self._sent_gps_s is None:
            raise InputError("there are no observations in that time")
        print(f"Replayed up to {to_iso(self._sent_gps_s)}, GPS time.")
        if entry := await store.journal.latest():
            print(
                f"Grid {entry.grid.sequence} is served for another minute. "
                f"After that, ask for the history: /v1/grid?at={to_iso(entry.grid.gps_s)}"
            )


async def _answers(store: Store) -> bool:
    try:
        await store.ping()
    except StoreError:
        return False
    return True
