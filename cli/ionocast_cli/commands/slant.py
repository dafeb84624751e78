"""`ionocast slant`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    rays: Annotated[
        Path, typer.Argument(metavar="RAYS.csv", help="gps_s, lat_deg, lon_deg, azimuth_deg, elevation_deg; height_m.")
    ],
    source: Annotated[str, typer.Option("--from", metavar="DIR_OR_URL", help="A folder of products, or a service.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The same rows, with status, slant_delay_m, sigma_m.")],
    key: Annotated[str | None, typer.Option(envvar="IONOCAST_KEY", help="The service's API key.")] = None,
) -> None:
    """Slant delays at L1 straight from the three-dimensional model, as the service answered at each ray's time."""
    from ionocast.files.writing import check_outputs
    from ionocast.jobs.slant import answer_table
    from ionocast_cli.grid_sources import open_grids

    check_outputs([out], [rays])
    with open_grids(source, key, slant=True) as grids:
        counts = answer_table(rays, grids, out)
    account = "".join(f", {count} {status}" for status, count in counts.most_common())
    print(f"Wrote {counts.total()} rays to {out}{account}")
