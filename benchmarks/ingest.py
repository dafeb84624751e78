"""One real ingest process reading hundreds of five-constellation 1 Hz streams over loopback. Linux only.

Every mount carries the same capture in real time, so all stations reach each 30 s epoch at once.
"""

import argparse
import asyncio
import os
import re
import tempfile
import time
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

NAME = "week-rollover-STR17.rtcm3"
WARM_UP_S = 45


def seconds_of_capture() -> list[tuple[float, bytes]]:
    """Each epoch's time and bytes. Its BeiDou message comes last."""
    first_gps_s, pieces = decoded(NAME).recording.observations.gps_s[0], [b""]
    for payload in payloads_of(stream_of(NAME)):
        pieces[-1] += framed(payload)
        if number_of(payload) == 1127:
            pieces.append(b"")
    return [(first_gps_s + second, piece) for second, piece in enumerate(pieces)]


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def ray_delays_s(store: Store, sent_unix_s: dict[float, float]) -> list[float]:
    """How long the rays of each station and epoch took to reach Redis."""
    came = [(one.unix_s, one.batch.rays.gps_s) for one in await store.rays.after("0-0", 100_000) if one.batch]
    return [at_s - sent_s for gps_s, sent_s in sent_unix_s.items() for at_s, epochs_s in came if gps_s in epochs_s]


async def measure(caster: Caster, store: Store, pid: int, duration_s: int) -> None:
    seconds, sent_unix_s = seconds_of_capture()[: WARM_UP_S + duration_s + 1], {}
    await store.clock.set(Clock.fed(Source.REPLAYED, seconds[0][0]))
    await asyncio.wait_for(caster.wait_for_listeners(caster.mounts), 300)
    await store.clock.set(Clock.fed(Source.REPLAYED, seconds[0][0]))
    start_s, start_cpu_s = time.monotonic(), 0.0
    for second, (gps_s, data) in enumerate(seconds):
        await asyncio.sleep(start_s + second - time.monotonic())
        if second == WARM_UP_S:
            start_cpu_s = cpu_s(pid)
        if second >= WARM_UP_S and gps_s % EPOCH_S == 0:
            sent_unix_s[gps_s] = time.time()
        for mount in caster.mounts:
            caster.send(mount, data)
    due = len(sent_unix_s) * len(caster.mounts)
    for _ in range(60):
        if len(delays_s := await ray_delays_s(store, sent_unix_s)) == due:
            break
        await asyncio.sleep(1)
    load = (cpu_s(pid) - start_cpu_s) / duration_s
    peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6
    print(f"{len(caster.mounts)} streams for {duration_s} s")
    print(f"  processor       {100 * load:5.0f} % of one core; target under 100")
    print(f"  peak memory     {peak_mb:5.0f} MB; target under 500")
    print(f"  station epochs  {len(delays_s):5d} of {due} reached Redis with rays")
    print(f"  longest delay   {max(delays_s):5.1f} s from caster to Redis")


async def run(streams: int, duration_s: int, folder: Path, redis: RedisServer) -> None:
    names = [f"S{number:03d}" for number in range(streams)]
    caster = Caster(Mount(name, name, "MSM7") for name in names)
    greeting = b"".join(map(framed, payloads_of(stream_of(NAME)[:1_200_000], 1006, *EPHEMERIS_MESSAGES)))
    caster.greetings = dict.fromkeys(names, lambda: greeting)
    async with caster.listening("127.0.0.1", 0) as port, open_store(redis.settings) as store:
        config = folder / "ionocast.toml"
        config.write_text(f"[[ingest.casters]]\nname = 'c'\nurl = 'ntrip://127.0.0.1:{port}'\nmounts = {names}\n")
        with running("ingest", "--config", config, env=redis.environment) as worker:
            await measure(caster, store, worker.process.pid, duration_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=300)
    parser.add_argument("--seconds", type=int, default=90, help="at most 1,000")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, RedisServer(folder) as redis:
        asyncio.run(run(options.streams, min(options.seconds, 1000), Path(folder), redis))


if __name__ == "__main__":
    main()
