"""`ionocast replay`"""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ionocast_cli.roles import ConfigOption, check_speed


def command(
    observations: Annotated[list[Path], typer.Argument(metavar="OBS...", help="Observation files or folders.")],
    orbits: Annotated[list[Path], typer.Option(metavar="PATH", help="SP3 or navigation files or folders; may repeat.")],
    speed: Annotated[
        float, typer.Option(callback=check_speed, help="Times real time; 0 is as fast as the service can go.")
    ] = 60,
    until: Annotated[
        datetime | None, typer.Option(parser=datetime.fromisoformat, metavar="ISO_GPS_TIME", help="Stop at this time.")
    ] = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="Day of RTCM recordings that hold no week.")
    ] = None,
    caster_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Offer the stations as NTRIP mounts on this port instead.")
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Feed recorded observations to a running service: the one with the same data folder or Redis."""
    from ionocast.config.loader import load_config
    from ionocast.gnss.time import from_datetime
    from ionocast_cli.replaying import Replay
    from ionocast_workers.running import run_until_signal

    replay = Replay(observations, orbits, from_datetime(until) if until else None, date, speed, caster_port)
    run_until_signal(partial(replay.run, load_config(config)))
