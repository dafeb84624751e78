"""A virtual station over a whole run, as a file for post-processing."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.errors import InputError
from ionocast.files.opening import AnyPath
from ionocast.files.satellite_log import SATELLITE_FILE, SatelliteLog
from ionocast.files.slant_log import SLANT_FILE, SlantLog
from ionocast.files.writing import write_whole
from ionocast.formats.rinex.observation_writer import observation_file
from ionocast.formats.rtcm.msm4 import SignalPairs
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.observations import Observations, Recording, Station
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, frequency_hz
from ionocast.gnss.time import DAY_S, to_iso
from ionocast.model.slant import SlantGrid
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.user.virtual_station import HEIGHTS_M, VirtualObserver, VirtualStation

MOST_EPOCHS = 2 * DAY_S
_RINEX_SUFFIXES = ".rnx", ".obs"


@dataclass(frozen=True)
class CorrectionHistory:
    """What was in force at each time of a span. The times are asked for in rising order."""

    start_gps_s: float
    end_gps_s: float
    satellites_at: Callable[[float], SatelliteCorrections | None]
    slant_at: Callable[[float], SlantGrid | None]

    @classmethod
    def of_folder(cls, folder: AnyPath) -> "CorrectionHistory":
        """From what `process` or the daily files wrote."""
        satellites = SatelliteLog(Path(folder, SATELLITE_FILE))
        return cls(*satellites.span_gps_s, satellites, SlantLog(Path(folder, SLANT_FILE)))


@dataclass(frozen=True)
class WrittenStation:
    """What `write_virtual_station` wrote."""

    epochs: int
    unserved_epochs: int
    frame: str  # of the station's position, and so of the rover's
    systems: tuple[System, ...] = ()  # that had corrections


def write_virtual_station(
    history: CorrectionHistory,
    place: tuple[float, float, float],
    out: Path,
    *,
    interval_s: int = 30,
    has_phase: bool = True,
) -> WrittenStation:
    """RTCM 3 as the mount sends it, or RINEX for a name such as x.rnx, x.obs or x.20o.

    `place` is latitude and longitude in degrees, and the height above the ellipsoid in metres.

    >>> write_virtual_station(CorrectionHistory.of_folder("products"), (-22.69, -44.99, 617), Path("base.rtcm3"))
    """
    first, last = math.ceil(history.start_gps_s / interval_s), math.floor(history.end_gps_s / interval_s)
    if last - first >= MOST_EPOCHS:
        raise InputError(
            f"that makes {last - first + 1} epochs, and the limit is {MOST_EPOCHS}: give --start and --until"
        )
    station, observer = VirtualStation(_checked_m(*place), has_phase=has_phase), VirtualObserver()
    is_rinex = out.suffix.lower() in _RINEX_SUFFIXES or (out.suffix[1:3].isdecimal() and out.suffix[3:] in ("o", "O"))
    messages, tables, frame = list[bytes](), list[Observations](), ""
    corrected: set[int] = set()
    for gps_s in map(float, range(first * interval_s, last * interval_s + 1, interval_s)):
        if (satellites := history.satellites_at(gps_s)) and (grid := history.slant_at(gps_s)):
            frame = satellites.frame
            corrected.update(satellites.table.sat[satellites.table.usable].tolist())
            if is_rinex:
                tables.append(_observations(observer.observe([station], satellites, grid, gps_s), gps_s))
            else:
                messages += observer.messages([station], satellites, grid, gps_s)
    if not (epochs := sum(map(bool, messages)) + sum(map(bool, tables))):
        span = f"from {to_iso(history.start_gps_s)} to {to_iso(history.end_gps_s)}"
        raise InputError(f"no epoch {span} has four satellites with a bound at that place: it is outside the service")
    write_whole({out: _rinex(station, tables, interval_s, frame) if is_rinex else messages})
    return WrittenStation(
        epochs, last - first + 1 - epochs, frame, tuple(sorted({System(system_of(sat)) for sat in corrected}))
    )


def _checked_m(lat_deg: float, lon_deg: float, height_m: float) -> FloatArray:
    if not (abs(lat_deg) <= 90 and -180 <= lon_deg <= 360 and HEIGHTS_M[0] <= height_m <= HEIGHTS_M[1]):
        raise InputError(
            f"a place needs latitude -90 to 90, longitude -180 to 360 and height {HEIGHTS_M[0]} to {HEIGHTS_M[1]} m"
        )
    return to_cartesian_m(lat_deg, lon_deg, height_m)


def _observations(pairs: SignalPairs, gps_s: float) -> Observations:
    row, column = np.nonzero(np.isfinite(pairs.code_m))
    sat, signal, channel = pairs.sat[row], pairs.signal[row, column], np.zeros(len(row), np.int8)
    phase_cycles = pairs.phase_m[row, column] * frequency_hz(sat, signal, channel) / SPEED_OF_LIGHT_M_S
    lost_lock = (pairs.lock_s[row] == 0) & np.isfinite(phase_cycles)
    return Observations(
        np.full(len(row), gps_s), sat, signal, channel, pairs.code_m[row, column], phase_cycles, lost_lock
    )


def _rinex(station: VirtualStation, tables: list[Observations], interval_s: float, frame: str) -> Iterator[bytes]:
    recording = Recording(Station("VRS", station.place_m, "IONOCAST VIRTUAL"), Observations.concatenate(tables))
    comment = f"A VIRTUAL STATION: NO RECEIVER OBSERVED THIS. NOT FOR RTK\nFrame: {frame}"
    return observation_file(recording, interval_s, comment, {"MARKER TYPE": "NON_PHYSICAL"})
