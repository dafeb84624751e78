"""`ionocast api`"""

from ionocast_cli.roles import ConfigOption, HostOption, PortOption, reloader, role


def command(config: ConfigOption = None, host: HostOption = None, port: PortOption = None) -> None:
    """Serve what the estimator publishes: REST, WebSocket, dashboard and NTRIP caster. Any number can share a Redis."""
    with role("api", config, service={"host": host, "port": port}) as settings:
        from ionocast_service.server import run
        from ionocast_workers.pulse import note_step

        run(settings, note_step, reloader(settings, config, service={"host": host, "port": port}))
