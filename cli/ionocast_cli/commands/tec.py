"""`ionocast tec`"""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ionocast.errors import InputError
from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, UntilOption

_IMAGE_FORMATS = "png", "svg", "pdf"


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Slant TEC, vertical TEC and ROTI of every ray.")],
    method: Annotated[str, typer.Option(metavar="NAME", help="sardon, mod-ion or quadratic.")] = "sardon",
    biases: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Bias-SINEX, DCB or IONEX biases to hold; may repeat. Others are estimated."),
    ] = None,
    biases_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For the biases, as Bias-SINEX.", show_default="FILE.bia")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="IMAGE", help="Draw a .png, .svg or .pdf too.")] = None,
    until: UntilOption = None,
    date: DateOption = None,
) -> None:
    """Calibrated slant and vertical TEC, ROTI and code biases of one station or a few."""
    from ionocast.formats.bias_files import read_biases
    from ionocast.formats.orbit_files import read_orbits
    from ionocast.formats.recordings import find_stations
    from ionocast.gnss.time import from_datetime
    from ionocast.offline import station_steps
    from ionocast.research.arcs import Tracked
    from ionocast.research.methods import named_method
    from ionocast.research.p1_c1 import with_c1_receivers
    from ionocast.research.station_tec import calibrate
    from ionocast.research.tec_files import bias_files, tec_csv, tec_plot
    from ionocast_cli.outputs import check_outputs, write_whole

    chosen, image_format = named_method(method), _image_format(plot) if plot else ""
    biases_out = biases_out or out.parent / f"{out.stem}.bia"
    check_outputs([out, biases_out, *([plot] if plot else [])], [*observations, *orbits, *(biases or [])])
    stations = find_stations(observations, date)
    given = with_c1_receivers(read_biases(*biases), stations) if biases else None
    steps = station_steps(stations, read_orbits(orbits, date), from_datetime(until) if until else None)
    result = calibrate(Tracked.of(batch for _, batches in steps for batch in batches), chosen, given)
    files = {out: tec_csv(result.table)} | bias_files(biases_out, result.spans)
    if plot:
        files[plot] = tec_plot(result.table, image_format)
    write_whole(files)
    print(f"Wrote {len(result.table)} rays in {len(set(result.table.arc.tolist()))} arcs: {', '.join(map(str, files))}")


def _image_format(path: Path) -> str:
    if path.suffix[1:].lower() not in _IMAGE_FORMATS:
        raise InputError(f"{path}: the name of a plot must end in .{', .'.join(_IMAGE_FORMATS)}")
    if not find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib: install ionocast with its extra, ionocast[plot]")
    return path.suffix[1:].lower()
