"""`ionocast compare`"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ionocast.errors import InputError
from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, StationsOption, UntilOption


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    monitor: Annotated[
        list[str], typer.Option(metavar="NAME", help="A station to withhold and score on; may repeat, or list A,B.")
    ],
    ionex: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Maps to score too; may repeat.")] = None,
    biases: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Published biases of the monitors; may repeat."),
    ] = None,
    slant: Annotated[bool, typer.Option(help="Score the slant outlet too.")] = False,
    warm_up_hours: Annotated[float, typer.Option(min=0, help="The first hours, which are not scored.")] = 2,
    until: UntilOption = None,
    date: DateOption = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the table and the plots.")] = Path("comparison"),
    stations: StationsOption = None,
    sbas: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A log of WAAS, EGNOS or our messages to score too.")
    ] = None,
) -> None:
    """Score the default, the presets, Klobuchar, no correction and IONEX maps on the same withheld rays."""
    from rich.console import Console
    from rich.progress import track

    from ionocast.files.writing import write_whole
    from ionocast.jobs.compare import compare
    from ionocast_service.dashboard.standalone import comparison_page

    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: it is a file, and --out takes a folder")
    paths, names = _sort_words(observations, monitor)
    console = Console(stderr=True)
    result = compare(
        paths,
        orbits,
        names,
        ionex=ionex or (),
        biases=biases,
        slant=slant,
        warm_up_hours=warm_up_hours,
        until=until,
        date=date,
        stations=stations,
        sbas=sbas or (),
        progress=partial(
            track, description="Running", console=console, transient=True, disable=not console.is_terminal
        ),
    )
    scored, table = ", ".join(result.monitors), result.to_markdown()
    page = comparison_page(result.scores, f"Corrections at {scored}")
    texts = {"compare.md": table, "compare.json": result.to_json(), "compare.html": page}
    write_whole({out / name: text.encode() for name, text in texts.items()})
    print(
        f"{table}\n{result.common_rays} of {result.withheld_rays} rays of {scored}. Calibration: {result.calibration}."
    )
    print(f"Integrity plots: {out / 'compare.html'}")
    print(result.account)


def _sort_words(arguments: list[Path], monitors: list[str]) -> tuple[list[Path], list[str]]:
    """Paths and names. In `--monitor A B` the parser takes B for an argument: a bare word that is no file is a name."""
    names = [path for path in arguments[1:] if len(path.parts) == 1 and not path.suffix and not path.exists()]
    words = [word for text in (*monitors, *map(str, names)) for word in text.split(",") if word]
    return [path for path in arguments if path not in names], words
