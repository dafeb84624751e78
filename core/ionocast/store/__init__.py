"""The only code that knows Redis keys. Every call may raise StoreError; connections mend themselves on the next."""

from redis import RedisError as StoreError

from ionocast.store.checkpoints import Checkpoint, Progress
from ionocast.store.clock import Clock, Source
from ionocast.store.history import Entry, Head, Sample
from ionocast.store.leases import Lease, LeaseLostError
from ionocast.store.pushed import PushedPiece
from ionocast.store.rays import STREAM_START, Delivery, Position
from ionocast.store.reloads import ReloadAnswer, ReloadRequest
from ionocast.store.status import Heartbeat, LinkHealth, Rover, StationList, listed_stations, worker_name
from ionocast.store.store import ESTIMATOR_LEASE, REPLAY_LEASE, Store, open_store
from ionocast.store.watch import WATCH_S, WatchReport

__all__ = [
    "ESTIMATOR_LEASE",
    "REPLAY_LEASE",
    "STREAM_START",
    "WATCH_S",
    "Checkpoint",
    "Clock",
    "Delivery",
    "Entry",
    "Head",
    "Heartbeat",
    "Lease",
    "LeaseLostError",
    "LinkHealth",
    "Position",
    "Progress",
    "PushedPiece",
    "ReloadAnswer",
    "ReloadRequest",
    "Rover",
    "Sample",
    "Source",
    "StationList",
    "Store",
    "StoreError",
    "WatchReport",
    "listed_stations",
    "open_store",
    "worker_name",
]
