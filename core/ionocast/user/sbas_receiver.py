"""An SBAS receiver: from frames and GPS C/A code to corrected ranges, a position and its protection levels."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray, TextArray
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.layouts import MessageType
from ionocast.formats.sbas.receiver import HeardDelays
from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.geodesy import look_angles_deg, to_geodetic
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S
from ionocast.gnss.troposphere import mops_delay_m, mops_mapping
from ionocast.sbas.intervals import DEAF_S, FRAME_S
from ionocast.user.interpolation import Outcome, correct_rays, uncorrected
from ionocast.user.sbas_fast import UnusableSatelliteError
from ionocast.user.sbas_satellites import HeardCorrection, HeardSatellites

# RTCA DO-229, appendices A and J
SBAS_MASK_DEG = 5.0
_ZENITH_TROPOSPHERE_SIGMA_M = 0.12
_NOISE_SIGMA_M = 0.36  # the most that it allows an airborne receiver, with the divergence of its smoothing
_FIT_S = 7200  # how far from its reference time a GPS ephemeris serves (IS-GPS-200)


@dataclass(frozen=True, eq=False)
class SbasRanges(Columns):
    """One row for each satellite of one epoch. A satellite that may not be used has a reason, and no sigma."""

    sat: IntArray
    reason: TextArray
    code_m: FloatArray  # with every correction: the range to `satellite_m`, plus the receiver's clock
    satellite_m: FloatArray  # three columns: corrected, and Earth-fixed when the signal left
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    slant_delay_m: FloatArray
    sigma_flt_m: FloatArray  # of the orbit and clock
    sigma_uire_m: FloatArray  # of the ionosphere
    sigma_m: FloatArray  # of all, with the troposphere, multipath and noise

    def misses_m(self, position_m: FloatArray) -> FloatArray:
        """Each code less the range from a position."""
        return np.asarray(self.code_m - flight_range_m(self.satellite_m, position_m))


class StreamReceiver:
    """Hears one source's frames in order, and corrects ranges with what it holds.

    >>> receiver = StreamReceiver()
    >>> receiver.hear(gps_s, message)
    >>> ranges = receiver.correct(gps_s + 0.5, sat, code_m, orbits.kepler, near_m)

    Outside `precision_approach` the time-outs are longer. With `accept_test`, a type 0 that is not empty is taken for
    a type 2, as a source in test mode means it; otherwise it silences the source for a minute.
    """

    def __init__(self, precision_approach: bool = True, accept_test: bool = False) -> None:
        self.precision_approach, self._accept_test = precision_approach, accept_test
        self.satellites, self.delays = HeardSatellites(precision_approach), HeardDelays()
        self._last_gps_s = self._deaf_until_gps_s = -math.inf

    def hear(self, gps_s: float, message: Message) -> None:
        """The message of the frame that ended at a time. If time has gone back, all that was held is dropped."""
        if message.kind == MessageType.DO_NOT_USE and message.data and self._accept_test:
            message = replace(message, kind=MessageType.FAST_2.value)
        if message.kind == MessageType.DO_NOT_USE or gps_s < self._last_gps_s:
            self.satellites, self.delays = HeardSatellites(self.precision_approach), HeardDelays()
            self._deaf_until_gps_s = gps_s + DEAF_S if message.kind == MessageType.DO_NOT_USE else -math.inf
        self._last_gps_s = gps_s
        if gps_s >= self._deaf_until_gps_s:
            self.satellites.hear(gps_s, message)
            self.delays.hear(gps_s - FRAME_S, message)  # a delay ages from the start of its frame

    def correct(
        self, gps_s: float, sat: IntArray, code_m: FloatArray, ephemerides: KeplerEphemerides, near_m: FloatArray
    ) -> SbasRanges:
        """One epoch's C/A codes, as measured, for a user within some tens of metres of `near_m`.

        Of the `ephemerides`, only those that had been broadcast by then are used.
        """
        lat_deg, lon_deg, height_m = map(float, to_geodetic(near_m))
        reasons, rows, heard = self._corrections(gps_s, sat, ephemerides, lat_deg, lon_deg)
        known, records = np.array([not reason for reason in reasons], bool), ephemerides[np.array(rows, np.intp)]
        sent_s = gps_s - code_m[known] / SPEED_OF_LIGHT_M_S
        states = records.states(sent_s - records.states(sent_s)[:, 3])
        satellite_m, (clock_m, flt_m) = np.full((len(sat), 3), np.nan), np.full((2, len(sat)), np.nan)
        satellite_m[known] = states[:, :3] + np.reshape([one.orbit_m for one in heard], (-1, 3))
        clock_m[known] = SPEED_OF_LIGHT_M_S * (states[:, 3] - records.tgd_s) + [one.clock_m for one in heard]
        offset_m = satellite_m[known] - near_m
        directions = offset_m / np.linalg.norm(offset_m, axis=1, keepdims=True)
        flt_m[known] = [one.sigma_m(direction) for one, direction in zip(heard, directions, strict=True)]

        azimuth_deg, elevation_deg = look_angles_deg(near_m, satellite_m)
        ray = np.full(len(sat), lat_deg), np.full(len(sat), lon_deg), azimuth_deg, elevation_deg
        grid = self.delays.grid(gps_s)
        delays = correct_rays(grid, gps_s, *ray) if grid else uncorrected(*ray)
        for at in np.flatnonzero(known).tolist():
            is_low = not elevation_deg[at] >= SBAS_MASK_DEG
            reasons[at] = "it is below the elevation mask" if is_low else Outcome(delays.outcome[at]).reason
        corrected_m = code_m + clock_m - delays.slant_delay_m - mops_delay_m(lat_deg, height_m, elevation_deg, gps_s)
        sigma_m = np.sqrt(flt_m**2 + delays.sigma_uire_m**2 + _local_variance_m2(elevation_deg))
        sigma_m[[bool(reason) for reason in reasons]] = np.nan
        figures = corrected_m, satellite_m, azimuth_deg, elevation_deg, delays.slant_delay_m, flt_m, delays.sigma_uire_m
        return SbasRanges(sat, np.array(reasons, np.str_), *figures, sigma_m)

    def _corrections(
        self, gps_s: float, sat: IntArray, ephemerides: KeplerEphemerides, lat_deg: float, lon_deg: float
    ) -> tuple[list[str], list[int], list[HeardCorrection]]:
        """Each satellite's reason; and for those with none, the row of the ephemeris and the correction."""
        held = np.flatnonzero((ephemerides.sent_gps_s <= gps_s) & (abs(ephemerides.toe_gps_s - gps_s) <= _FIT_S))
        held = held[np.argsort(ephemerides.sent_gps_s[held], kind="stable")]
        reasons, rows, heard = [], [], []
        for one in sat.tolist():
            own = held[ephemerides.sat[held] == one]
            row_of = dict(zip(ephemerides.iode[own].tolist(), own.tolist(), strict=True))
            try:
                if gps_s < self._deaf_until_gps_s:
                    raise UnusableSatelliteError("the source says that it is not to be used")
                if len(own) and not ephemerides.healthy[own[-1]]:
                    raise UnusableSatelliteError("it is marked unhealthy")
                heard.append(self.satellites.correction(one, gps_s, row_of, lat_deg, lon_deg))
                rows.append(row_of[heard[-1].iode])
                reasons.append("")
            except UnusableSatelliteError as error:
                reasons.append(str(error))
        return reasons, rows, heard


def _local_variance_m2(elevation_deg: FloatArray) -> FloatArray:
    multipath_m = 0.13 + 0.53 * np.exp(-elevation_deg / 10)
    return np.asarray(
        (_ZENITH_TROPOSPHERE_SIGMA_M * mops_mapping(elevation_deg)) ** 2 + multipath_m**2 + _NOISE_SIGMA_M**2
    )
