"""The irregularity detector at each grid point, and the network's storm state."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, FloatArray
from ionocast.integrity.give import Neighbourhood
from ionocast.products import Event

ROTI_TRIP_TECU_MIN = 0.7
RESIDUAL_TRIP_SIGMAS = 5.0
TRIP_REACH_KM = 700.0
STORM_BEGINS_SHARE, STORM_ENDS_SHARE = 0.25, 0.08
_UPDATES_TO_BEGIN, _UPDATES_TO_END, _UPDATES_TO_CALM = 2, 12, 6


def irregular_rays(roti_tecu_min: FloatArray, residual_sigmas: FloatArray) -> BoolArray:
    """Rays that flicker, or disagree with the model far more than their noise allows."""
    return (roti_tecu_min > ROTI_TRIP_TECU_MIN) | (abs(residual_sigmas) > RESIDUAL_TRIP_SIGMAS)


def irregular_points(around: Neighbourhood) -> BoolArray:
    """Where two or more near rays are irregular."""
    near = around.distance_km[:, around.evidence.irregular] < TRIP_REACH_KM
    return np.asarray((near.sum(1) >= 2) & around.monitored)


@dataclass
class StormState:
    """A storm begins quickly and ends slowly, because a lull is no sign that it is over."""

    active: bool = False
    contrary_updates: int = 0
    irregular: bool = False
    calm_updates: int = 0

    def observe(self, tripped: int, monitored: int, gps_s: float) -> Iterator[Event]:
        """Take in one update's count of irregular points."""
        if not monitored:
            return
        where = f"{tripped} of {monitored} monitored grid points are irregular"
        self.calm_updates = 0 if tripped else self.calm_updates + 1
        if tripped and not self.irregular:
            self.irregular = True
            yield Event(gps_s, "irregularity_began", "", where)
        elif self.irregular and self.calm_updates >= _UPDATES_TO_CALM:
            self.irregular = False
            yield Event(gps_s, "irregularity_ended", "", "no grid point is irregular")

        share = tripped / monitored
        contrary = share < STORM_ENDS_SHARE if self.active else share > STORM_BEGINS_SHARE
        self.contrary_updates = self.contrary_updates + 1 if contrary else 0
        if self.contrary_updates >= (_UPDATES_TO_END if self.active else _UPDATES_TO_BEGIN):
            self.active, self.contrary_updates = not self.active, 0
            yield Event(gps_s, "storm_began" if self.active else "storm_ended", "", where)
