"""Positions and protection levels from an SBAS stream, one epoch at a time or over a log."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray
from ionocast.errors import InputError
from ionocast.formats.sbas.logs import Stamped
from ionocast.gnss.geodesy import local_frames, to_geodetic
from ionocast.gnss.observations import Observations
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import L1_HZ, SPEED_OF_LIGHT_M_S, signal_id
from ionocast.user.positioning import solve_positions
from ionocast.user.protection import Operation, protection_levels
from ionocast.user.ranges import first_frequency_ranges
from ionocast.user.sbas_receiver import SbasRanges, StreamReceiver

# RTCA DO-229: the smoothing filter, the wait for its steady state, and the step that restarts it
SMOOTHING_S, SETTLING_S, _STEP_M = 100.0, 360.0, 10.0
_OTHER_PHASES_HPL_GAIN = 6.18 / 6.0  # the ratio of its two horizontal K factors
FLIGHT_S = 0.12  # from a geostationary satellite: a log's frame is heard so long after its stamp
_LINEAR_M, _MOST_STEPS = 30.0, 4  # from so near, one step is right to millimetres


@dataclass(frozen=True, eq=False)
class SbasFixes(Columns):
    """One row for each epoch that has a solution."""

    gps_s: FloatArray
    position_m: FloatArray  # Earth-fixed, three columns
    satellites: IntArray  # how many were used
    hpl_m: FloatArray
    vpl_m: FloatArray

    def allows(self, operation: Operation) -> BoolArray:
        """Whether each fix is within the operation's limits."""
        return (self.hpl_m <= operation.horizontal_limit_m) & (self.vpl_m <= operation.vertical_limit_m)


def sbas_fix(gps_s: float, ranges: SbasRanges, near_m: FloatArray, precision_approach: bool = True) -> SbasFixes:
    """The fix of ranges that were corrected for `near_m`: one row, or none if they give no position."""
    misses_m, fix = ranges.misses_m(near_m), np.zeros(len(ranges), np.intp)
    step = protection_levels(fix, ranges.azimuth_deg, ranges.elevation_deg, ranges.sigma_m**2, misses_m, fixes=1)
    position_m = near_m + step.error_m[:, :3] @ local_frames(*to_geodetic(near_m)[:2])
    hpl_m = step.hpl_m * (1 if precision_approach else _OTHER_PHASES_HPL_GAIN)
    return SbasFixes(np.array([gps_s]), position_m, step.satellites, hpl_m, step.vpl_m)[np.isfinite(step.vpl_m)]


class CodeSmoother:
    """The carrier smoothing for which the standard's bound on multipath and noise holds."""

    def __init__(self, settling_s: float = SETTLING_S) -> None:
        self._settling_s, self._last_gps_s = settling_s, -np.inf
        self._arcs: dict[int, tuple[float, float]] = {}  # when each began, and its code less carrier

    def smooth(self, epoch: Observations) -> FloatArray:
        """The codes of one epoch and signal; NaN while a filter settles."""
        gps_s, phase_m = float(epoch.gps_s[0]), epoch.phase_cycles * SPEED_OF_LIGHT_M_S / L1_HZ
        step_s, self._last_gps_s, offsets_m = gps_s - self._last_gps_s, gps_s, (epoch.code_m - phase_m).tolist()
        arcs, self._arcs = self._arcs if 0 < step_s <= SMOOTHING_S else {}, {}
        smoothed_m = epoch.code_m.astype(float) if self._settling_s <= 0 else np.full(len(epoch), np.nan)
        for row, (sat, offset_m) in enumerate(zip(epoch.sat.tolist(), offsets_m, strict=True)):
            began_s, mean_m = arcs.get(sat, (gps_s, np.nan))
            if epoch.lost_lock[row] or not abs(offset_m - mean_m) <= _STEP_M:
                self._arcs[sat] = gps_s, offset_m
                continue
            mean_m += (offset_m - mean_m) * step_s / min(gps_s - began_s + step_s, SMOOTHING_S)
            self._arcs[sat] = began_s, mean_m
            if gps_s - began_s >= self._settling_s:
                smoothed_m[row] = phase_m[row] + mean_m
        return smoothed_m


class SbasNavigator:
    """A receiver's loop. Give its `receiver` each frame as it comes, and `fix` each epoch.

    >>> navigator = SbasNavigator()
    >>> navigator.receiver.hear(gps_s, message)
    >>> navigator.fix(epoch, orbits).vpl_m, navigator.ranges.reason

    With a `settling_s` of 0 it uses every code at once, with or without a carrier; its levels may then be too low.
    """

    def __init__(self, receiver: StreamReceiver | None = None, settling_s: float = SETTLING_S) -> None:
        self.receiver, self._smoother = receiver or StreamReceiver(), CodeSmoother(settling_s)
        self.ranges = SbasRanges.empty()  # those of the last epoch
        self._near_m: FloatArray | None = None

    def fix(self, epoch: Observations, orbits: Orbits) -> SbasFixes:
        """One row or none, from the observations of one time."""
        epoch, self.ranges = _coarse_acquisition(epoch), SbasRanges.empty()
        if not len(epoch):
            return SbasFixes.empty()
        if np.ptp(epoch.gps_s):
            raise InputError("the observations of one fix must all be of one time")
        gps_s, code_m = float(epoch.gps_s[0]), self._smoother.smooth(epoch)
        near_m, self._near_m, settled = self._near_m, None, np.isfinite(code_m)
        if near_m is None:
            rough = solve_positions(first_frequency_ranges(epoch, orbits), orbits, mask_deg=0)
            if not len(rough):
                return SbasFixes.empty()
            near_m = rough.position_m[0]
        for _ in range(_MOST_STEPS):
            self.ranges = self.receiver.correct(gps_s, epoch.sat[settled], code_m[settled], orbits.kepler, near_m)
            if not len(fix := sbas_fix(gps_s, self.ranges, near_m, self.receiver.precision_approach)):
                break
            if np.linalg.norm(fix.position_m[0] - near_m) <= _LINEAR_M:
                self._near_m = fix.position_m[0]
                return fix
            near_m = fix.position_m[0]
        return SbasFixes.empty()


def navigate(
    messages: Iterable[Stamped], observations: Observations, orbits: Orbits, navigator: SbasNavigator | None = None
) -> SbasFixes:
    """The fixes of a receiver that hears a log in time order. `orbits` must hold the GPS broadcast ephemerides.

    >>> fixes = navigate(read_sbas_log("stream.ems"), recording.observations, orbits)
    >>> fixes.allows(LPV_200).mean()
    """
    navigator, observations = navigator or SbasNavigator(), _coarse_acquisition(observations)
    if not len(observations):
        raise InputError("SBAS corrects the GPS L1 C/A code, and the observations hold none")
    if not (system_of(orbits.kepler.sat) == System.GPS).any():
        raise InputError("SBAS corrects the GPS broadcast ephemerides, and the orbits hold none: add a navigation file")
    epochs_s, firsts = np.unique(observations.gps_s, return_index=True)
    frames, fixes = iter(messages), []
    frame = next(frames, None)
    for gps_s, first, after in zip(epochs_s, firsts, [*firsts[1:], len(observations)], strict=True):
        while frame and frame[0] + FLIGHT_S <= gps_s:
            navigator.receiver.hear(*frame)
            frame = next(frames, None)
        fixes.append(navigator.fix(observations[first:after], orbits))
    return SbasFixes.concatenate(fixes)


def _coarse_acquisition(observations: Observations) -> Observations:
    is_own = (system_of(observations.sat) == System.GPS) & (observations.signal == signal_id("1C"))
    return observations[is_own & (observations.code_m > 0)]
