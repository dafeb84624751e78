"""`ionocast take-back`"""

from typing import Annotated

import typer

from ionocast.errors import InputError
from ionocast_cli.roles import AreaOption, ConfigOption, KeyOption, SatelliteOption, StationOption, UrlOption


def command(
    station: StationOption = None,
    satellite: SatelliteOption = None,
    area: AreaOption = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="For the event log.")] = "",
    config: ConfigOption = None,
    url: UrlOption = None,
    key: KeyOption = None,
) -> None:
    """Put back into use what `set-aside` took out."""
    from ionocast_cli.acting import Operator, chosen
    from ionocast_cli.progress import printable

    (kind, subject), operator = chosen(station=station, satellite=satellite, area=area), Operator(config, url, key)
    of_kind = [one for one in operator.in_force() if one.kind == kind]
    found = [one for one in of_kind if one.subject == subject]
    if not (found := found or [one for one in of_kind if one.subject.upper() == subject.upper()]):
        others = f"These are: {'; '.join(one.subject for one in of_kind)}" if of_kind else f"No {kind} is"
        raise InputError(printable(f"{kind} {subject} is not set aside by an operator. {others}"))
    for restriction in found:
        operator.take_back(restriction, reason)
    print(printable(f"{kind} {found[0].subject} is taken back"))
