"""Recorded files into a running service, as slant TEC or as NTRIP mounts."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rich.console import Console

from ionocast.config.loader import Config
from ionocast.errors import InputError
from ionocast.formats.orbit_files import read_orbits
from ionocast.formats.recordings import read_recordings
from ionocast.gnss.observations import Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import to_iso
from ionocast.offline import tracked_steps
from ionocast.store import Source, Store, open_store
from ionocast_workers.feed.observations import feed_observations
from ionocast_workers.feed.pace import Pace, open_feed
from ionocast_workers.feed.rays import feed_rays


@dataclass
class Replay:
    """What to replay, and how."""

    observations: Sequence[Path]
    orbits: Sequence[Path]
    until_gps_s: float | None
    date: datetime | None
    speed: float
    caster_port: int | None

    async def run(self, config: Config, stop: asyncio.Event) -> None:
        """Return once the service has published the last grid, or `stop` is set."""
        orbits, as_rays = read_orbits(self.orbits), self.caster_port is None
        self._sent_gps_s: float | None = None
        async with open_store(config.store) as store:
            async with open_feed(store, stop, Source.REPLAYED, self.speed, marked=as_rays) as pace:
                with Console(stderr=True).status("Reading") as self._status:
                    if self.caster_port is None:
                        steps = tracked_steps(self.observations, orbits, until_gps_s=self.until_gps_s, date=self.date)
                        await feed_rays(pace, steps, orbits, self._note)
                    else:
                        await self._offer_mounts(pace, orbits, config.service.host, self.caster_port)
            if not stop.is_set():
                await self._sum_up(store)

    async def _offer_mounts(self, pace: Pace, orbits: Orbits, host: str, port: int) -> None:
        from ionocast_cli.mounts import StationMounts

        def stations() -> dict[str, Station]:
            return {
                one.station.name: one.station for one in read_recordings(self.observations, self.until_gps_s, self.date)
            }

        mounts = StationMounts(list((await asyncio.to_thread(stations)).values()))
        async with mounts.listening(host, port):
            print(f"{mounts.configuration()}# Waiting until each of these mounts has a client.", flush=True)
            recordings = read_recordings(self.observations, self.until_gps_s, self.date)
            await feed_observations(pace, recordings, lambda _: orbits, mounts, sent=self._note)

    def _note(self, gps_s: float) -> None:
        self._sent_gps_s = gps_s
        self._status.update(f"Replaying {to_iso(gps_s)}")

    async def _sum_up(self, store: Store) -> None:
        if self._sent_gps_s is None:
            raise InputError("there is nothing to replay: no observations were found in that time")
        print(f"Replayed up to {to_iso(self._sent_gps_s)}, GPS time.")
        if entry := await store.journal.latest():
            left_s = max(0, entry.grid.valid_until_gps_s - self._sent_gps_s)
            print(
                f"Grid {entry.grid.sequence} times out in {left_s:.0f} s. "
                f"After that, ask for the history: /v1/grid?at={to_iso(entry.grid.gps_s)}"
            )
