"""`ionocast replay`"""

from functools import partial
from typing import Annotated

import typer

from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, UntilOption
from ionocast_cli.roles import ConfigOption, SpeedOption


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    speed: SpeedOption = 60,
    until: UntilOption = None,
    date: DateOption = None,
    caster_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Offer the stations as NTRIP mounts on this port instead.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Feed recorded observations to a running service: the one with the same data folder or Redis."""
    from ionocast.config.loader import load_config
    from ionocast.files.orbits import read_orbits
    from ionocast.files.recordings import find_stations
    from ionocast.gnss.time import from_datetime
    from ionocast_cli.replaying import Replay
    from ionocast_workers.running import run_until_signal

    settings = load_config(config)
    stations = find_stations(observations, date.date() if date else None)
    replay = Replay(stations, read_orbits(orbits), from_datetime(until) if until else None)
    run_until_signal(partial(replay.run, settings, speed, caster_port))
