"""`ionocast serve`"""

from functools import partial

from ionocast_cli.options import DateOption, WarmOption, WarmOrbitsOption
from ionocast_cli.roles import ConfigOption, HostOption, PortOption, reloader, role


def command(
    config: ConfigOption = None,
    host: HostOption = None,
    port: PortOption = None,
    warm: WarmOption = None,
    orbits: WarmOrbitsOption = None,
    date: DateOption = None,
) -> None:
    """Run the whole service: Redis if none is configured, ingest, the estimator and the API."""
    with role("serve", config, service={"host": host, "port": port}) as settings:
        from ionocast_cli.supervisor import address, claim_port, supervise
        from ionocast_cli.warming import WarmFiles
        from ionocast_workers.running import run_until_signal

        files, port = (
            WarmFiles(warm or [], orbits or [], date),
            claim_port(settings.service.host, settings.service.port),
        )
        print(f"ionocast is starting at {address(settings.service.host, port)}", flush=True)
        if not settings.ingest.streams:
            print("No stations are configured: list them with --config, or feed it with `ionocast replay`.", flush=True)
        work = partial(supervise, settings, config, port, reloader=reloader(settings, config))
        run_until_signal(partial(files.then, settings, work))
