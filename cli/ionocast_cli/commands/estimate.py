"""`ionocast estimate`"""

from functools import partial

from ionocast_cli.options import DateOption, WarmOption, WarmOrbitsOption
from ionocast_cli.roles import ConfigOption, reloader, role


def command(
    config: ConfigOption = None, warm: WarmOption = None, orbits: WarmOrbitsOption = None, date: DateOption = None
) -> None:
    """Run the estimator alone. Of several, one is active and the others stand by."""
    with role("estimator", config) as settings:
        from ionocast_cli.warming import WarmFiles
        from ionocast_workers.estimator.worker import run_estimator
        from ionocast_workers.running import run_until_signal

        work = partial(run_estimator, settings, reloader=reloader(settings, config))
        run_until_signal(partial(WarmFiles(warm or [], orbits or [], date).then, settings, work))
