"""Raw code and phase, as every reader, decoder and generator hands them on."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray
from ionocast.gnss.satellites import SATELLITE_SLOTS

SAME_SITE_M = 1000.0
SAME_EPOCH_S = 0.004  # converters round an unsteered receiver's tags differently
# A code, then perhaps what a mount or a RINEX file adds to it, then perhaps a place or a date
_CODED_NAME = re.compile(r"([A-Za-z0-9]{4})(00[A-Za-z]{3}\d?([\W_].*)?|(\d|\d{3}[a-xA-X0](\d\d)?)?([\W_].{3,})?)")


def usual_name(name: str) -> str:
    """A four-character name in capitals. A standard nine-character one of a site's first receiver is cut to it."""
    return name[:4].upper() if re.fullmatch(r"\w{4}(00[A-Za-z]{3})?", name) else name


def site_code(name: str) -> str:
    """The code by which other files know a station: BOR1 for "BOR1 - Borowiec", BOR100POL0 or bor1_20240204."""
    return match[1].upper() if (match := _CODED_NAME.fullmatch(name)) else usual_name(name).upper()


def is_same_name(one: str, other: str) -> bool:
    """In any letter case, or as a code and a longer name that begins with it. BASE1 and BASE2 are two stations."""
    return usual_name(one).upper() in (usual_name(other).upper(), site_code(other)) or site_code(one) == other.upper()


@dataclass(frozen=True, eq=False)
class Station:
    """A receiver at a fixed place."""

    name: str
    position_m: FloatArray | None  # Earth-fixed; None where the source gives none, or zeros
    receiver: str = ""  # type and firmware, where known
    antenna_enu_m: tuple[float, ...] = (0.0, 0.0, 0.0)  # from the marker to the antenna's reference point
    is_antenna: bool = False  # `position_m` is that point, as in RTCM, and not the marker, as in RINEX
    is_virtual: bool = False  # a network computed its observations

    def is_near(self, other: "Station", within_m: float = SAME_SITE_M) -> bool:
        """Whether the two may be at one place: true too if either has no position."""
        if self.position_m is None or other.position_m is None:
            return True
        return bool(np.linalg.norm(self.position_m - other.position_m) < within_m)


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


def merged(tables: Sequence[Observations]) -> Observations:
    """One record of several that may overlap. Of a repeated signal, the first with both code and phase stands."""
    tables = [table for table in tables if len(table)]
    if all(one.gps_s[-1] + SAME_EPOCH_S < then.gps_s[0] for one, then in itertools.pairwise(tables)):
        return Observations.concatenate(tables)
    # Daily files often share only their midnight, so what comes after all the others have ended is not sorted
    end_gps_s = sorted(table.gps_s[-1] for table in tables)[-2] + SAME_EPOCH_S
    cuts = [(table, int(table.gps_s.searchsorted(end_gps_s, "right"))) for table in tables]
    shared = without_repeats(Observations.concatenate([table[:cut] for table, cut in cuts]))
    return Observations.concatenate([shared, *(table[cut:] for table, cut in cuts)])


def without_repeats(rows: Observations) -> Observations:
    """In time order, with one row for each epoch, satellite and signal."""
    tags_s, tag = np.unique(rows.gps_s, return_inverse=True)
    begins = np.diff(tags_s, prepend=-np.inf) > SAME_EPOCH_S
    epoch = (np.cumsum(begins) - 1)[tag]
    keys = (epoch * SATELLITE_SLOTS + rows.sat) * 1000 + rows.signal
    order = np.argsort(2 * keys + np.isnan(rows.code_m + rows.phase_cycles), kind="stable")
    kept = np.sort(order[np.diff(keys[order], prepend=-1) > 0])
    kept = kept[np.argsort(epoch[kept], kind="stable")]
    rows, epoch = rows[kept], epoch[kept]
    return replace(rows, gps_s=rows.gps_s[epoch.searchsorted(epoch)])
