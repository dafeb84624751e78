"""`ionocast status`"""

from typing import Annotated

import typer

from ionocast_cli.roles import ConfigOption


def command(
    config: ConfigOption = None,
    url: Annotated[str | None, typer.Option(help="Ask this API, such as http://127.0.0.1:8000, not Redis.")] = None,
    key: Annotated[str | None, typer.Option(envvar="IONOCAST_KEY", help="An operator key for --url.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as /v1/status gives it.")] = False,
) -> None:
    """Print the state of the service. Exits with 0 if it is healthy, 1 on a warning, 2 if critical, 3 if unknown."""
    from ionocast_cli.status_check import check

    raise typer.Exit(check(config, url, key, as_json=as_json))
