"""`ionocast status`"""

from typing import Annotated

import typer

from ionocast_cli.roles import ConfigOption, KeyOption, UrlOption


def command(
    config: ConfigOption = None,
    url: UrlOption = None,
    key: KeyOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as /v1/status gives it.")] = False,
) -> None:
    """Print the state of the service. Exits with 0 if it is healthy, 1 on a warning, 2 if critical, 3 if unknown."""
    from ionocast_cli.status_check import check

    raise typer.Exit(check(config, url, key, as_json=as_json))
