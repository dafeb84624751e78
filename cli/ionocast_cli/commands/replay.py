"""`ionocast replay`"""

from functools import partial
from typing import Annotated

import typer

from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, StationsOption, UntilOption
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
    stations: StationsOption = None,
) -> None:
    """Feed recorded observations to a running service: the one with the same data folder or Redis."""
    from ionocast.config.loader import load_config
    from ionocast.gnss.time import from_datetime
    from ionocast.jobs.network import account_of, open_network
    from ionocast_cli.replaying import Replay
    from ionocast_workers.running import run_until_signal

    settings = load_config(config)
    network = open_network(observations, orbits, date, stations or settings.estimator.stations, settings.ingest)
    replay = Replay(network.stations, network.orbits, from_datetime(until) if until else None)
    run_until_signal(partial(replay.run, settings, speed, caster_port))
    print(account_of(network.stations))
