"""What lets another estimator go on where one stopped."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ionocast.packing import unpack
from ionocast.store.keys import StoreSection, unpack_if_sound
from ionocast.store.rays import Position


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The pipeline's state, and the place in the stream up to which it has taken rays."""

    run: int  # of the clock
    position: Position
    pipeline: NDArray[np.uint8]
    due_gps_s: float = 0.0  # the time up to which it was closing epochs
    heard_gps_s: dict[str, float] = field(default_factory=dict)  # how far each live station had reported
    arrived_unix_s: dict[str, float] = field(default_factory=dict)  # when each station's last rays reached Redis


@dataclass(frozen=True)
class Progress:
    """How far the estimator is, which tells a replay when to send more."""

    run: int
    closed_gps_s: float


class Checkpoints(StoreSection):
    """They are written by `Store.publish`."""

    async def read(self, *, previous: bool = False) -> Checkpoint | None:
        """The newest checkpoint, or the one before it. Raises StoredDataError if it is damaged."""
        data = await self._call("GET", self._keys.previous_checkpoint if previous else self._keys.checkpoint)
        return None if data is None else unpack(Checkpoint, data)

    async def progress(self) -> Progress | None:
        """The newest epoch that an estimator has closed."""
        return unpack_if_sound(Progress, await self._call("GET", self._keys.progress))
