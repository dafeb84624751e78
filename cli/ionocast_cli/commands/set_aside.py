"""`ionocast set-aside`"""

from datetime import datetime
from typing import Annotated

import typer

from ionocast_cli.roles import AreaOption, ConfigOption, KeyOption, SatelliteOption, StationOption, UrlOption


def command(
    reason: Annotated[str, typer.Option(metavar="TEXT", help="For the event log. Users see it too.")],
    station: StationOption = None,
    satellite: SatelliteOption = None,
    area: AreaOption = None,
    hours: Annotated[float | None, typer.Option(help="End by itself after so long.")] = None,
    until: Annotated[
        datetime | None,
        typer.Option(parser=datetime.fromisoformat, metavar="ISO_TIME", help="Or then: GPS time unless it has a zone."),
    ] = None,
    config: ConfigOption = None,
    url: UrlOption = None,
    key: KeyOption = None,
) -> None:
    """Take a station, a satellite or an area of a running service out of use."""
    from ionocast.gnss.time import from_datetime
    from ionocast_cli.acting import Operator, chosen, described

    kind, subject = chosen(station=station, satellite=satellite, area=area)
    end = from_datetime(until) if until else None, None if hours is None else 3600 * hours
    print(described(Operator(config, url, key).restrict(kind, subject, reason, *end)))
