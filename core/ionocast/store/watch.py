"""The estimator's word that it is checking rays against the grid in force. Without it, no outlet serves that grid."""

from dataclasses import dataclass

from ionocast.packing import pack
from ionocast.store.keys import Command, KeyNames

WATCH_S = 5.0  # how long one report counts. With sbas.grid.ASK_AGAIN_S, a receiver stops within 10 s of the estimator


@dataclass(frozen=True)
class WatchReport:
    """Every ray that had come by a time has been checked against this grid."""

    sequence: int
    revision: int
    gps_s: float
    satellites: tuple[float, ...] = (0.0, 0.0)  # the ID of the satellite corrections that were checked with it

    @property
    def id(self) -> tuple[int, int]:
        """That of the grid's entry in the journal."""
        return self.sequence, self.revision


def watch_commands(keys: KeyNames, report: WatchReport, life_s: float) -> list[Command]:
    """Redis times the report's life, so it ends even if Redis refuses writes or a worker's clock is off."""
    if life_s < 0.001:
        return []
    return [("SET", keys.watch, pack(report)), ("SET", keys.watch_life, "", "PX", int(1000 * life_s))]
