"""`ionocast rehearse`"""

from functools import partial

from ionocast_cli.options import (
    DateOption,
    MonitorsOption,
    ObservationsArgument,
    OrbitsOption,
    StationsOption,
    UntilOption,
)
from ionocast_cli.roles import ConfigOption, HostOption, PortOption, SpeedOption
from ionocast_cli.trial import CasterPortOption, trial


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    stations: StationsOption = None,
    monitor: MonitorsOption = None,
    speed: SpeedOption = 60,
    until: UntilOption = None,
    date: DateOption = None,
    config: ConfigOption = None,
    host: HostOption = None,
    port: PortOption = None,
    caster_port: CasterPortOption = None,
) -> None:
    """Run the whole service on recorded files, streamed over NTRIP as if live. It touches no real service."""
    from ionocast.config.loader import load_config
    from ionocast.gnss.time import from_datetime
    from ionocast_cli.rehearsal import Rehearsal
    from ionocast_workers.running import run_until_signal

    rehearsal = Rehearsal.of(load_config(config), observations, orbits, date, stations or [], monitor or [])
    with trial("rehearse", host, port, caster_port) as service:
        print(f"The rehearsal is starting at {service.url} with recorded data. Do not navigate by it.", flush=True)
        run_until_signal(partial(rehearsal.run, service, speed, from_datetime(until) if until else None))
