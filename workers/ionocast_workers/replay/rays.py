"""Recorded slant TEC onto the stream, with a mark after each step.

The estimator closes epochs at the marks and nowhere else, so the grids are those of `ionocast process` at any speed.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from ionocast.gnss.orbits import Orbits
from ionocast.offline import Step
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.store import Store
from ionocast.tec.rays import EPOCH_S, StationRays
from ionocast_workers.replay.pace import Pace

_FASTEST_BY_EPOCH = 300  # faster than this, nobody could follow single epochs


async def replay_rays(pace: Pace, steps: Iterable[Step], orbits: Orbits, sent: Callable[[float], None]) -> None:
    """Send every step, and return once the estimator has closed the last. `sent` is told each step's time."""
    short_steps = _cut(steps, EPOCH_S if pace.speed <= _FASTEST_BY_EPOCH else UPDATE_INTERVAL_S)
    step = await asyncio.to_thread(next, short_steps, None)
    if step:
        await pace.begin(step[0])
        await pace.patiently(partial(pace.store.orbits.share, "feed", orbits))
    while step:
        gps_s, batches = step
        await pace.reach(gps_s)
        await pace.patiently(partial(pace.store.rays.send, batches, gps_s))
        following = await asyncio.to_thread(next, short_steps, None)  # read while the estimator works
        # One step at a time: the stream stays short of its trimming, and the clock short of the grid's time-out
        await pace.wait_for_estimator(gps_s, partial(_send_again_if_lost, pace.store, step))
        sent(gps_s)
        step = following


async def _send_again_if_lost(store: Store, step: Step) -> None:
    if not await store.rays.ends_with_mark(step[0]):
        await store.rays.send(step[1], step[0])


def _cut(steps: Iterable[Step], length_s: int) -> Iterator[Step]:
    """The same rays in steps that end at multiples of a length, and where the given ones end."""
    done_s = None
    for until_s, batches in steps:
        if done_s is None:
            first_s = min((float(batch.rays.gps_s[0]) for batch in batches if len(batch.rays)), default=until_s)
            done_s = first_s - EPOCH_S
        while done_s < until_s:
            after_s, done_s = done_s, min((done_s // length_s + 1) * length_s, until_s)
            parts = (_part(batch, after_s, done_s, is_last=done_s == until_s) for batch in batches)
            yield done_s, [part for part in parts if len(part.rays) or done_s == until_s]


def _part(batch: StationRays, after_s: float, until_s: float, *, is_last: bool) -> StationRays:
    gps_s = batch.rays.gps_s
    return replace(
        batch,
        rays=batch.rays[(gps_s > after_s) & (is_last | (gps_s <= until_s))],
        until_gps_s=min(batch.until_gps_s, until_s),
        slips=batch.slips if is_last else 0,
    )
