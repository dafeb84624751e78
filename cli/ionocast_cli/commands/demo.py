"""`ionocast demo`"""

from functools import partial

from ionocast_cli.roles import HostOption, PortOption, SpeedOption
from ionocast_cli.trial import CasterPortOption, trial


def command(
    host: HostOption = None, port: PortOption = None, speed: SpeedOption = 60, caster_port: CasterPortOption = None
) -> None:
    """Run the whole service on a built-in simulated network. It needs no files and no network."""
    with trial("demo", host, port, caster_port) as demo:
        print(f"The ionocast demo is starting at {demo.url} with simulated data. Do not navigate by it.", flush=True)

        from ionocast_cli.demonstration import demonstrate
        from ionocast_workers.running import run_until_signal

        run_until_signal(partial(demonstrate, demo.config, demo.port, speed, caster_port=demo.caster_port))
