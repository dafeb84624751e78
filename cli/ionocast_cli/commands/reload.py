"""`ionocast reload`"""

from ionocast_cli.roles import ConfigOption


def command(config: ConfigOption = None) -> None:
    """Have every role of a running service read its stations and keys again, as SIGHUP does."""
    from ionocast.control.reloading import reload_all, summary
    from ionocast_cli.acting import in_store
    from ionocast_cli.progress import printable

    for line in summary(in_store(config, reload_all)):
        print(printable(line))
