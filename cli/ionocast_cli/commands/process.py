"""`ionocast process`"""

from pathlib import Path
from typing import Annotated

import typer

from ionocast_cli.options import (
    DateOption,
    MonitorsOption,
    ObservationsArgument,
    OrbitsOption,
    StationsOption,
    UntilOption,
)
from ionocast_cli.roles import ConfigOption

_NAMED_STATIONS = 20


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the products.")],
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="default, brunini-2008 or lpim.")] = None,
    monitor: MonitorsOption = None,
    biases: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Bias-SINEX, CODE DCB or IONEX biases to start from.")
    ] = None,
    until: UntilOption = None,
    date: DateOption = None,
    config: ConfigOption = None,
    stations: StationsOption = None,
    without: Annotated[str, typer.Option(metavar="R,G05", help="Leave out these systems and satellites.")] = "",
) -> None:
    """Make the service's products from recorded observations."""
    from ionocast.jobs.process import process
    from ionocast_cli.progress import printable, progress_bar

    with progress_bar("Reading") as progress:
        run = process(
            observations,
            orbits,
            out,
            preset=preset,
            monitors=monitor or (),
            biases=biases,
            until=until,
            date=date,
            config=config,
            stations=stations,
            progress=progress,
            without=without,
        )
    print(f"Wrote {run.updates} grids from {len(run.stations)} stations to {out}")
    if frame := run.report()["frame"]:
        doubtful = run.doubtful_markers()
        for survey in doubtful[:_NAMED_STATIONS]:
            print(printable(str(survey)))
        if len(doubtful) > _NAMED_STATIONS:
            print(f"{len(doubtful) - _NAMED_STATIONS} more are under `surveys` in report.json")
        print(f"The satellites are corrected. The frame of a user's position is {frame}")
    else:
        print("No satellite is corrected: that needs broadcast navigation among --orbits, and the default method")
    print(run.account)
