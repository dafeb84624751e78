"""`ionocast report`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of `ionocast process`.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")] = None,
) -> None:
    """Make one self-contained HTML page of a run's maps, integrity plots, stations and events."""
    from ionocast.files.writing import write_whole
    from ionocast_service.dashboard.standalone import report_page

    out = out or folder / "report.html"
    write_whole({out: report_page(folder).encode()})
    print(out)
