"""`ionocast tec`"""

from pathlib import Path
from typing import Annotated

import typer

from ionocast_cli.options import DateOption, ObservationsArgument, OrbitsOption, StationsOption, UntilOption


def command(
    observations: ObservationsArgument,
    orbits: OrbitsOption,
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Slant TEC, vertical TEC and ROTI of every ray.")],
    method: Annotated[str, typer.Option(metavar="NAME", help="sardon, mod-ion or quadratic.")] = "sardon",
    biases: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Bias-SINEX, DCB or IONEX biases to hold; may repeat. Others are estimated."),
    ] = None,
    biases_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For the biases, as Bias-SINEX.", show_default="FILE.bia")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="IMAGE", help="Draw a .png, .svg or .pdf too.")] = None,
    until: UntilOption = None,
    date: DateOption = None,
    stations: StationsOption = None,
) -> None:
    """Calibrated slant and vertical TEC, ROTI and code biases of one station or a few."""
    from ionocast.files.writing import check_outputs
    from ionocast.jobs.station_tec import image_format, station_tec

    if plot:
        image_format(plot)  # a wrong name is refused before the work, not after it
    biases_out = biases_out or out.parent / f"{out.stem}.bia"
    check_outputs(
        [out, biases_out, *([plot] if plot else [])], [*observations, *orbits, *(biases or []), *(stations or [])]
    )
    tec = station_tec(observations, orbits, method=method, biases=biases, until=until, date=date, stations=stations)
    files = tec.save(out, biases=biases_out, plot=plot)
    print(f"Wrote {len(tec.table)} rays in {len(set(tec.table.arc.tolist()))} arcs: {', '.join(map(str, files))}")
    print(tec.account)
