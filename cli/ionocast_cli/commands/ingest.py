"""`ionocast ingest`"""

from functools import partial

from ionocast_cli.roles import ConfigOption, reloader, role


def command(config: ConfigOption = None) -> None:
    """Run one ingest worker. Several share the configured stations between them."""
    with role("ingest", config) as settings:
        from ionocast_workers.ingest.worker import run_ingest
        from ionocast_workers.running import run_until_signal

        run_until_signal(partial(run_ingest, settings, reloader=reloader(settings, config)))
