"""Recorded stations as NTRIP mounts, into a whole service of their own."""

import asyncio
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from ionocast.config.loader import Config
from ionocast.errors import InputError
from ionocast.files.recordings import in_turn
from ionocast.gnss.time import to_iso
from ionocast.jobs.arguments import monitors_among
from ionocast.jobs.network import RecordedNetwork, account_of, open_network
from ionocast.store import Source, open_store
from ionocast_cli.mounts import StationMounts
from ionocast_cli.supervisor import address, supervise, wait_until_served
from ionocast_cli.trial import Trial
from ionocast_workers.replay.observations import replay_observations
from ionocast_workers.replay.pace import Pace, open_replay

_WARM_UP_S = 900  # hurried through, since the first grids have few monitored points
_LATENESS_S = 1  # on loopback, an epoch waits only for stations that have a gap


@dataclass(frozen=True)
class Rehearsal:
    """Of a configuration it takes the science, and none of the addresses, keys or storage."""

    network: RecordedNetwork
    settings: dict[str, dict[str, object]]

    @classmethod
    def of(
        cls,
        config: Config,
        observations: list[Path],
        orbits: list[Path],
        date: datetime | None,
        markers: list[Path],
        monitors: list[str],
    ) -> Self:
        """Raises InputError before anything is started."""
        markers = markers or list(config.estimator.stations)
        network = open_network(observations, orbits, date, markers, config.ingest)
        pipeline = config.pipeline.model_dump(exclude_none=True)
        pipeline["monitors"] = monitors_among(network.stations, config.pipeline.monitors, monitors)
        files = {"stations": markers, "biases": config.estimator.biases}
        estimator: dict[str, object] = {key: [str(one.absolute()) for one in paths] for key, paths in files.items()}
        estimator |= {"lateness_s": _LATENESS_S, "daily_files": False}
        return cls(network, {"pipeline": pipeline, "estimator": estimator, "sbas": config.sbas.model_dump()})

    async def run(self, trial: Trial, speed: float, until_gps_s: float | None, stop: asyncio.Event) -> None:
        """Until `stop` is set, so that the history can be looked at after the files have ended."""
        network, path = self.network, trial.config.store.data_dir / "rehearsal.toml"
        mounts = StationMounts([files.station for files in network.stations], network.orbits)

        async def replay(pace: Pace) -> None:
            announcing, sent = asyncio.create_task(_announce(pace, trial, stop)), list[float]()
            recordings = in_turn(network.stations, until_gps_s)
            try:
                await replay_observations(
                    pace, recordings, lambda _: network.orbits, mounts, sent=sent.append, hurry_s=_WARM_UP_S
                )
            finally:
                announcing.cancel()
            if not sent:
                raise InputError("there are no observations in that time")
            print(account_of(network.stations))
            print(f"The files end at {to_iso(sent[-1])}. The dashboard keeps their history until Ctrl-C.", flush=True)
            await stop.wait()

        async with (
            mounts.listening("127.0.0.1", 0),
            open_store(trial.config.store) as store,
            open_replay(store, stop, Source.REPLAYED, speed, marked=False) as pace,
        ):
            settings = self.settings | {"service": {"caster_port": trial.caster_port}}
            path.write_text("".join(_toml_lines(settings)) + mounts.configuration(), "utf-8")
            await supervise(trial.config, path, trial.port, stop, lambda: replay(pace))


async def _announce(pace: Pace, trial: Trial, stop: asyncio.Event) -> None:
    if await wait_until_served(pace.store, stop):
        caster = address(trial.config.service.host, trial.caster_port).replace("http", "ntrip", 1)
        print(f"Ready: open {trial.url} for the dashboard. A receiver connects to {caster}/VRS.", flush=True)


def _toml_lines(table: Mapping[str, object], prefix: str = "") -> Iterator[str]:
    """With dotted keys. For these values, JSON is TOML too."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _toml_lines(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)}\n"
