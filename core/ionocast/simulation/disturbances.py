"""Events that a five-minute grid cannot follow, to be injected into the demo's ionosphere."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import wrap_deg

_KM_PER_DEG = 111.2
# East and north wavelengths of a bubble's irregularity, in km: long along the magnetic field, with no common multiple
_IRREGULARITY_KM = ((11.3, 170.0), (19.1, -230.0), (37.9, 410.0), (71.3, -530.0))


class Disturbance(Protocol):
    """A change to the ionosphere, the same at all heights of the F region."""

    def disturb(self, vtec_tecu: FloatArray, gps_s: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """The vertical TEC with this disturbance in it."""


@dataclass(frozen=True)
class _Travelling:
    start_gps_s: float
    lat_deg: float  # where it is at the start
    lon_deg: float
    duration_s: float = 3000.0
    onset_s: float = 240.0  # it takes this long to grow, and as long to fade
    speed_m_s: float = 100.0
    heading_deg: float = 90.0

    def disturb(self, vtec_tecu: FloatArray, gps_s: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """The vertical TEC with this disturbance in it."""
        age_s = gps_s - self.start_gps_s
        during = (age_s > 0) & (age_s < self.duration_s)
        if not during.any():
            return vtec_tecu
        age_s, heading = age_s[during], np.radians(self.heading_deg)
        strength = _smooth_step(np.minimum(age_s, self.duration_s - age_s) / max(self.onset_s, 1e-3))
        east_km = wrap_deg(lon_deg[during] - self.lon_deg) * _KM_PER_DEG * np.cos(np.radians(self.lat_deg))
        north_km = (lat_deg[during] - self.lat_deg) * _KM_PER_DEG
        ahead_km = east_km * np.sin(heading) + north_km * np.cos(heading) - self.speed_m_s * age_s / 1000
        aside_km = north_km * np.sin(heading) - east_km * np.cos(heading)
        disturbed_tecu = vtec_tecu.copy()
        disturbed_tecu[during] += strength * self._change_tecu(vtec_tecu[during], ahead_km, aside_km)
        return disturbed_tecu

    def _change_tecu(self, vtec_tecu: FloatArray, ahead_km: FloatArray, aside_km: FloatArray) -> FloatArray:
        raise NotImplementedError


@dataclass(frozen=True)
class StormFront(_Travelling):
    """A moving wall of raised TEC, steep at the front and gentle behind."""

    speed_m_s: float = 300.0
    heading_deg: float = 270.0
    rise_tecu: float = 40.0
    ramp_km: float = 150.0  # the whole rise happens over this distance
    depth_km: float = 1200.0  # from the top of the ramp to the end of the tail
    length_km: float = 3000.0  # along the wall

    def _change_tecu(self, vtec_tecu: FloatArray, ahead_km: FloatArray, aside_km: FloatArray) -> FloatArray:
        profile = _smooth_step(-ahead_km / self.ramp_km) * _smooth_step(1 + (ahead_km + self.ramp_km) / self.depth_km)
        return self.rise_tecu * profile * _plateau(aside_km, self.length_km)


@dataclass(frozen=True)
class PlasmaBubble(_Travelling):
    """A narrow, ragged trench of lowered TEC that lies north to south and drifts east."""

    depth: float = 0.8  # the share of TEC that is missing on its axis
    width_km: float = 300.0
    length_km: float = 2500.0
    irregularity: float = 0.15  # standard deviation of the small-scale structure, as a share of the depth

    def _change_tecu(self, vtec_tecu: FloatArray, ahead_km: FloatArray, aside_km: FloatArray) -> FloatArray:
        waves = sum(np.sin(2 * np.pi * (ahead_km / east + aside_km / north)) for east, north in _IRREGULARITY_KM)
        ragged = 1 + self.irregularity * waves / np.sqrt(len(_IRREGULARITY_KM) / 2)
        trench = _plateau(ahead_km, self.width_km) * _plateau(aside_km, self.length_km)
        return np.asarray(-vtec_tecu * np.minimum(self.depth * trench * ragged, 1))


def _smooth_step(x: FloatArray) -> FloatArray:
    x = np.clip(x, 0, 1)
    return np.asarray(x * x * (3 - 2 * x))


def _plateau(offset_km: FloatArray, width_km: float) -> FloatArray:
    """One in the middle, a half at half the width from it, and zero beyond two thirds of the width."""
    return _smooth_step(2 - 3 * np.abs(offset_km) / width_km)
