"""Surveyed positions of the stations' markers."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.observations import site_code, usual_name
from ionocast.gnss.time import DAY_S

_YEAR_S = 365.25 * DAY_S


@dataclass(frozen=True)
class Marker:
    """One solution for one station. After an earthquake or a new antenna a station has another."""

    station: str
    position_m: tuple[float, ...]  # Earth-fixed
    velocity_m_yr: tuple[float, ...] = (0.0, 0.0, 0.0)
    epoch_gps_s: float = 0.0  # of the position
    from_gps_s: float = -math.inf


class Markers:
    """Markers by station, whose name may be in any letter case, or a longer one that begins with its code."""

    def __init__(self, markers: Iterable[Marker] = ()) -> None:
        self._by_name = defaultdict[str, list[Marker]](list)
        for marker in sorted(markers, key=lambda one: one.from_gps_s):
            self._by_name[usual_name(marker.station).upper()].append(marker)

    def __len__(self) -> int:
        return len(self._by_name)

    def position_m(self, station: str, gps_s: float) -> FloatArray:
        """By the last solution that has begun, or else the first; NaN for a station that has none."""
        if not (markers := self._by_name.get(usual_name(station).upper()) or self._by_name.get(site_code(station))):
            return np.full(3, np.nan)
        marker = next((one for one in reversed(markers) if one.from_gps_s <= gps_s), markers[0])
        return np.array(marker.position_m) + np.array(marker.velocity_m_yr) * (gps_s - marker.epoch_gps_s) / _YEAR_S
