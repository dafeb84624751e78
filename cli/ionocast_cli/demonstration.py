"""The whole service on the simulated network: generator, caster, and the ordinary roles as child processes."""

import asyncio
import functools
import json

from ionocast.config.loader import Config
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import DAY_S
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.simulation.demo import DEMO_MONITORS, demo_generator
from ionocast.simulation.network import markers_csv
from ionocast.store import Clock, Source, Store, open_store
from ionocast_cli.mounts import StationMounts
from ionocast_cli.supervisor import address, supervise, wait_until_served
from ionocast_workers.replay.observations import replay_observations
from ionocast_workers.replay.pace import Pace, open_replay

_HOUR_S = 3600
_START_OF_DAY_S = 15 * _HOUR_S  # about noon in Brazil, when there is most to see
_WARM_UP_S = 3 * UPDATE_INTERVAL_S  # hurried through, since the first grids have few monitored points
_HOW_TO_CONNECT = """\
A receiver connects to {0}/VRS and sends its GGA. The satellites are simulated, so try it with RTKLIB:
  str2str -in {0}/VRS -p -18 -50 600 -n 1000 -out vrs.rtcm3"""
_SETTINGS = f"""\
[pipeline]
monitors = {json.dumps(DEMO_MONITORS)}

[estimator]
lateness_s = 2
deadline_s = 20
daily_files = false
stations = ["stations.csv"]

[store]
history_hours = 24
"""


async def demonstrate(
    config: Config, port: int, speed: float, stop: asyncio.Event, caster_port: int | None = None
) -> None:
    """Run until `stop` is set. The configuration's data folder and Redis must be the demo's own."""
    start_gps_s = Clock().now_gps_s() // DAY_S * DAY_S + _START_OF_DAY_S
    generator = demo_generator(start_gps_s)
    mounts, path = StationMounts(generator.stations), config.store.data_dir / "demo.toml"

    @functools.lru_cache(1)
    def orbits_of(hour: float) -> Orbits:
        return generator.orbits((hour - 1) * _HOUR_S, (hour + 2) * _HOUR_S)

    async def replay(pace: Pace) -> None:
        announcing = asyncio.create_task(_announce(pace.store, config.service.host, port, caster_port, stop))
        recordings = generator.stream(start_gps_s, stretch_s=UPDATE_INTERVAL_S)
        try:
            await replay_observations(pace, recordings, lambda s: orbits_of(s // _HOUR_S), mounts, hurry_s=_WARM_UP_S)
        finally:
            announcing.cancel()

    async with (
        mounts.listening("127.0.0.1", 0),
        open_store(config.store) as store,
        open_replay(store, stop, Source.SIMULATED, speed, marked=False) as pace,
    ):
        service = f"\n[service]\ncaster_port = {caster_port}\n" if caster_port else ""
        path.write_text(mounts.configuration() + _SETTINGS + service, "utf-8")
        path.with_name("stations.csv").write_bytes(markers_csv(generator.stations))
        await supervise(config, path, port, stop, functools.partial(replay, pace))


async def _announce(store: Store, host: str, port: int, caster_port: int | None, stop: asyncio.Event) -> None:
    if await wait_until_served(store, stop):
        url = address(host, port)
        print(f"Ready: open {url} for the dashboard, or {url}/docs for the API. Ctrl-C stops it.", flush=True)
        if caster_port:
            print(_HOW_TO_CONNECT.format(address(host, caster_port).replace("http", "ntrip", 1)), flush=True)
