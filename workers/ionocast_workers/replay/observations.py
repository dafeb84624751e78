"""Raw code and phase to NTRIP mounts, epoch by epoch, for the service's own ingest to decode."""

import asyncio
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from ionocast.gnss.observations import Recording
from ionocast.gnss.orbits import Orbits
from ionocast.tec.rays import EPOCH_S
from ionocast_workers.estimator.closing import LIVE_WINDOW_S
from ionocast_workers.replay.pace import Pace

Epoch = tuple[float, list[Recording]]
"""A multiple of 30 s, and what each station observed since the one before."""

_LEAD_S = LIVE_WINDOW_S - EPOCH_S  # any further ahead of the estimator, and a slow station would pass for dead
_TAG_TOLERANCE_S = 0.09
_LONGEST_STRETCH_S = 3600.0


class Mounts(Protocol):
    """Where the observations go."""

    async def wait_for_clients(self) -> None:
        """Return once every station has a listener."""

    async def send(self, recordings: Sequence[Recording]) -> None:
        """Return once the listeners have taken them."""


async def replay_observations(
    pace: Pace,
    recordings: Iterable[Recording],
    orbits_at: Callable[[float], Orbits],
    mounts: Mounts,
    *,
    sent: Callable[[float], None] = lambda _: None,
    hurry_s: float = 0.0,
) -> None:
    """Send a time-ordered stream of recordings; its first `hurry_s` as fast as the service can take them."""
    epochs, shared = by_epoch(recordings), None
    epoch = await asyncio.to_thread(next, epochs, None)
    if not epoch:
        return
    first_gps_s = gps_s = epoch[0]
    await pace.begin(first_gps_s)
    while epoch:
        gps_s = epoch[0]
        if (orbits := orbits_at(gps_s)) is not shared:
            await pace.patiently(partial(pace.store.orbits.share, "feed", orbits))
            shared = orbits
        if gps_s == first_gps_s:
            await pace.unless_stopped(mounts.wait_for_clients())
        await pace.wait_for_estimator(gps_s - (EPOCH_S if await pace.has_receivers() else _LEAD_S))
        await pace.reach(gps_s, hurry=gps_s <= first_gps_s + hurry_s)
        await pace.unless_stopped(mounts.send(epoch[1]))
        sent(gps_s)
        epoch = await asyncio.to_thread(next, epochs, None)
    await pace.wait_for_estimator(gps_s)


def by_epoch(recordings: Iterable[Recording]) -> Iterator[Epoch]:
    """Stretches of single stations, regrouped by time. Every epoch from the first to the last is given."""
    held: dict[int, list[Recording]] = {}
    next_number, lag_s = None, _LONGEST_STRETCH_S

    def whole(before: float) -> Iterator[Epoch]:
        nonlocal next_number
        while held and (number := min(held) if next_number is None else next_number) < before:
            yield float(number * EPOCH_S), held.pop(number, [])
            next_number = number + 1

    for recording in recordings:
        observed = recording.observations
        if not len(observed):
            continue
        numbers = np.ceil((observed.gps_s - _TAG_TOLERANCE_S) / EPOCH_S).astype(int)
        edges = np.flatnonzero(np.diff(numbers, prepend=-1, append=-1))
        for first, end in itertools.pairwise(edges):
            if next_number is None or numbers[first] >= next_number:
                held.setdefault(int(numbers[first]), []).append(Recording(recording.station, observed[first:end]))
        # A station that is still to come may begin as much as one stretch before this one
        lag_s = max(lag_s, float(observed.gps_s[-1] - observed.gps_s[0]) + EPOCH_S)
        yield from whole((observed.gps_s[0] - lag_s) / EPOCH_S)
    yield from whole(math.inf)
