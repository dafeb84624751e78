"""`ionocast correct`"""

from pathlib import Path
from typing import Annotated, Literal

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="RINEX_OR_NMEA", help="Observations, or a receiver's NMEA log.")],
    orbits: Annotated[list[Path], typer.Option(metavar="PATH", help="SP3 or navigation files or folders; may repeat.")],
    source: Annotated[str, typer.Option("--from", metavar="URL_OR_EMS", help="A service, a folder or an SBAS log.")],
    out: Annotated[Path, typer.Option(metavar="FILE")],
    klobuchar_applied: Annotated[
        bool | None, typer.Option(help="Needed for NMEA: whether the receiver used the broadcast model, as most do.")
    ] = None,
    weighting: Annotated[
        Literal["equal", "elevation"], typer.Option(help="For NMEA: how the receiver weights its ranges.")
    ] = "equal",
    extrapolate: Annotated[
        bool, typer.Option(help="For RINEX: keep rays up to 1,000 km beyond the monitored area.")
    ] = True,
    slant: Annotated[bool, typer.Option(help="Use the slant outlet, from a service or a folder of products.")] = False,
    key: Annotated[str | None, typer.Option(envvar="IONOCAST_KEY", help="The service's API key.")] = None,
) -> None:
    """Remove the ionosphere from single-frequency observations, or from the positions in an NMEA log."""
    from ionocast.jobs.correct import correct_file
    from ionocast.user.position_correction import Weighting
    from ionocast_cli.grid_sources import open_grids

    with open_grids(source, key, slant=slant) as grids:
        account = correct_file(
            file,
            orbits,
            grids,
            out,
            klobuchar_applied=klobuchar_applied,
            weighting=Weighting(weighting),
            extrapolate=extrapolate,
        )
    if account.stations:
        print(account)
