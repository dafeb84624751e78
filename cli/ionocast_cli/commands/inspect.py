"""`ionocast inspect`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from ionocast_cli.options import DateOption


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Observations, orbits, maps, biases or SBAS messages.")],
    date: DateOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Say what a file holds."""
    from ionocast.files.summary import summarise

    summary = summarise(file, date)
    print(json.dumps(summary, indent=1) if as_json else "\n".join(f"{k:14} {_plain(v)}" for k, v in summary.items()))


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_plain(item)}" for key, item in value.items())
    text = " ".join(map(str, value)) if isinstance(value, list) else "none" if value is None else str(value)
    return text if text.isprintable() else ascii(text)
