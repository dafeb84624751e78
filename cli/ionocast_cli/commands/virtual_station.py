"""`ionocast virtual-station`"""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ionocast.errors import InputError
from ionocast_cli.options import UntilOption


def command(
    source: Annotated[str, typer.Option("--from", metavar="DIR_OR_URL", help="A folder of products, or a service.")],
    at: Annotated[str, typer.Option(metavar="LAT,LON,HEIGHT", help="Degrees, and metres above the ellipsoid.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="RTCM 3, or RINEX if it ends in .rnx, .obs or .YYo.")],
    interval: Annotated[int, typer.Option(min=1, max=3600, metavar="SECONDS", help="Between epochs.")] = 30,
    start: Annotated[
        datetime | None, typer.Option(parser=datetime.fromisoformat, metavar="ISO_GPS_TIME", help="Begin at this time.")
    ] = None,
    until: UntilOption = None,
    code_only: Annotated[bool, typer.Option("--code-only", help="No phase, as on the mount DGNSS.")] = False,
    key: Annotated[str | None, typer.Option(envvar="IONOCAST_KEY", help="The service's API key.")] = None,
) -> None:
    """Write what the caster's VRS mount sends for a place: a base station for code differential. It is not RTK."""
    from ionocast.files.writing import check_outputs
    from ionocast.gnss.time import from_datetime
    from ionocast.jobs.virtual_station import write_virtual_station
    from ionocast_cli.grid_sources import open_history

    try:
        lat_deg, lon_deg, height_m = map(float, at.split(","))
    except ValueError:
        raise InputError(f"--at is {at[:60]!r}, not LAT,LON,HEIGHT such as --at=-22.69,-44.99,617") from None
    check_outputs([out], [Path(source, name) for name in ("satellites.bin", "slant.bin")])
    with open_history(source, key) as history:
        if start:
            history = replace(history, start_gps_s=max(history.start_gps_s, from_datetime(start)))
        if until:
            history = replace(history, end_gps_s=min(history.end_gps_s, from_datetime(until)))
        place = lat_deg, lon_deg, height_m
        written = write_virtual_station(history, place, out, interval_s=interval, has_phase=not code_only)
    print(f"Wrote {written.epochs} epochs to {out}; {written.unserved_epochs} had no service. Frame: {written.frame}")
    print(f"It has {', '.join(system.label for system in written.systems)}. No other system had satellite corrections")
