"""What is wrong with simulated measurements: the usual errors, and faults over a span of time."""

import math
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, FloatArray
from ionocast.simulation.chance import Keys, keys, normal_pair, uniform_pair, wandering_pair

_MULTIPATH = ((120.0, 0.95), (1500.0, 0.3))  # seconds between independent values, and share of the amplitude
_PHASE_MULTIPATH_SHARE = 0.005
_LARGEST_SLIP_CYCLES = 12


@dataclass(frozen=True)
class Errors:
    """Standard deviations. Noise and multipath are those at the zenith; at 10 degrees they are 3 times as large."""

    code_noise_m: float = 0.12
    phase_noise_m: float = 0.0006
    multipath_m: float = 0.15
    receiver_clock_s: float = 2e-5
    receiver_bias_ns: float = 6.0  # for each station and system
    channel_bias_ns: float = 0.5  # more, for each station and GLONASS satellite
    satellite_bias_ns: float = 4.0  # where no group delay is broadcast; a quarter of it beside one that is
    slip_interval_s: float = 6 * 3600.0  # each station and satellite slips once in this time
    flagged_share: float = 0.5  # of the slips
    orbit_m: float = 0.0  # of the broadcast orbit, along each axis
    satellite_clock_m: float = 0.0  # of the broadcast clock
    has_tides: bool = False  # the solid Earth's tide moves the sites


NO_ERRORS = Errors(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, math.inf)
BROADCAST_ERRORS = Errors(orbit_m=0.7, satellite_clock_m=0.6, has_tides=True)


@dataclass(frozen=True)
class WrongPosition:
    """The antenna is east, north and up of the position that the station states."""

    station: str
    offset_enu_m: tuple[float, float, float]
    start_gps_s: float = 0.0
    end_gps_s: float = math.inf


@dataclass(frozen=True)
class ReceiverBiasJump:
    """The station's code bias (first code less second) is larger for all systems, as after a firmware change."""

    station: str
    jump_ns: float
    start_gps_s: float = 0.0
    end_gps_s: float = math.inf


@dataclass(frozen=True)
class HeavyMultipath:
    """The station's multipath is so many times the usual."""

    station: str
    factor: float
    start_gps_s: float = 0.0
    end_gps_s: float = math.inf


@dataclass(frozen=True)
class SatelliteBiasStep:
    """The satellite's code bias (first code less second) is larger."""

    sat: int
    step_ns: float
    start_gps_s: float = 0.0
    end_gps_s: float = math.inf


@dataclass(frozen=True)
class SatelliteClockFault:
    """The satellite's clock runs ahead of its broadcast, which shortens every range to it."""

    sat: int
    step_m: float = 0.0
    ramp_m_s: float = 0.0
    start_gps_s: float = 0.0
    end_gps_s: float = math.inf


@dataclass(frozen=True)
class SatelliteOrbitFault:
    """The satellite is away from its broadcast orbit, Earth-fixed. With a velocity it is an unannounced manoeuvre."""

    sat: int
    offset_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    velocity_m_s: tuple[float, float, float] = (0.0, 0.0, 0.0)
    start_gps_s: float = 0.0
    end_gps_s: float = math.inf


Fault = (
    WrongPosition | ReceiverBiasJump | HeavyMultipath | SatelliteBiasStep | SatelliteClockFault | SatelliteOrbitFault
)


def in_force(fault: Fault, gps_s: FloatArray) -> BoolArray:
    """Whether the fault is there at each time."""
    return (gps_s >= fault.start_gps_s) & (gps_s < fault.end_gps_s)


def scatter_m(
    errors: Errors, link: Keys, gps_s: FloatArray, elevation_deg: FloatArray, multipath_factor: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Noise and multipath of code and of phase, with a row for each signal. `link` keys a station and satellite."""
    growth = 1 + 3.9 * np.exp(-elevation_deg / 15)
    multipath = sum(
        share * wandering_pair(keys(link + np.uint64(step_s)), gps_s / step_s) for step_s, share in _MULTIPATH
    )
    multipath_m = errors.multipath_m * multipath_factor * multipath
    moment = keys(link + np.rint(gps_s * 1000).astype(np.uint64))
    code_m = errors.code_noise_m * normal_pair(moment) + multipath_m
    phase_m = errors.phase_noise_m * normal_pair(keys(moment)) + _PHASE_MULTIPATH_SHARE * multipath_m
    return growth * code_m, growth * phase_m


def ambiguities(errors: Errors, link: Keys, gps_s: FloatArray, interval_s: float) -> tuple[FloatArray, BoolArray]:
    """Whole cycles on each signal's phase, and whether the receiver flags a slip since the previous epoch."""
    if math.isinf(errors.slip_interval_s):
        return np.zeros((2, len(link))), np.zeros(len(link), bool)
    run, previous_run = (_slips_so_far(errors, link, time_s) for time_s in (gps_s, gps_s - interval_s))
    key = keys(link, run)
    cycles = np.floor(_LARGEST_SLIP_CYCLES / 2 * uniform_pair(key)) * [[1], [2]]
    cycles[1] += run % 2  # so that no slip is zero on both signals
    return cycles, (run != previous_run) & (uniform_pair(keys(key))[0] < errors.flagged_share)


def _slips_so_far(errors: Errors, link: Keys, gps_s: FloatArray) -> Keys:
    spans = gps_s / errors.slip_interval_s
    whole = np.floor(spans).astype(np.uint64)
    return np.asarray(whole + (spans - whole >= uniform_pair(keys(~link + whole))[0]))
