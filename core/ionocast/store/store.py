"""The store as a whole, and the writes that span its parts."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from redis.asyncio import Redis
from redis.asyncio.client import PubSub

from ionocast.config.runtime import StoreSettings
from ionocast.formats.sbas.logs import Stamped
from ionocast.packing import pack
from ionocast.products import Alert, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.sbas.grid import GRID_TIMEOUT_S
from ionocast.store.checkpoints import Checkpoint, Checkpoints, Progress
from ionocast.store.clock import Clock, StoredClock
from ionocast.store.connection import connect, describe
from ionocast.store.frames import ADD_FRAMES, SentFrames, frame_arguments, frame_keys
from ionocast.store.history import Journal, Sample, Series, Updates, product_commands, sample_commands, trim_commands
from ionocast.store.keys import Command, KeyNames, StoreSection
from ionocast.store.leases import FENCE, Lease, LeaseLostError, Leases, flatten
from ionocast.store.orbits import SharedOrbits
from ionocast.store.pushed import PushedBytes
from ionocast.store.rays import RayStream
from ionocast.store.reloads import Reloads
from ionocast.store.restrictions import StoredRestrictions
from ionocast.store.satellites import StoredSatellites, satellite_sample
from ionocast.store.status import Stations, Workers
from ionocast.store.watch import WatchReport, watch_commands

ESTIMATOR_LEASE = "estimator"
REPLAY_LEASE = "feed"  # held by the one replay or demo that sets the clock

_WRITE = FENCE + "return run(3)"
_PUBLISH = (
    FENCE
    + """
local newest = redis.call('XREVRANGE', KEYS[2], '+', '-', 'COUNT', 1)[1]
if newest then
    local sequence, revision = string.match(newest[1], '(%d+)-(%d+)')
    local ahead = ARGV[3] - sequence
    if ahead < 0 or (ahead == 0 and ARGV[4] - revision <= 0) then return 0 end
end
if newest and ARGV[4] ~= '0' then
    -- A stream never takes an ID again, even one that was deleted from it, so then it is made anew
    local info = redis.call('XINFO', 'STREAM', KEYS[2])
    for i = 1, #info, 2 do
        if info[i] == 'last-generated-id' and info[i + 1] ~= newest[1] then
            local entries = redis.call('XRANGE', KEYS[2], '-', '+')
            redis.call('DEL', KEYS[2])
            for _, entry in ipairs(entries) do redis.call('XADD', KEYS[2], entry[1], unpack(entry[2])) end
        end
    end
end
run(6)
if ARGV[5] ~= '' then
    if redis.call('EXISTS', KEYS[3]) == 1 then redis.call('RENAME', KEYS[3], KEYS[4]) end
    redis.call('SET', KEYS[3], ARGV[5])
end
return 1
"""
)


class Notices:
    """Word that the estimator has published something, or closed an epoch. One that is missed is not repeated."""

    def __init__(self, subscription: PubSub) -> None:
        self._subscription = subscription

    async def wait(self, timeout_s: float) -> str | None:
        """The next notice ("update", "alert" or "progress"), or None. It may return None early."""
        message = await self._subscription.get_message(ignore_subscribe_messages=True, timeout=timeout_s)
        return str(message["data"].decode()) if message else None


class Store(StoreSection):
    """All that the roles share."""

    def __init__(self, redis: Redis, settings: StoreSettings) -> None:
        keys = KeyNames(settings.prefix)
        super().__init__(redis, keys)
        self._history_s = settings.history_hours * 3600
        self.description = describe(settings)
        self.clock = StoredClock(redis, keys)
        self.rays = RayStream(redis, keys, settings.stream_entries)
        self.leases = Leases(redis, keys)
        self.stations = Stations(redis, keys)
        self.orbits = SharedOrbits(redis, keys)
        self.workers = Workers(redis, keys)
        self.journal = Journal(redis, keys)
        self.updates = Updates(redis, keys)
        self.series = Series(redis, keys)
        self.satellites = StoredSatellites(self.series)
        self.frames = SentFrames(redis, keys)
        self.checkpoints = Checkpoints(redis, keys)
        self.restrictions = StoredRestrictions(redis, keys)
        self.reloads = Reloads(redis, keys)
        self.pushed = PushedBytes(redis, keys)

    async def ping(self) -> None:
        """Raise StoreError unless Redis answers."""
        await self._call("PING")

    async def publish(
        self,
        lease: Lease,
        product: Update | Alert,
        checkpoint: Checkpoint | None = None,
        samples: Sequence[Sample] = (),
        *,
        trim_before: str | None = None,
        followed_by: Sequence[Alert] = (),
        watch_s: float = GRID_TIMEOUT_S,
    ) -> bool:
        """Write a product, its statistics and the checkpoint in one atomic step, and trim the stream of rays.

        Alerts that already apply to it go in the same step, so that nobody is served the product without them. The
        grid then counts as watched for `watch_s`. With the default, the caller vouches for it until its time-out.

        Writes nothing and returns False if this product, or a later one, is already there: a write whose reply was
        lost can be repeated. Raises LeaseLostError if another estimator has taken over.
        """
        keys, products = self._keys, [product, *followed_by]
        commands = [command for one in products for command in product_commands(keys, one, self._history_s)]
        last = products[-1]
        report = WatchReport(
            last.grid.sequence, last.grid.revision, (last if isinstance(last, Alert) else last.grid).gps_s
        )
        commands += watch_commands(keys, report, watch_s)
        commands += (command for sample in samples for command in sample_commands(keys, sample))
        if trim_before:
            commands.append(("XTRIM", keys.rays, "MINID", trim_before))
        commands.append(("PUBLISH", keys.notices, "alert" if isinstance(product, Alert) else "update"))
        return await self._fenced(
            _PUBLISH,
            lease,
            (keys.journal, keys.checkpoint, keys.previous_checkpoint),
            (product.grid.sequence, product.grid.revision, pack(checkpoint) if checkpoint else b"", *flatten(commands)),
        )

    async def publish_satellites(self, lease: Lease, corrections: SatelliteCorrections) -> None:
        """They are served once a watch report names them. Raises LeaseLostError if another estimator has taken over."""
        commands = sample_commands(self._keys, satellite_sample(corrections, self._history_s))
        await self._fenced(_WRITE, lease, (), flatten(commands))

    async def publish_frames(self, lease: Lease, frames: Sequence[Stamped]) -> bool:
        """Returns False if an API process had filled one of their seconds. Raises LeaseLostError as above."""
        script = FENCE + ADD_FRAMES + "return add_frames(KEYS[2], KEYS[3], 3)"
        return not await self._fenced(script, lease, frame_keys(self._keys), frame_arguments(frames, self._history_s))

    async def report_progress(self, lease: Lease, progress: Progress) -> None:
        """Say how far the estimator is. Raises LeaseLostError if another has taken over."""
        commands: list[Command] = [
            ("SET", self._keys.progress, pack(progress)),
            ("PUBLISH", self._keys.notices, "progress"),
        ]
        await self._fenced(_WRITE, lease, (), flatten(commands))

    async def report_watch(self, lease: Lease, report: WatchReport, life_s: float) -> None:
        """Say that the grid in force is being watched. Raises LeaseLostError if another estimator has taken over."""
        await self._fenced(_WRITE, lease, (), flatten(watch_commands(self._keys, report, life_s)))

    async def begin_from(self, lease: Lease, checkpoint: Checkpoint) -> None:
        """Leave a checkpoint that no product goes with, for the next estimator. Raises LeaseLostError as above."""
        commands: list[Command] = [("SET", self._keys.checkpoint, pack(checkpoint))]
        await self._fenced(_WRITE, lease, (), flatten(commands))

    async def trim_history(self) -> None:
        """Remove what is older than the settings allow. It needs no lease, which a full Redis would not give."""
        if newest := await self.journal.latest():
            for command in trim_commands(self._keys, newest.grid, self._history_s):
                await self._call(*command)

    async def start_over(self, clock: Clock) -> None:
        """Begin a run on another time line: empty the history and all state, and depose the active estimator."""
        keys = self._keys
        series = [keys.series + name.decode() for name in await self._call("SMEMBERS", keys.series_names)]
        state = keys.rays, keys.newest_rays, keys.sites, keys.trackers, keys.orbits, keys.orbit_times, keys.progress
        products = keys.journal_times, keys.update, keys.updates, keys.series_names, *series
        await self._together(
            [
                ("DEL", *state, *products, keys.checkpoint, keys.previous_checkpoint, keys.orbit_version),
                ("DEL", keys.interim_rays, keys.watch, keys.watch_life),
                ("XTRIM", keys.journal, "MAXLEN", 0),
                ("DEL", keys.lease + ESTIMATOR_LEASE),
                ("HDEL", keys.tokens, ESTIMATOR_LEASE),
                ("SET", keys.clock, pack(clock)),
            ]
        )

    @asynccontextmanager
    async def notices(self) -> AsyncIterator[Notices]:
        """Subscribe to the estimator's notices."""
        async with self._redis.pubsub() as subscription:
            await subscription.subscribe(self._keys.notices)
            yield Notices(subscription)

    async def _fenced(self, script: str, lease: Lease, keys: tuple[str, ...], arguments: Command) -> bool:
        outcome = await self._call(
            "EVAL", script, 1 + len(keys), self._keys.tokens, *keys, lease.name, lease.token, *arguments
        )
        if outcome < 0:
            raise LeaseLostError(f"the {lease.name} lease has passed to another worker")
        return bool(outcome)


@asynccontextmanager
async def open_store(settings: StoreSettings) -> AsyncIterator[Store]:
    """The store of these settings. It connects when first used, and starts no server."""
    redis = connect(settings)
    try:
        yield Store(redis, settings)
    finally:
        await redis.aclose(close_connection_pool=True)
