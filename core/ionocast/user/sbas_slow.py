"""What a receiver makes of types 10, 25 and 27 (RTCA DO-229, A.4.4.6, A.4.4.7 and A.4.4.13)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.formats.sbas.layouts import FieldValues
from ionocast.gnss.geodesy import wrap_deg
from ionocast.gnss.time import DAY_S, nearest
from ionocast.sbas.intervals import FRAME_S, REGIONS_LIFE
from ionocast.sbas.udre import (
    CLOCK_RATE_STEP_M_S,
    CLOCK_STEP_M,
    ORBIT_RATE_STEP_M_S,
    ORBIT_STEP_M,
    REGION_FACTORS,
    TIME_OF_DAY_STEP_S,
)
from ionocast.user.sbas_fast import UnusableSatelliteError


@dataclass(frozen=True)
class SatelliteDegradation:
    """The satellites' fields of type 10, by the standard's names."""

    b_rrc_m: float
    c_ltc_lsb_m: float
    c_ltc_v1_m_s: float
    i_ltc_v1_s: int
    c_ltc_v0_m: float
    i_ltc_v0_s: int
    c_er_m: float
    root_sum_square: bool
    c_covariance: float

    @classmethod
    def of(cls, fields: FieldValues) -> Self:
        """From the fields of a type 10."""
        code = {name: values[0] for name, values in fields.items()}
        return cls(
            b_rrc_m=0.002 * code["b_rrc"],
            c_ltc_lsb_m=0.002 * code["c_ltc_lsb"],
            c_ltc_v1_m_s=5e-5 * code["c_ltc_v1"],
            i_ltc_v1_s=code["i_ltc_v1"],
            c_ltc_v0_m=0.002 * code["c_ltc_v0"],
            i_ltc_v0_s=code["i_ltc_v0"] or 1,
            c_er_m=0.5 * code["c_er"],
            root_sum_square=bool(code["rss_udre"]),
            c_covariance=0.1 * code["c_covariance"],
        )


@dataclass(frozen=True, eq=False)
class LongTermCorrection:
    """Of one satellite, from a half of type 24 or 25."""

    heard_gps_s: float
    half: FieldValues
    place: int  # which of the half's satellites

    @property
    def iode(self) -> int:
        """The ephemeris that it corrects."""
        return self.half["iode"][self.place]

    def at(self, gps_s: float, rule: SatelliteDegradation) -> tuple[FloatArray, float, float]:
        """What to add to the position and to the clock, and the degradation, all in metres."""
        half, first = self.half, 3 * self.place
        orbit_m, clock_m = (
            ORBIT_STEP_M * np.array(half["orbit"][first : first + 3]),
            half["clock"][self.place] * CLOCK_STEP_M,
        )
        if not half["velocity_code"][0]:
            return orbit_m, clock_m, rule.c_ltc_v0_m * ((gps_s - self.heard_gps_s + FRAME_S) // rule.i_ltc_v0_s)
        age_s = gps_s - nearest(TIME_OF_DAY_STEP_S * half["t0"][0], gps_s, DAY_S)
        outside_s = max(-age_s, age_s - rule.i_ltc_v1_s)
        return (
            orbit_m + ORBIT_RATE_STEP_M_S * age_s * np.array(half["orbit_rate"]),
            clock_m + CLOCK_RATE_STEP_M_S * age_s * half["clock_rate"][0],
            0.0 if outside_s < 0 else rule.c_ltc_lsb_m + rule.c_ltc_v1_m_s * outside_s,
        )


class ServiceRegions:
    """The sets of type 27 that have been heard: the last whole one, and one that is still coming."""

    def __init__(self) -> None:
        self._whole: list[FieldValues] = []
        self._coming: dict[int, FieldValues] = {}  # by number
        self.heard_gps_s: float | None = None

    def hear(self, gps_s: float, fields: FieldValues) -> None:
        """One type 27."""
        self._coming = {number: one for number, one in self._coming.items() if one["iods"] == fields["iods"]}
        self._coming[fields["number_less_1"][0]], self.heard_gps_s = fields, gps_s
        if len(self._coming) > fields["messages_less_1"][0]:
            self._whole, self._coming = list(self._coming.values()), {}

    def factor(self, gps_s: float, lat_deg: float, lon_deg: float) -> float:
        """What multiplies UDRE at a place. A set that is not yet whole can only raise it."""
        if not self._whole or gps_s - (self.heard_gps_s or 0) > REGIONS_LIFE.approach_s:
            raise UnusableSatelliteError("no whole set of service regions is in force")
        coming = [one for one in self._coming.values() if one["iods"] != self._whole[0]["iods"]]
        return max(_factor(messages, lat_deg, lon_deg) for messages in (self._whole, coming) if messages)


def _factor(messages: list[FieldValues], lat_deg: float, lon_deg: float) -> float:
    """The highest priority decides, and among equals the lowest factor."""
    around = [(-one["priority"][0], one["inside"][0]) for one in messages if _contains(one, lat_deg, lon_deg)]
    return REGION_FACTORS[min(around)[1] if around else max(one["outside"][0] for one in messages)]


def _contains(message: FieldValues, lat_deg: float, lon_deg: float) -> bool:
    """A triangle's third corner has the latitude of the first and the longitude of the second."""
    regions = zip(*(message[name] for name in ("lat1", "lon1", "lat2", "lon2", "rectangle")), strict=True)
    for lat1, lon1, lat2, lon2, is_rectangle in list(regions)[: message["regions"][0]]:
        if lat1 != lat2 and (width_deg := float(wrap_deg(lon2 - lon1))):
            x, y = float(wrap_deg(lon_deg - lon1)) / width_deg, (lat_deg - lat1) / (lat2 - lat1)
            if 0 <= x <= 1 and 0 <= y <= (1 if is_rectangle else x):
                return True
    return False
