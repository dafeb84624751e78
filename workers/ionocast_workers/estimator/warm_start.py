"""Beginning from recorded files: they go through the pipeline, and only its checkpoint goes to Redis."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from ionocast.config.loader import Config
from ionocast.errors import InputError, StoredDataError
from ionocast.files.reading import read_biases
from ionocast.files.recordings import StationFiles, station_named
from ionocast.gnss.time import DAY_S, WEEK_S, to_iso
from ionocast.jobs.network import RecordedNetwork, account_of
from ionocast.network.restrictions import Steering
from ionocast.offline import Step, all_products, station_steps
from ionocast.store import ESTIMATOR_LEASE, STREAM_START, Clock, Store, worker_name
from ionocast_workers.estimator.closing import LONGEST_GAP_S
from ionocast_workers.estimator.engine import Engine
from ionocast_workers.estimator.starting import go_live_if_configured
from ionocast_workers.estimator.steering import SteeringReader

OLDEST_S = WEEK_S - DAY_S  # the roster forgets a station, and with it its biases, after a week
_LEASE_S = 10.0
_ORBITS_S = 6 * 3600.0


async def warm_start(
    config: Config, store: Store, open_files: Callable[[], RecordedNetwork], stop: asyncio.Event
) -> str:
    """Leave a checkpoint for the estimator, unless it has a recent one. Returns what to tell the operator."""
    await go_live_if_configured(config, store)
    clock = await store.clock.read()
    if await _has_own_state(store, clock):
        return "The warm start is not needed: the service goes on from its own state."
    network = await asyncio.to_thread(open_files)
    engine = Engine(config, clock.run, STREAM_START)
    steering = await SteeringReader(store, config.pipeline.monitors).read(clock)
    last_gps_s = await asyncio.to_thread(_run, engine, config, network, steering, clock, stop.is_set)
    if stop.is_set():
        return "The warm start was stopped."
    if not (leases := await store.leases.acquire([ESTIMATOR_LEASE], worker_name("warm-start"), _LEASE_S)):
        return "The warm start is not used: another estimator has become active meanwhile."
    await store.orbits.share("warm-start", network.orbits.around(clock.now_gps_s(), _ORBITS_S))
    await store.begin_from(leases[0], engine.checkpoint())
    await store.leases.release(leases)
    return f"{account_of(network.stations)}\nStarting warm, from observations up to {to_iso(last_gps_s)} GPS time."


async def _has_own_state(store: Store, clock: Clock) -> bool:
    """Or that of an estimator that is running. A warm start's checkpoint comes with no progress, and is made anew."""
    progress = await store.checkpoints.progress()
    with suppress(StoredDataError):
        checkpoint = await store.checkpoints.read()
        is_recent = progress and progress.run == clock.run and progress.closed_gps_s > clock.now_gps_s() - LONGEST_GAP_S
        return bool(is_recent and checkpoint and checkpoint.run == clock.run)
    return False


def _run(
    engine: Engine,
    config: Config,
    network: RecordedNetwork,
    steering: Steering,
    clock: Clock,
    is_stopped: Callable[[], bool],
) -> float:
    """Take the pipeline through the files and on to the present. Returns the time of the last rays."""
    pipeline, names, last_gps_s = engine.pipeline, _configured_names(config, network.stations), 0.0
    pipeline.steer(replace(steering, listed=None), clock.now_gps_s())
    pipeline.use_orbits(network.orbits)
    pipeline.use_markers(network.markers)
    if config.estimator.biases:
        pipeline.use_priors(read_biases(*config.estimator.biases))
    stations = [files for files in network.stations if files.station.name in names]
    for step in _renamed(station_steps(stations, network.orbits, clock.now_gps_s()), names):
        if is_stopped():
            return 0.0
        list(all_products(pipeline, [step]))
        last_gps_s = step[0]
    if clock.now_gps_s() - last_gps_s > OLDEST_S:
        raise InputError(
            f"the files of the warm start end at {to_iso(last_gps_s)}, over {OLDEST_S // DAY_S} days ago. "
            "Of older ones only the biases are of use: give the biases.bia of `ionocast process` in estimator.biases"
        )
    list(pipeline.products(clock.now_gps_s()))
    return last_gps_s


def _configured_names(config: Config, stations: list[StationFiles]) -> dict[str, str]:
    """Each recorded station's name in the service, such as BOR100POL0 for BOR1."""
    listed = [stream.name for stream in config.ingest.streams if stream.role != "ephemerides"]
    names = {found: name for name in listed if (found := station_named(stations, name))}
    if not listed:
        return {files.station.name: files.station.name for files in stations}
    if not names:
        raise InputError(f"the files of the warm start hold none of the configured stations, such as {listed[0]}")
    for files in (one for one in stations if one.station.name not in names):
        files.account.is_left_out, files.account.remark = True, "it is not among the configured stations"
    return names


def _renamed(steps: Iterable[Step], names: dict[str, str]) -> Iterator[Step]:
    for gps_s, batches in steps:
        yield gps_s, [replace(one, station=replace(one.station, name=names[one.station.name])) for one in batches]
