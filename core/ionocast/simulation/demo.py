"""The scenario of `ionocast demo`: the built-in network under an ionosphere that is disturbed now and then."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.time import local_time_h
from ionocast.sbas.grid import UPDATE_INTERVAL_S
from ionocast.simulation.disturbances import Disturbance, PlasmaBubble, StormFront
from ionocast.simulation.errors import BROADCAST_ERRORS
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere
from ionocast.simulation.network import monitor_stations, reference_stations

DEMO_MONITORS = tuple(station.name for station in monitor_stations())

_FIRST_AFTER_S = 8 * UPDATE_INTERVAL_S + 60  # just after an update, so that an alert has to come before the next one
_EVERY_S = 3 * 3600.0
_PLACES_DEG = ((-17.0, -49.0), (-10.0, -62.0), (-22.0, -55.0), (-6.0, -46.0), (-2.0, -70.0))
_BUBBLE_LOCAL_HOURS = 18.0, 22.0


@dataclass(frozen=True)
class RecurringDisturbances:
    """One disturbance every three hours: a plasma bubble where it is evening, otherwise a storm front."""

    first_gps_s: float

    def nth(self, number: int) -> Disturbance:
        """The disturbance of that number, counted from zero."""
        start_gps_s = self.first_gps_s + number * _EVERY_S
        lat_deg, lon_deg = _PLACES_DEG[number % len(_PLACES_DEG)]
        local_hours = local_time_h(start_gps_s, lon_deg)
        kind = PlasmaBubble if _BUBBLE_LOCAL_HOURS[0] <= local_hours < _BUBBLE_LOCAL_HOURS[1] else StormFront
        return kind(start_gps_s, lat_deg, lon_deg, duration_s=2400.0)

    def disturb(self, vtec_tecu: FloatArray, gps_s: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """The vertical TEC with whichever disturbances fall in those times."""
        numbers = np.unique(np.floor((gps_s - self.first_gps_s) / _EVERY_S))
        for number in numbers[numbers >= 0]:
            vtec_tecu = self.nth(int(number)).disturb(vtec_tecu, gps_s, lat_deg, lon_deg)
        return vtec_tecu


def demo_ionosphere(start_gps_s: float, seed: int = 0) -> DemoIonosphere:
    """Quiet for the first eight updates, and disturbed for 40 minutes in every three hours from then on."""
    return DemoIonosphere(disturbances=[RecurringDisturbances(start_gps_s + _FIRST_AFTER_S)], seed=seed)


def demo_generator(start_gps_s: float, *, seed: int = 0, interval_s: float = 30.0) -> Generator:
    """The reference and monitor stations under the built-in constellation, from any time and without end."""
    stations = reference_stations() + monitor_stations()
    return Generator(
        stations, demo_ionosphere(start_gps_s, seed), seed=seed, interval_s=interval_s, errors=BROADCAST_ERRORS
    )
