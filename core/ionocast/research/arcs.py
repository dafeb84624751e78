"""Whole arcs: what hindsight adds to the tracker's causal rays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ionocast.arrays import IntArray
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.network.inbox import Inbox
from ionocast.network.roster import Member
from ionocast.network.samples import Samples
from ionocast.tec.rays import StationRays


@dataclass(frozen=True, eq=False)
class TrackedNetwork:
    """All the rays of some stations. `samples.station` indexes `members`."""

    members: list[Member]
    samples: Samples

    @classmethod
    def of(cls, batches: Iterable[StationRays]) -> Self:
        """Stations with no rays are left out."""
        inbox = Inbox()
        for batch in batches:
            inbox.add(batch, -np.inf)
        members = [Member(name, number) for number, name in enumerate(sorted(inbox.batches))]
        return cls(members, inbox.samples(members, -np.inf, np.inf))

    @property
    def names(self) -> list[str]:
        """By station number."""
        return [member.name for member in self.members]

    @property
    def channels(self) -> IntArray:
        """GLONASS channels, indexed by satellite."""
        channels = np.zeros(SATELLITE_SLOTS, np.int64)
        channels[self.samples.sat] = self.samples.channel
        return channels


def arc_numbers(samples: Samples) -> IntArray:
    """Each ray's arc, counted from 0 by station, then start, then satellite."""
    return np.asarray(np.unique(samples.station << 44 | samples.arc << 10 | samples.sat, return_inverse=True)[1])


def last_of_each(group: IntArray) -> IntArray:
    """For each row, the last row of its group."""
    _, from_end, member = np.unique(group[::-1], return_index=True, return_inverse=True)
    return np.asarray(len(group) - 1 - from_end[member[::-1]])


def level_whole_arcs(samples: Samples) -> Samples:
    """The rays with the level that their arc ends on, which is the weighted mean over all its code."""
    ends = samples[last_of_each(arc_numbers(samples))]
    return replace(
        samples,
        stec_tecu=samples.stec_tecu - samples.level_tecu + ends.level_tecu,
        level_tecu=ends.level_tecu,
        level_variance_tecu2=ends.level_variance_tecu2,
    )
