"""Noticing between epochs that a satellite's range has left its broadcast, which TEC does not show."""

import functools
import statistics

import numpy as np
from numpy.polynomial import polynomial

from ionocast.arrays import BoolArray, FloatArray, IntArray, compiled
from ionocast.gnss.ephemerides import NO_RECORD, KeplerEphemerides
from ionocast.gnss.geodesy import to_geodetic, unit_vectors
from ionocast.gnss.ranging import rotation_m
from ionocast.gnss.satellites import SATELLITE_SLOTS
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.gnss.troposphere import mops_mapping_of_sine, mops_zenith_m

TELL_M = 0.15  # less than the step that makes an alert
_LOWEST_SINE = float(np.sin(np.radians(5.0)))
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
        if not len(records):
            return False
        steps_m, site = np.empty(len(sat)), (position_m, *_up_and_zenith_m(*position_m.tolist()))
        _steps_m(self._samples, sat, _cubics_m(records, epoch_gps_s), epoch_gps_s, *site, steps_m)
        if not (known := np.isfinite(steps_m)).any():
            return False
        steps_m = steps_m[known] - statistics.median(steps_m[known].tolist())
        if has_news := bool((abs(steps_m - self._told_m[sat[known]]) > TELL_M).any()):
            self._told_m[sat[known]] = steps_m
        return has_news


@compiled
def _steps_m(
    samples: FloatArray,
    sats: IntArray,
    cubics_m: FloatArray,
    epoch_gps_s: float,
    site_m: FloatArray,
    up: FloatArray,
    zenith_m: float,
    steps_m: FloatArray,
) -> None:
    """How far each range has moved from its broadcast between the last epoch and the newest tag; NaN if unknown."""
    newest_s = earlier_s = 0.0
    for sat in sats:
        if samples[1, 1, sat] > newest_s:
            newest_s = samples[1, 1, sat]
    state_m, left_m, sine = np.empty(4), np.empty(2), 0.0
    for row, sat in enumerate(sats):
        for when in range(2):
            sent_s = samples[when, 1, sat] - epoch_gps_s - samples[when, 2, sat] / SPEED_OF_LIGHT_M_S
            for axis in range(4):
                cubic_m = cubics_m[:, sat, axis]
                state_m[axis] = cubic_m[0] + sent_s * (cubic_m[1] + sent_s * (cubic_m[2] + sent_s * cubic_m[3]))
            x_m, y_m, z_m = state_m[0] - site_m[0], state_m[1] - site_m[1], state_m[2] - site_m[2]
            turn_m = rotation_m(state_m[0], state_m[1], site_m[0], site_m[1])
            range_m = np.sqrt(x_m**2 + y_m**2 + z_m**2) + turn_m
            sine = (x_m * up[0] + y_m * up[1] + z_m * up[2]) / range_m
            troposphere_m = zenith_m * mops_mapping_of_sine(sine)
            left_m[when] = samples[when, 3, sat] + samples[when, 4, sat] - range_m + state_m[3] - troposphere_m
        is_known = samples[0, 0, sat] == samples[1, 0, sat] and samples[0, 1, sat] < samples[1, 1, sat] == newest_s
        steps_m[row] = left_m[1] - left_m[0] if is_known and sine > _LOWEST_SINE else np.nan
        if np.isfinite(steps_m[row]):
            earlier_s = max(earlier_s, samples[0, 1, sat])
    for row, sat in enumerate(sats):  # the receiver's clock cancels only between the same two tags
        if samples[0, 1, sat] != earlier_s:
            steps_m[row] = np.nan
