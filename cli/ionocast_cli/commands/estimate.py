"""`ionocast estimate`"""

from functools import partial

from ionocast_cli.roles import ConfigOption, role


def command(config: ConfigOption = None) -> None:
    """Run the estimator alone. Of several, one is active and the others stand by."""
    with role("estimator", config) as settings:
        from ionocast_workers.estimator.worker import run_estimator
        from ionocast_workers.running import run_until_signal

        run_until_signal(partial(run_estimator, settings))
