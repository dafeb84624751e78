"""`ionocast score`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of `ionocast process`.")],
    truth: Annotated[Path, typer.Option(metavar="FILE", help="Slant TEC from `ionocast tec` or `ionocast simulate`.")],
    only: Annotated[str, typer.Option(metavar="G,E05", help="Count only these systems and satellites.")] = "",
    relative: Annotated[bool, typer.Option("--relative", help="Count only changes along an arc.")] = False,
    warm_up_hours: Annotated[float, typer.Option(help="Left out, from the truth's first ray.")] = 2.0,
    ionex: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Also score these maps.")] = None,
    sbas: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Also the grid in this SBAS log.")] = None,
    klobuchar: Annotated[Path | None, typer.Option(metavar="FILE", help="Also this navigation file's model.")] = None,
) -> None:
    """Score a run's grid and slant outlet against slant TEC at sites that it did not use."""
    from ionocast.jobs.score import score

    print(
        score(
            folder,
            truth,
            only=only,
            relative=relative,
            warm_up_hours=warm_up_hours,
            ionex=ionex or (),
            sbas=sbas or (),
            navigation=klobuchar,
        ).to_markdown()
    )
