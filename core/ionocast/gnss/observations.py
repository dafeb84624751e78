"""Raw code and phase, as every reader, decoder and generator hands them on."""

import re
from dataclasses import dataclass

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray


def usual_name(name: str) -> str:
    """A four-character name in capitals. A standard nine-character one of a site's first receiver is cut to it."""
    return name[:4].upper() if re.fullmatch(r"\w{4}(00[A-Za-z]{3})?", name) else name


@dataclass(frozen=True, eq=False)
class Station:
    """A receiver at a fixed place."""

    name: str
    position_m: FloatArray | None  # Earth-fixed; None where the source gives none, or zeros
    receiver: str = ""  # type and firmware, where known
    antenna_enu_m: tuple[float, ...] = (0.0, 0.0, 0.0)  # from the marker to the antenna's reference point
    is_antenna: bool = False  # `position_m` is that point, as in RTCM, and not the marker, as in RINEX


@dataclass(frozen=True, eq=False)
class Observations(Columns):
    """One row for each epoch, satellite and signal of one station, in time order. NaN is "not observed"."""

    gps_s: FloatArray  # the receiver's time tag, float64
    sat: IntArray  # see gnss.satellites
    signal: IntArray  # see gnss.signals
    channel: IntArray  # GLONASS frequency channel or UNKNOWN_CHANNEL; 0 for other systems
    code_m: FloatArray
    phase_cycles: FloatArray  # grows with range, as in RINEX
    lost_lock: BoolArray  # the receiver says that this phase may not continue the previous one


@dataclass(frozen=True, eq=False)
class Recording:
    """A stretch of one station's observations."""

    station: Station
    observations: Observations
