"""Keeping each station's survey in step with the roster and the surveyed markers."""

import numpy as np

from ionocast.arrays import FloatArray, is_among
from ionocast.gnss.geodesy import local_frames, to_geodetic
from ionocast.gnss.markers import Markers
from ionocast.gnss.troposphere import mops_mapping
from ionocast.network.roster import Member
from ionocast.pipeline.state import PipelineState
from ionocast.products import Event
from ionocast.satellites.corrections import BROADCAST_FRAME, SatelliteCorrections
from ionocast.satellites.links import LinkRanges
from ionocast.satellites.solution import CODE_BIAS_SIGMA_M, Solution
from ionocast.satellites.survey import MarkerState, StationSurvey, antenna_offset_m
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Status

_MOVED_M = 20.0  # a stated position that changes by less has only been worked out anew
_BROADCAST_SIGMA_M, _ZENITH_SIGMA_M = 1.5, 0.1
_REPORTED_SIGMA_M = 0.5  # a station with no marker is reported once its own survey is this good


class Surveyor:
    """Places are of the antennas' phase centres, by station number."""

    def __init__(self, state: PipelineState, frame_name: str) -> None:
        self.markers = Markers()
        self._state, self._survey, self._frame_name = state, state.satellites.network.survey, frame_name

    @property
    def _members(self) -> list[Member]:
        return [member for member in self._state.roster.numbered if member.position_m]

    def enrol(self, gps_s: float) -> FloatArray:
        """Begin to survey the stations that are new or have moved. Returns where the markers put the antennas."""
        own, members = self._state.satellites, self._members
        for member in members:
            stated = np.array([*member.position_m, *member.antenna_enu_m])
            before = own.stated.get(member.name)
            if before is not None and before.tolist() == [member.number, *stated.tolist()]:
                continue  # as at nearly every epoch
            is_same = before is not None and before[0] == member.number and np.allclose(before[4:], stated[3:])
            if before is None or not is_same or np.linalg.norm(before[1:4] - stated[:3]) > _MOVED_M:
                own.stated[member.name] = np.append(member.number, stated)
                self._survey.begin(member.number, stated[:3])
                own.network.forget_station(member.number)
        marker_m = np.full_like(self._survey.place_m, np.nan)
        if members and len(self.markers):
            surveyed_m = np.array([self.markers.position_m(member.name, gps_s) for member in members])
            antenna_enu_m = np.array([member.antenna_enu_m for member in members])
            marker_m[[member.number for member in members]] = surveyed_m + antenna_offset_m(surveyed_m, antenna_enu_m)
        self._survey.judge(marker_m, own.network.core)
        return marker_m

    def frame(self, marker_m: FloatArray) -> str:
        """The frame of the corrected orbits, and so of a user's position."""
        core = self._state.satellites.network.core
        if np.isnan(self._survey.sound(marker_m)[core]).all():
            return BROADCAST_FRAME
        return self._frame_name or "that of the surveyed markers"

    def follow(self, codes: LinkRanges, product: SatelliteCorrections, solution: Solution | None) -> None:
        """Take the core's places from the solution, and move the others by their corrected code."""
        survey = self._survey
        is_due = ~survey.is_known[codes.station] | (product.gps_s % UPDATE_INTERVAL_S == 0)
        is_own = ~is_among(codes.station, solution.station if solution else [])
        codes = codes[is_due & is_own & np.isfinite(codes.code_m)]
        codes = codes[~is_among(codes.sat, product.table.sat[product.table.status == Status.DO_NOT_USE])]
        if len(codes):
            error_m, sigma_m = product.table.range_errors_m(codes.sat, codes.direction)
            variance_m2 = codes.code_variance_m2 + np.nan_to_num(sigma_m, nan=_BROADCAST_SIGMA_M) ** 2
            variance_m2 += ~codes.is_first_signal * CODE_BIAS_SIGMA_M**2
            variance_m2 += (_ZENITH_SIGMA_M * mops_mapping(codes.elevation_deg)) ** 2
            survey.follow(codes, codes.code_m - np.nan_to_num(error_m), variance_m2)
        if solution:
            survey.place_m[solution.station], survey.place_m2[solution.station] = solution.place_m, solution.place_m2

    def surveys(self, gps_s: float) -> tuple[list[StationSurvey], list[Event]]:
        """Each station that has been placed, and what has changed since the last call."""
        own, survey, surveys, events = self._state.satellites, self._survey, [], []
        sigma_m, is_placed = survey.sigma_m, np.flatnonzero(survey.is_placed).tolist()
        members = [member for member in self._members if member.number in is_placed]
        if not members:
            return [], []
        place_m = survey.place_m[[member.number for member in members]]
        height_m = antenna_offset_m(place_m, np.array([member.antenna_enu_m for member in members]))
        frames = local_frames(*to_geodetic(place_m)[:2])
        for member, own_m, frame in zip(members, place_m - height_m, frames, strict=True):
            marker_m = self.markers.position_m(member.name, gps_s)
            state = MarkerState.DISAGREES if survey.disagrees[member.number] else MarkerState.AGREES
            offset_m = frame @ (own_m - marker_m)
            if np.isnan(marker_m[0]):
                state, offset_m = MarkerState.MISSING, frame @ (own_m - member.position_m)
                offset_m += np.multiply(member.antenna_enu_m, member.is_antenna)
            one = StationSurvey(
                member.name, state, tuple(own_m.tolist()), float(sigma_m[member.number]), tuple(offset_m.tolist())
            )
            surveys.append(one)
            is_settled = state != MarkerState.MISSING or one.sigma_m < _REPORTED_SIGMA_M
            if is_settled and own.reported.get(member.name, MarkerState.AGREES) != state:
                own.reported[member.name] = state
                events.append(Event(gps_s, f"marker_{state}", member.name, str(one)))
        return surveys, events
