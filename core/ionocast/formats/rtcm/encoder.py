"""A station's observations as MSM7, with the messages that describe it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.formats.bits import BitWriter
from ionocast.formats.rtcm.cells import LOCK_TIMES_S
from ionocast.formats.rtcm.frames import framed
from ionocast.formats.rtcm.signals import METRES_PER_MS, MSM_BASES, PLACE_OF, SBAS_FIRST_NUMBER
from ionocast.formats.rtcm.tables import write_fields
from ionocast.formats.rtcm.times import time_field, time_message
from ionocast.gnss.geodesy import local_frames, to_geodetic
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, UNKNOWN_CHANNEL, frequency_hz

_DESCRIBE_EVERY_S = 300
_MOST_CELLS = 64
_HIGHEST_ANTENNA_M = 6.5535
_PHASE_REACH_M = 1100.0  # the fine phase range spans 1,171 m either way
_CODE_REACH_M = 292.0
_LONGEST_GAP_S = 600.0


class StationEncoder:
    """Give it a station's epochs in order. Lock times carry each loss of lock.

    Phase travels as a distance, so GLONASS needs its channel: `orbits` gives those that the observations lack.
    """

    def __init__(self, station: Station, orbits: Orbits | None = None) -> None:
        self.station, self._orbits = station, orbits
        self._gps_s: float | None = None
        self._locks: dict[int, tuple[float, float, float]] = {}  # began, last seen, and whole cycles taken off

    def description(self) -> bytes:
        """What a new listener needs: position, receiver and, once there is one, the date."""
        receiver = self.station.receiver.encode("ascii", "replace")[:31]
        frames = write_fields(1033, {"DF227": len(receiver), "DF228": receiver})
        if self.station.position_m is not None:
            frames += _antenna_message(self.station, self.station.position_m)
        return frames + (time_message(self._gps_s) if self._gps_s else b"")

    def encode(self, observations: Observations) -> bytes:
        """Whole epochs, with the description every five minutes. Signals that MSM cannot name are left out."""
        if self._orbits and (unknown := observations.channel == UNKNOWN_CHANNEL).any():
            channel = np.where(unknown, self._orbits.glonass_channels(observations.sat), observations.channel)
            observations = replace(observations, channel=channel)
        place = PLACE_OF[system_of(observations.sat), observations.signal]
        number = _mask_number(observations.sat)
        rows = np.flatnonzero((place > 0) & (number >= 1) & (number <= 64))
        rows = rows[np.lexsort((place[rows], observations.sat[rows], observations.gps_s[rows]))]
        observations, frames = observations[rows], []
        for first, after in itertools.pairwise(np.flatnonzero(np.diff(observations.gps_s, prepend=-1, append=-1))):
            before_s, self._gps_s = self._gps_s, float(observations.gps_s[first])
            if before_s is None or before_s // _DESCRIBE_EVERY_S != self._gps_s // _DESCRIBE_EVERY_S:
                frames.append(self.description())
            frames += self._epoch(observations[first:after], self._gps_s)
        return b"".join(frames)

    def _epoch(self, epoch: Observations, gps_s: float) -> Iterator[bytes]:
        place = PLACE_OF[system_of(epoch.sat), epoch.signal]
        _, first_cell, satellite = np.unique(epoch.sat, return_index=True, return_inverse=True)
        rough = np.rint(np.fmin.reduceat(epoch.code_m, first_cell) / METRES_PER_MS * 1024)  # in 1/1024 ms
        rough[~((rough > 0) & (rough < 255 * 1024))] = np.nan
        rough_m = rough[satellite] * METRES_PER_MS / 1024
        phase_m, lock_s = self._phases(epoch, gps_s, rough_m)
        code_m = np.where(abs(epoch.code_m - rough_m) < _CODE_REACH_M, epoch.code_m - rough_m, np.nan)
        cells = np.array(
            [
                np.nan_to_num(np.rint(code_m / METRES_PER_MS * 2**29), nan=-(2**19)),
                np.nan_to_num(np.rint(phase_m / METRES_PER_MS * 2**31), nan=-(2**23)),
                LOCK_TIMES_S[2, :705].searchsorted(lock_s, "right") - 1,
            ],
            np.int64,
        )
        channel = epoch.channel[first_cell].astype(int)
        info = np.where(
            system_of(epoch.sat[first_cell]) != System.GLONASS, 0, np.where(channel == UNKNOWN_CHANNEL, 15, channel + 7)
        )
        whole, fraction = np.divmod(np.nan_to_num(rough, nan=255 * 1024).astype(int), 1024)
        by_satellite = np.array([whole, info, fraction])

        start = 0
        while start < len(epoch):
            system_end = int(epoch.sat.searchsorted((system_of(epoch.sat[start]) + 1) * 100))
            most_satellites = _MOST_CELLS // len(set(place[start:system_end].tolist()))
            end = min(system_end, int(satellite.searchsorted(satellite[start] + most_satellites)))
            own = by_satellite[:, satellite[start] : satellite[end - 1] + 1]
            yield _msm7(gps_s, end < len(epoch), epoch.sat[start:end], place[start:end], own, cells[:, start:end])
            start = end

    def _phases(self, epoch: Observations, gps_s: float, rough_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Phase less the rough range, brought within the field's reach by whole cycles; and the lock time."""
        wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz(epoch.sat, epoch.signal, epoch.channel)
        phase_m, lock_s = epoch.phase_cycles * wavelength_m - rough_m, np.zeros(len(epoch))
        keys = (1000 * epoch.sat.astype(int) + epoch.signal).tolist()
        for row in np.flatnonzero(epoch.lost_lock).tolist():  # also where this phase cannot be sent
            self._locks.pop(keys[row], None)
        for row in np.flatnonzero(np.isfinite(phase_m)).tolist():
            began_s, seen_s, shift_m = self._locks.get(keys[row], (0.0, 0.0, 0.0))
            if abs(phase_m[row] - shift_m) > _PHASE_REACH_M:
                began_s, shift_m = gps_s, float(round(phase_m[row] / wavelength_m[row]) * wavelength_m[row])
            if gps_s - seen_s > _LONGEST_GAP_S:
                began_s = gps_s
            self._locks[keys[row]] = began_s, gps_s, shift_m
            phase_m[row], lock_s[row] = phase_m[row] - shift_m, gps_s - began_s
        return phase_m, lock_s


def _antenna_message(station: Station, position_m: FloatArray) -> bytes:
    """1006 if the antenna stands above its marker by a height that the message can carry, else 1005."""
    if not station.is_antenna:
        position_m = position_m + station.antenna_enu_m @ local_frames(*to_geodetic(position_m)[:2])
    height_m, axes = station.antenna_enu_m[2], dict(zip(("DF025", "DF026", "DF027"), position_m, strict=True))
    number = 1006 if 0 < height_m < _HIGHEST_ANTENNA_M else 1005
    return write_fields(number, axes | {"DF022": 1, "DF023": 1, "DF024": 1, "DF028": height_m})


def _mask_number(sat: IntArray) -> IntArray:
    return np.asarray(sat % 100 - (SBAS_FIRST_NUMBER - 1) * (system_of(sat) == System.SBAS))


def _msm7(gps_s: float, more: bool, sat: IntArray, place: IntArray, by_satellite: IntArray, cells: IntArray) -> bytes:
    system, present = System(system_of(int(sat[0]))), set(zip(_mask_number(sat).tolist(), place.tolist(), strict=True))
    numbers, places = sorted({cell[0] for cell in present}), sorted({cell[1] for cell in present})
    (whole, info, fraction), (code, phase, lock) = by_satellite.tolist(), cells.tolist()
    writer = BitWriter()
    for width, values in (
        (12, MSM_BASES[system] + 7),
        (12, 0),  # station
        (30, time_field(system, gps_s)),
        (1, more),
        (18, 0),  # clock steering and smoothing
        (64, sum(1 << 64 - number for number in numbers)),
        (32, sum(1 << 32 - one for one in places)),
        (1, [cell in present for cell in itertools.product(numbers, places)]),
        (8, whole),
        (4, info),
        (10, fraction),
        (14, [-8192] * len(numbers)),  # no Doppler
        (20, code),
        (24, phase),
        (10, lock),
        (11 * len(code), 0),  # half cycles and signal strengths
        (15, [-16384] * len(code)),
    ):
        writer.put(width, values)
    return framed(writer.to_bytes())
