"""Arguments that the commands which read recorded files have in common."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

ObservationsArgument = Annotated[
    list[Path], typer.Argument(metavar="OBS...", help="RINEX or RTCM files, folders or archives.")
]
OrbitsOption = Annotated[
    list[Path], typer.Option(metavar="PATH", help="SP3 or broadcast files or folders; may repeat.")
]
UntilOption = Annotated[
    datetime | None, typer.Option(parser=datetime.fromisoformat, metavar="ISO_GPS_TIME", help="Stop at this time.")
]
DateOption = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="First day of RTCM recordings that state no week."),
]
StationsOption = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="Surveyed markers: SINEX, or CSV of station,x_m,y_m,z_m.")
]
MonitorsOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="A station that scores the grid and never feeds it.")
]
WarmOption = Annotated[
    list[Path] | None, typer.Option(metavar="OBS", help="Begin from these recordings of the last hours or days.")
]
WarmOrbitsOption = Annotated[list[Path] | None, typer.Option(metavar="PATH", help="The orbits for --warm.")]
