"""Noticing between epochs that a satellite's range has left its broadcast, which TEC does not show."""

import functools

import numpy as np
from numpy.polynomial import polynomial

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.gnss.ephemerides import NO_RECORD, KeplerEphemerides
from ionocast.gnss.geodesy import dot, to_geodetic, unit_vectors
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.gnss.troposphere import mops_mapping, mops_zenith_m

TELL_M = 0.15  # less than the step that makes an alert
_NODES_S = np.array([-30.0, -10.0, 15.0, 40.0])


@functools.lru_cache(maxsize=4)
def _cubics_m(records: KeplerEphemerides, epoch_gps_s: float) -> FloatArray:
    """By satellite, X, Y, Z and the clock as cubics around an epoch. All of a worker's stations share them."""
    cubics_m, sat = np.full((4, SATELLITE_SLOTS, 4), np.nan), np.unique(records.sat)
    row = records.choose(sat, np.full(len(sat), epoch_gps_s))
    if len(chosen := records[row[row != NO_RECORD]]):
        states = np.array([chosen.states(np.full(len(chosen), epoch_gps_s + node_s)) for node_s in _NODES_S])
        states[..., 3] *= SPEED_OF_LIGHT_M_S
        cubics_m[:, chosen.sat] = np.tensordot(np.linalg.inv(polynomial.polyvander(_NODES_S, 3)), states, 1)
    return cubics_m


@functools.lru_cache(maxsize=4096)
def _up_and_zenith_m(*position_m: float) -> tuple[FloatArray, float]:
    lat_deg, lon_deg, height_m = to_geodetic(np.array(position_m))
    return unit_vectors(lat_deg, lon_deg), float(mops_zenith_m(lat_deg, height_m, 0.0))  # any season will do


class RangeSteps:
    """One station's samples by satellite: arc, time tag, code, the first phase, and its delay by both phases."""

    def __init__(self) -> None:
        self._samples = np.full((2, 5, SATELLITE_SLOTS), np.nan)  # at the last epoch, and the newest
        self._told_m = np.zeros(SATELLITE_SLOTS)

    def note(self, sat: IntArray, samples: FloatArray, is_epoch: BoolArray) -> None:
        """Samples in time order, as five rows."""
        self._samples[1][:, sat] = samples
        self._samples[0][:, sat[is_epoch]], self._told_m[sat[is_epoch]] = samples[:, is_epoch], 0

    def newest(self, sat: IntArray) -> FloatArray:
        """Three rows: time tag, code and phase. NaN where there is none."""
        return self._samples[1, 1:4, sat].T

    def has_news(self, sat: IntArray, position_m: FloatArray, records: KeplerEphemerides, epoch_gps_s: float) -> bool:
        """Whether a range has moved from the others, since the last epoch and since this was last true."""
        arc, tag_s, code_m, phase_m, delay_m = self._samples[..., sat].swapaxes(0, 1)
        if not (len(records) and (tag_s[1] > tag_s[0]).any()):
            return False
        sent_s = tag_s - epoch_gps_s - code_m / SPEED_OF_LIGHT_M_S
        states_m = polynomial.polyval(sent_s[..., None], _cubics_m(records, epoch_gps_s)[:, None, sat], tensor=False)
        range_m, (up, zenith_m) = flight_range_m(states_m[..., :3], position_m), _up_and_zenith_m(*position_m.tolist())
        elevation_deg = np.degrees(np.arcsin((dot(states_m[..., :3] - position_m, up) / range_m).clip(-1, 1)))
        left_m = phase_m + delay_m - range_m + states_m[..., 3] - zenith_m * mops_mapping(elevation_deg)
        known = (arc[0] == arc[1]) & (tag_s[1] == np.nanmax(tag_s)) & (elevation_deg[1] > 5) & np.isfinite(left_m[0])
        known &= tag_s[0] == tag_s[0, known].max(initial=0)
        if not known.any():
            return False
        step_m = np.diff(left_m[:, known], axis=0)[0]
        step_m -= np.median(step_m)
        if has_news := bool((abs(step_m - self._told_m[sat[known]]) > TELL_M).any()):
            self._told_m[sat[known]] = step_m
        return has_news
