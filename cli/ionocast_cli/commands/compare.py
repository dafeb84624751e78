"""`ionocast compare`"""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import track

from ionocast.errors import InputError
from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, UntilOption


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    monitor: Annotated[
        list[str], typer.Option(metavar="NAME", help="A station to withhold and score on; may repeat, or list A,B.")
    ],
    ionex: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Maps to score too; may repeat.")] = None,
    biases: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Published biases of the monitors; may repeat."),
    ] = None,
    warm_up_hours: Annotated[float, typer.Option(min=0, help="The first hours, which are not scored.")] = 2,
    until: UntilOption = None,
    date: DateOption = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the table and the plots.")] = Path("comparison"),
) -> None:
    """Score the default, the presets, Klobuchar, no correction and IONEX maps on the same withheld rays."""
    from ionocast.formats.bias_files import read_biases
    from ionocast.formats.orbit_files import read_orbits
    from ionocast.formats.recordings import find_stations, station_names
    from ionocast.gnss.time import from_datetime
    from ionocast.offline import station_steps
    from ionocast.research.comparison import compare, markdown_table
    from ionocast.research.contestants import broadcast_without, outside_contestants
    from ionocast.research.monitors import withheld_rays
    from ionocast.research.p1_c1 import with_c1_receivers
    from ionocast_cli.outputs import write_whole
    from ionocast_service.dashboard.standalone import comparison_page

    if not math.isfinite(warm_up_hours):
        raise InputError(f"--warm-up-hours must be a number, not {warm_up_hours}")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: it is a file, and --out takes a folder")
    stations, words = _sort_words(observations, monitor)
    files, known = find_stations(stations, date), read_orbits(orbits, date)
    monitors = set(station_names(files, words))
    if len(monitors) in (0, len(files)):
        raise InputError("--monitor must name some of the stations, and leave others to make the grids")
    others = outside_contestants(known.klobuchar, ionex or [])
    withheld = [one for one in files if one.station.name in monitors]
    given = with_c1_receivers(read_biases(*biases), withheld) if biases else None
    scored_from_gps_s = min(one.next_gps_s for one in files) + 3600 * warm_up_hours

    console = Console(stderr=True)
    steps = station_steps(files, known, from_datetime(until) if until else None)
    shown = track(steps, "Running the models", console=console, transient=True, disable=not console.is_terminal)
    broadcasts, batches = broadcast_without(shown, monitors)
    rays = withheld_rays(batches, given, scored_from_gps_s)
    result = compare(rays, {**broadcasts, **others})

    scored, table = sorted(set(rays.station.tolist())), markdown_table(result)
    calibration = "absolute, by the given biases" if rays.biases_given.all() else "relative, receiver biases left free"
    report = {"monitors": scored, "calibration": calibration, "withheld_rays": len(rays)}
    report |= {"common_rays": result.common_rays, "figures": {n: asdict(f) for n, f in result.figures.items()}}
    page = comparison_page(result.scores, f"Corrections at {', '.join(scored)}")
    texts = {"compare.md": table, "compare.json": json.dumps(report, indent=2) + "\n", "compare.html": page}
    write_whole({out / name: text.encode() for name, text in texts.items()})
    print(f"{table}\n{result.common_rays} of {len(rays)} rays of {', '.join(scored)}. Calibration: {calibration}.")
    print(f"Integrity plots: {out / 'compare.html'}")


def _sort_words(arguments: list[Path], monitors: list[str]) -> tuple[list[Path], list[str]]:
    """Paths and names. In `--monitor A B` the parser takes B for an argument: a bare word that is no file is a name."""
    names = [path for path in arguments[1:] if len(path.parts) == 1 and not path.suffix and not path.exists()]
    words = [word for text in (*monitors, *map(str, names)) for word in text.split(",") if word]
    return [path for path in arguments if path not in names], words
