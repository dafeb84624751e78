"""A made-up GPS, GLONASS, Galileo and BeiDou, as broadcast ephemerides for any time.

Each satellite follows one smooth orbit for ever, and its records are that orbit restated, so a handover is no jump.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.gnss.ephemerides import GlonassEphemerides, KeplerEphemerides
from ionocast.gnss.geodesy import EARTH_ROTATION_RAD_S
from ionocast.gnss.klobuchar import Klobuchar
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System
from ionocast.gnss.time import BEIDOU_LAG_S, DAY_S, WEEK_S, leap_seconds
from ionocast.simulation.chance import keys, uniform_pair

_SLOT_S = 7200
_GLONASS_TIMES_S = np.arange(900, _SLOT_S, 1800)  # into a slot, in UTC
_MARGIN_S = 60
_CLOCK_S, _CLOCK_SWING_RAD_S = 3e-4, 2 * np.pi / (3650 * DAY_S)
_J2_M2 = 1.0826257e-3 * 6_378_136.0**2
# A moderate day, in whole steps of the broadcast fields
_KLOBUCHAR = Klobuchar((15 * 2**-30, 2**-27, -(2**-24), 0.0), (54 * 2.0**11, 0.0, -3 * 2.0**16, 2.0**16))


@dataclass(frozen=True)
class _Walker:
    """Evenly spaced satellites in evenly spaced planes."""

    system: System
    numbers: tuple[int, ...]
    planes: int
    radius_m: float
    inclination_deg: float
    largest_eccentricity: float
    gm_m3_s2: float
    spin_rad_s: float  # the Earth's, as the system's ICD has it

    def layout(self, times: int) -> tuple[IntArray, FloatArray, FloatArray]:
        """Satellite, node and argument of latitude in 1980, each repeated for so many records."""
        count = len(self.numbers)
        plane, place = np.divmod(np.arange(count), count // self.planes)
        node = 2 * np.pi * plane / self.planes + self.system
        argument = 2 * np.pi * (place * self.planes + plane) / count
        return (
            (100 * self.system + np.array(self.numbers, np.int16)).repeat(times),
            node.repeat(times),
            argument.repeat(times),
        )

    @property
    def motion_rad_s(self) -> float:
        return math.sqrt(self.gm_m3_s2 / self.radius_m**3)

    @property
    def node_rad_s(self) -> float:
        return -1.5 * _J2_M2 / self.radius_m**2 * math.cos(math.radians(self.inclination_deg)) * self.motion_rad_s


_KEPLER = (
    _Walker(System.GPS, (*range(1, 31),), 6, 26_559_700.0, 55.0, 0.015, 3.986005e14, EARTH_ROTATION_RAD_S),
    _Walker(System.GALILEO, (*range(1, 25),), 3, 29_599_800.0, 56.0, 0.0005, 3.986004418e14, EARTH_ROTATION_RAD_S),
    _Walker(System.BEIDOU, (*range(19, 38), *range(41, 46)), 3, 27_906_100.0, 55.0, 0.001, 3.986004418e14, 7.292115e-5),
)
_GLONASS = _Walker(System.GLONASS, (*range(1, 25),), 3, 25_508_000.0, 64.8, 0.0, 3.9860044e14, 7.292115e-5)
_CHANNELS = np.tile([[1, -4, 5, 6], [-2, -7, 0, -1], [4, -3, 3, 2]], 2).ravel()  # opposite satellites share one


def nominal_orbits(start_gps_s: float, end_gps_s: float) -> Orbits:
    """Records that cover a span: one every two hours, and every half hour for GLONASS."""
    return _orbits(math.floor((start_gps_s - _MARGIN_S) / _SLOT_S), math.floor((end_gps_s + _MARGIN_S) / _SLOT_S))


@functools.lru_cache(maxsize=4)
def _orbits(first_slot: int, last_slot: int) -> Orbits:
    slots_s = _SLOT_S * np.arange(first_slot, last_slot + 1.0)
    kepler = KeplerEphemerides.concatenate([_kepler(walker, slots_s) for walker in _KEPLER])
    return Orbits(kepler=kepler, glonass=_glonass(slots_s), klobuchar=_KLOBUCHAR)


def _clocks(sat: IntArray, gps_s: FloatArray) -> tuple[FloatArray, FloatArray]:
    angle = 2 * np.pi * uniform_pair(keys("clock", sat))[0] + _CLOCK_SWING_RAD_S * gps_s
    return _CLOCK_S * np.sin(angle), _CLOCK_S * _CLOCK_SWING_RAD_S * np.cos(angle)


def _wrapped(angle: FloatArray) -> FloatArray:
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)


def _kepler(walker: _Walker, slots_s: FloatArray) -> KeplerEphemerides:
    sat, node, argument = walker.layout(len(slots_s))
    own_s = np.tile(slots_s, len(walker.numbers))
    toe_s, zero = own_s + BEIDOU_LAG_S * (walker.system == System.BEIDOU), np.zeros(len(sat))
    (shape, perigee), (delay, _) = uniform_pair(keys("orbit", sat)), uniform_pair(keys("delay", sat))
    clock_s, clock_rate = _clocks(sat, toe_s)
    return KeplerEphemerides(
        sat=sat,
        toe_gps_s=toe_s,
        sent_gps_s=toe_s - _MARGIN_S,
        healthy=np.ones(len(sat), bool),
        iode=(own_s // _SLOT_S % 240).astype(np.int64),
        toc_gps_s=toe_s,
        af0=clock_s,
        af1=clock_rate,
        tgd_s=(2 * np.floor(20 * delay) - 19) * 2.0**-31,  # odd steps of the broadcast field, so never zero
        sqrt_a=zero + math.sqrt(walker.radius_m),
        e=walker.largest_eccentricity * (0.1 + 0.9 * shape),
        m0=_wrapped(argument - 2 * np.pi * perigee + walker.motion_rad_s * toe_s),
        omega=_wrapped(2 * np.pi * perigee),
        omega0=_wrapped(node + walker.node_rad_s * toe_s - walker.spin_rad_s * (own_s - own_s % WEEK_S)),
        omega_dot=zero + walker.node_rad_s,
        i0=zero + math.radians(walker.inclination_deg),
        **dict.fromkeys(("af2", "delta_n", "idot", "cuc", "cus", "crc", "crs", "cic", "cis"), zero),
    )


def _glonass(slots_s: FloatArray) -> GlonassEphemerides:
    times_s = np.array([utc_s + leap_seconds(float(utc_s)) for utc_s in (slots_s[:, None] + _GLONASS_TIMES_S).ravel()])
    sat, node, argument = _GLONASS.layout(len(times_s))
    toe_s = np.tile(times_s, len(_GLONASS.numbers))
    before_m, position_m, after_m = (_glonass_position_m(node, argument, toe_s, step_s) for step_s in (-0.05, 0, 0.05))
    clock_s, clock_rate = _clocks(sat, toe_s)
    return GlonassEphemerides(
        sat=sat,
        toe_gps_s=toe_s,
        sent_gps_s=toe_s - GlonassEphemerides.LEAD_S - _MARGIN_S,
        healthy=np.ones(len(sat), bool),
        channel=_CHANNELS[sat % 100 - 1],
        clock_s=clock_s,
        clock_rate=clock_rate,
        position_m=position_m,
        velocity_m_s=(after_m - before_m) / 0.1,
        lunisolar_m_s2=np.zeros_like(position_m),
    )


def _glonass_position_m(node: FloatArray, argument: FloatArray, gps_s: FloatArray, later_s: float) -> FloatArray:
    """A circular orbit with the first-order effects of the flattening that receivers integrate (Brouwer, 1959)."""
    tilt = math.radians(_GLONASS.inclination_deg)
    k, cosine, sine = _J2_M2 / 2 / _GLONASS.radius_m**2, math.cos(tilt), math.sin(tilt)
    argument_rad_s = _GLONASS.motion_rad_s * (1 + 3 * k * (4 * cosine**2 - 1))
    node_rad_s = _GLONASS.node_rad_s - _GLONASS.spin_rad_s
    u = _wrapped(argument + argument_rad_s * gps_s) + argument_rad_s * later_s
    node = _wrapped(node + node_rad_s * gps_s) + node_rad_s * later_s + 1.5 * k * cosine * np.sin(2 * u)
    radius_m = _GLONASS.radius_m * (1 - 1.5 * k * (3 * cosine**2 - 1) + 0.5 * k * sine**2 * np.cos(2 * u))
    inclination = tilt + 1.5 * k * cosine * sine * np.cos(2 * u)
    u = u - 0.25 * k * (7 * cosine**2 - 1) * np.sin(2 * u)
    level = (np.cos(u) + 1j * np.sin(u) * np.cos(inclination)) * np.exp(1j * node)
    return np.asarray(radius_m[:, None] * np.stack([level.real, level.imag, np.sin(u) * np.sin(inclination)], -1))
