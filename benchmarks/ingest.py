"""One real ingest process reading a thousand five-constellation 1 Hz streams over loopback. Linux only.

Every mount carries the same capture in real time, so all stations reach each 30 s epoch at once.
"""

import argparse
import asyncio
import contextlib
import math
import re
import resource
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from ionocast.formats.ntrip.caster import Mount
from ionocast.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES
from ionocast.formats.rtcm.frames import framed
from ionocast.store import Clock, Source, Store, open_store
from ionocast.tec.rays import EPOCH_S
from ionocast_service.streaming.caster import Caster
from tests.support.processes import running
from tests.support.redis import RedisServer
from tests.support.rtcm import decoded, number_of, payloads_of, stream_of
from tests.support.service import cpu_time_s

NAME = "week-rollover-STR17.rtcm3"
WARM_UP_S = 45
STREAMS = 1000
PATIENCE_S = 300


@dataclass(frozen=True)
class IngestFigures:
    """Loads and peaks are by worker. A load above 1 is work that went on after the streams had ended."""

    loads: list[float]  # shares of a core
    peaks_mb: list[float]
    due: int  # station epochs
    delays_s: list[float]  # of those that reached Redis with rays


def seconds_of_capture() -> list[tuple[float, bytes]]:
    """Each epoch's time and bytes. Its BeiDou message comes last."""
    first_gps_s, pieces = decoded(NAME).recording.observations.gps_s[0], [b""]
    for payload in payloads_of(stream_of(NAME)):
        pieces[-1] += framed(payload)
        if number_of(payload) == 1127:
            pieces.append(b"")
    return [(first_gps_s + second, piece) for second, piece in enumerate(pieces)]


def peak_mb(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


async def ray_delays_s(store: Store, sent_unix_s: dict[float, float]) -> list[float]:
    """How long the rays of each station and epoch took to reach Redis."""
    came = [(one.unix_s, one.batch.rays.gps_s) for one in await store.rays.after("0-0", 100_000) if one.batch]
    return [at_s - sent_s for gps_s, sent_s in sent_unix_s.items() for at_s, epochs_s in came if gps_s in epochs_s]


async def wait_until_shared(caster: Caster, store: Store, workers: int) -> None:
    """The first worker to start takes every stream, and hands some on when it sees another."""
    streams = len(caster.mounts)
    async with asyncio.timeout(PATIENCE_S):
        while True:
            shares = [beat.gauges["stations"] for beat in await store.workers.alive("ingest")]
            is_even = sum(shares) == streams and max(shares) == math.ceil(streams / workers)
            if is_even and all(caster.listeners(mount) == 1 for mount in caster.mounts):
                return
            await asyncio.sleep(0.5)


async def measure(caster: Caster, store: Store, pids: list[int], duration_s: int) -> IngestFigures:
    seconds, sent_unix_s = seconds_of_capture()[: WARM_UP_S + duration_s + 1], {}
    await store.clock.set(Clock.fed(Source.REPLAYED, seconds[0][0]))
    await wait_until_shared(caster, store, len(pids))
    await store.clock.set(Clock.fed(Source.REPLAYED, seconds[0][0]))
    start_s, start_cpus_s = time.monotonic(), []
    for second, (gps_s, data) in enumerate(seconds):
        await asyncio.sleep(start_s + second - time.monotonic())
        if second == WARM_UP_S:
            start_cpus_s = list(map(cpu_time_s, pids))
        if second >= WARM_UP_S and gps_s % EPOCH_S == 0:
            sent_unix_s[gps_s] = time.time()
        for mount in caster.mounts:
            caster.send(mount, data)
    due = len(sent_unix_s) * len(caster.mounts)
    for _ in range(60):
        if len(delays_s := await ray_delays_s(store, sent_unix_s)) == due:
            break
        await asyncio.sleep(1)
    loads = [(cpu_time_s(pid) - before_s) / duration_s for pid, before_s in zip(pids, start_cpus_s, strict=True)]
    return IngestFigures(loads, list(map(peak_mb, pids)), due, delays_s)


async def run(streams: int, workers: int, duration_s: int, folder: Path, redis: RedisServer) -> IngestFigures:
    names = [f"S{number:03d}" for number in range(streams)]
    caster = Caster(Mount(name, name, "MSM7") for name in names)
    greeting = b"".join(map(framed, payloads_of(stream_of(NAME)[:1_200_000], 1006, *EPHEMERIS_MESSAGES)))
    caster.greetings = dict.fromkeys(names, lambda: greeting)
    async with caster.listening("127.0.0.1", 0) as port, open_store(redis.settings) as store:
        config = folder / "ionocast.toml"
        config.write_text(f"[[ingest.casters]]\nname = 'c'\nurl = 'ntrip://127.0.0.1:{port}'\nmounts = {names}\n")
        with contextlib.ExitStack() as stack:
            commands = [running("ingest", "--config", config, env=redis.environment) for _ in range(workers)]
            pids = [stack.enter_context(command).process.pid for command in commands]
            return await measure(caster, store, pids, duration_s)


def ingest_figures(streams: int, workers: int, duration_s: int) -> IngestFigures:
    """Of so many workers that share the streams, on a Redis of their own."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(2 * streams + 500, hard)), hard))
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as redis:
        return asyncio.run(run(streams, workers, duration_s, Path(folder), redis))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=STREAMS)
    parser.add_argument("--seconds", type=int, default=90, help="from 30 to 1,000")
    options = parser.parse_args()
    duration_s = min(options.seconds, 1000)
    figures = ingest_figures(options.streams, 1, duration_s)
    print(f"{options.streams} streams for {duration_s} s")
    print(f"  processor       {100 * figures.loads[0]:5.0f} % of one core; target under 100")
    print(f"  peak memory     {figures.peaks_mb[0]:5.0f} MB; target under 500")
    print(f"  station epochs  {len(figures.delays_s):5d} of {figures.due} reached Redis with rays")
    print(f"  longest delay   {max(figures.delays_s, default=math.inf):5.1f} s from caster to Redis")


if __name__ == "__main__":
    main()
