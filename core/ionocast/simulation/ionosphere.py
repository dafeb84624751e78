"""What the generator needs of an ionosphere, and the one that the demo uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ionocast.arrays import FloatArray, Floats
from ionocast.gnss.sightlines import Sightlines
from ionocast.gnss.time import DAY_S
from ionocast.model.modip import modip_deg
from ionocast.simulation.chance import keys, uniform_pair
from ionocast.simulation.disturbances import Disturbance

_F_REGION = ((270e3, 0.3), (380e3, 0.45), (600e3, 0.25))  # height of each layer, and its share of the TEC
_PLASMASPHERE_HEIGHT_M = 2500e3
_PLASMASPHERE_SHARE = 0.08  # of the peak, over the equator
_CREST_MODIP_DEG = 25.0  # about 14 degrees of magnetic latitude
# Relative amplitude, cycles round the Earth, cycles from pole to pole, and period in hours
_WAVES = ((0.05, 5, 2.9, 7.3), (0.04, -9, 5.3, 4.1), (0.02, 17, -8.7, 2.3), (0.007, -41, 37.0, 0.83))


@dataclass(frozen=True, eq=False)
class TimedSightlines(Sightlines):
    """Lines from receivers to satellites, each with its time and the receiver's height."""

    gps_s: FloatArray
    height_m: FloatArray


class Ionosphere(Protocol):
    """Anything that knows the electron content along a line."""

    def stec_tecu(self, lines: TimedSightlines) -> FloatArray:
        """Slant TEC of each line; NaN where it is unknown, and the generator then leaves the line out."""


class NoIonosphere:
    """A vacuum."""

    def stec_tecu(self, lines: TimedSightlines) -> FloatArray:
        """Zero."""
        return np.zeros(len(lines))


@dataclass(frozen=True)
class DemoIonosphere:
    """Three layers and a plasmasphere, with day and night, the equatorial anomaly and drifting waves.

    It is cheap and plausible, and no climatology: it has no seasons and no solar cycle.
    """

    peak_tecu: float = 45.0  # on the anomaly's crests in the afternoon, roughly
    disturbances: Sequence[Disturbance] = ()
    seed: int = 0

    def stec_tecu(self, lines: TimedSightlines) -> FloatArray:
        """The sum of the layers, each where the line crosses it."""
        lat_deg, _ = lines.pierce_deg(_PLASMASPHERE_HEIGHT_M)
        total_tecu = self._plasmasphere_tecu(lat_deg) * lines.obliquity(_PLASMASPHERE_HEIGHT_M)
        for height_m, share in _F_REGION:
            layer_tecu = share * self._f_region_tecu(lines.gps_s, *lines.pierce_deg(height_m))
            total_tecu += layer_tecu * lines.obliquity(height_m)
        return total_tecu

    def vtec_tecu(self, gps_s: Floats, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """Vertical TEC above points."""
        times_s = np.broadcast_to(gps_s, lat_deg.shape)
        return self._f_region_tecu(times_s, lat_deg, lon_deg) + self._plasmasphere_tecu(lat_deg)

    def _plasmasphere_tecu(self, lat_deg: FloatArray) -> FloatArray:
        return np.asarray(_PLASMASPHERE_SHARE * self.peak_tecu * np.cos(np.radians(lat_deg)) ** 2)

    def _f_region_tecu(self, gps_s: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        modip = _modip_deg(gps_s, lat_deg, lon_deg)
        local_days = gps_s % DAY_S / DAY_S + lon_deg / 360
        daylight = (0.5 + 0.5 * _cosine(local_days - 14.5 / 24)) ** 1.5
        fountain = (0.5 + 0.5 * _cosine(local_days - 18 / 24)) ** 2
        crests = np.exp(-(((np.abs(modip) - _CREST_MODIP_DEG) / 10) ** 2)) - 0.35 * np.exp(-((modip / 12) ** 2))
        background = (0.12 + 0.45 * daylight + 0.22 * fountain) * (0.65 + 0.35 * _cosine(modip / 180))
        vtec_tecu: FloatArray = (
            self.peak_tecu * background * (1 + 0.55 * fountain * crests) * self._waves(gps_s, lat_deg, lon_deg)
        )
        for disturbance in self.disturbances:
            vtec_tecu = disturbance.disturb(vtec_tecu, gps_s, lat_deg, lon_deg)
        return np.asarray(vtec_tecu)

    def _waves(self, gps_s: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        factor = np.ones(lat_deg.shape)
        phases, _ = uniform_pair(keys(self.seed, np.arange(len(_WAVES))))
        for phase, (amplitude, round_earth, pole_to_pole, period_h) in zip(phases, _WAVES, strict=True):
            turns = lon_deg * (round_earth / 360) + lat_deg * (pole_to_pole / 180) - gps_s / (3600 * period_h)
            factor += amplitude * _cosine(turns + phase)
        return factor


def _cosine(turns: FloatArray) -> FloatArray:
    """Single precision is several times faster, and enough once the whole turns are gone."""
    return np.asarray(np.cos((2 * np.pi * (turns - np.rint(turns))).astype(np.float32)), float)


def _modip_deg(gps_s: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """Each point takes the field of its own day, so that its value does not depend on the others."""
    days = np.floor(gps_s / DAY_S)
    modip = np.empty(lat_deg.shape)
    for day in np.unique(days):
        same = days == day
        modip[same] = modip_deg(lat_deg[same], lon_deg[same], day * DAY_S)
    return modip
