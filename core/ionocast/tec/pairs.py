"""The choice of two signals for each satellite. Every pair has its own code biases, so the choice must be stable."""

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, compiled
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import signal_id
from ionocast.tec.memory import FORGET_AFTER_S, Records

# Best first. Signals that every satellite of a system sends and most receivers track come before newer ones, so that
# the stations of a network share their satellite biases.
PREFERRED_SIGNALS = {
    System.GPS: ("1C 1W 1P 1Y 1L 1X 1S", "2W 2P 2Y 2D 2L 2X 2S 2C 5Q 5X 5I"),
    System.GLONASS: ("1C 1P", "2P 2C"),
    System.GALILEO: ("1C 1X 1B 1Z", "5Q 5X 5I 7Q 7X 7I 8Q 8X 8I 6C 6X 6B"),
    System.BEIDOU: ("2I 2X 2Q 1P 1X 1D", "6I 6X 6Q 7I 7X 7Q 5P 5X 5D 7D 7Z"),
    System.QZSS: ("1C 1E 1L 1X 1S", "2L 2X 2S 5Q 5X 5I"),
}
_UNUSED = 99


def _rank_table(which: int) -> IntArray:
    table = np.full((len(System) + 1, 1000), _UNUSED, np.int8)
    for system, signals in PREFERRED_SIGNALS.items():
        for rank, name in enumerate(signals[which].split(), 1):
            table[system, signal_id(name)] = rank
    return table


_FIRST_RANK, _SECOND_RANK = _rank_table(0), _rank_table(1)


def is_used(system: int, signal: int) -> bool:
    """Whether a signal can be part of a pair."""
    return bool(min(_FIRST_RANK[system, signal], _SECOND_RANK[system, signal]) != _UNUSED)


def pair_roles(sat: IntArray, signal: IntArray) -> tuple[BoolArray, BoolArray]:
    """Which rows can be the first signal of a pair, and which the second."""
    system = system_of(sat)
    return _FIRST_RANK[system, signal] != _UNUSED, _SECOND_RANK[system, signal] != _UNUSED


def choose_pairs(
    gps_s: FloatArray, sat: IntArray, signal: IntArray, slot: IntArray, satellites: Records, systems: Records
) -> tuple[IntArray, IntArray]:
    """Rows of the first and second signal, for each epoch and satellite that has its pair.

    Rows come sorted by time, then satellite. A satellite takes a better pair at once, but waits FORGET_AFTER_S before
    it settles for a worse one than it, or at its rising the rest of its system, last had.
    """
    system = system_of(sat).astype(np.intp)
    ranks = _FIRST_RANK[system, signal], _SECOND_RANK[system, signal]
    first, second = np.zeros((2, len(sat)), np.intp)
    chosen = np.zeros(len(sat), bool)
    _choose(gps_s, system, slot, *ranks, satellites, systems, first, second, chosen)
    return first[chosen], second[chosen]


@compiled
def _choose(
    gps_s: FloatArray,
    system: IntArray,
    slot: IntArray,
    first_rank: IntArray,
    second_rank: IntArray,
    satellites: Records,
    systems: Records,
    first: IntArray,
    second: IntArray,
    chosen: BoolArray,
) -> None:
    one = two = 0
    for row in range(len(gps_s)):
        if first_rank[row] < first_rank[one]:
            one = row
        if second_rank[row] < second_rank[two]:
            two = row
        if row + 1 < len(gps_s) and slot[row + 1] == slot[row] and gps_s[row + 1] == gps_s[row]:
            continue
        if first_rank[one] != _UNUSED and second_rank[two] != _UNUSED:
            now_s, rank = gps_s[row], 100.0 * second_rank[two] + first_rank[one]
            own, peers = satellites[slot[row]], systems[system[row]]
            if rank <= peers.rank or now_s - peers.rank_seen_s > FORGET_AFTER_S:
                peers.rank, peers.rank_seen_s = rank, now_s
            if now_s - own.seen_s > FORGET_AFTER_S:
                own.rank, own.rank_seen_s = peers.rank, now_s
            own.seen_s = now_s
            if rank <= own.rank or now_s - own.rank_seen_s > FORGET_AFTER_S:
                own.rank, own.rank_seen_s = rank, now_s
                first[row], second[row], chosen[row] = one, two, True
        one = two = row + 1
