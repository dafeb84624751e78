"""`ionocast process`"""

from pathlib import Path
from typing import Annotated

import typer

from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, UntilOption
from ionocast_cli.roles import ConfigOption


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the products.")],
    preset: Annotated[str | None, typer.Option(metavar="NAME", help="default, brunini-2008 or lpim.")] = None,
    monitor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A station that scores the grid and never feeds it.")
    ] = None,
    biases: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Bias-SINEX, CODE DCB or IONEX biases to start from.")
    ] = None,
    until: UntilOption = None,
    date: DateOption = None,
    config: ConfigOption = None,
) -> None:
    """Make the service's products from recorded observations."""
    from ionocast.config.loader import load_config
    from ionocast.formats.bias_files import read_biases
    from ionocast.formats.orbit_files import read_orbits
    from ionocast.formats.recordings import find_stations, station_names
    from ionocast.gnss.time import from_datetime
    from ionocast.pipeline import Pipeline
    from ionocast_cli.processing import process

    loaded, stations = load_config(config), find_stations(observations, date)
    settings = loaded.pipeline
    present = (one.station.name for one in stations if one.station.name in settings.monitors)
    changes: dict[str, object] = {"monitors": tuple(dict.fromkeys([*present, *station_names(stations, monitor or ())]))}
    if preset:
        changes["model"] = settings.preset(preset).model
    pipeline = Pipeline(settings.model_copy(update=changes))
    if bias_paths := biases or loaded.estimator.biases:
        pipeline.use_priors(read_biases(*bias_paths))
    process(pipeline, stations, read_orbits(orbits, date), out, from_datetime(until) if until else None)
