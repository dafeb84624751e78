"""`ionocast validate`"""

from pathlib import Path
from typing import Annotated

import typer

from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, StationsOption, UntilOption
from ionocast_cli.roles import ConfigOption


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for validation.html and .json.")] = Path(
        "validation"
    ),
    stations: StationsOption = None,
    folds: Annotated[int, typer.Option(help="With more stations than this, they are withheld in so many groups.")] = 10,
    biases: Annotated[list[Path] | None, typer.Option(metavar="PATH", help="Code biases to start from.")] = None,
    until: UntilOption = None,
    date: DateOption = None,
    config: ConfigOption = None,
) -> None:
    """Withhold your stations in turn, and report whether the bounds hold on your network."""
    import orjson

    from ionocast.files.writing import write_whole
    from ionocast.jobs.validate import validate
    from ionocast_cli.progress import printable, timed_steps
    from ionocast_service.dashboard.standalone import validation_page

    out.mkdir(parents=True, exist_ok=True)  # now, not after minutes of work
    result = validate(
        observations,
        orbits,
        stations=stations,
        biases=biases,
        folds=folds,
        until=until,
        date=date,
        config=config,
        progress=timed_steps,
    )
    page, figures = validation_page(result.figures).encode(), orjson.dumps(result.figures) + b"\n"
    write_whole({out / "validation.html": page, out / "validation.json": figures})
    print(result.account)
    for line in (*str(result).split("\n"), f"Wrote {out / 'validation.html'}"):
        print(printable(line))
