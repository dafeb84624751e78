"""What a reference station beside a user would observe, if it had no noise and a perfect clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.formats.rtcm.msm4 import SignalPairs, msm4_frames
from ionocast.formats.rtcm.tables import write_fields
from ionocast.gnss.geodesy import directions_deg, local_frames, to_geodetic
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.sightlines import RaisedSightlines
from ionocast.gnss.signals import DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, frequency_hz
from ionocast.gnss.tides import tide_m
from ionocast.gnss.troposphere import mops_mapping, mops_zenith_m
from ionocast.model.kalman import find_keys
from ionocast.model.slant import SlantGrid
from ionocast.satellites.broadcast import FIRST_SIGNALS, states_m
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.user.interpolation import Outcome, at_pierce_points

MASK_DEG = 5.0
HEIGHTS_M = -1000, 15_000  # of a station, above the ellipsoid
FEWEST_SATELLITES = 4  # with fewer there is no fix, so nothing is sent
MOVE_M, CLIMB_M = 2000.0, 100.0  # how far a rover may go before its station follows
RENEW_S = 10  # between two evaluations of the ionosphere for one station; its obliquity follows at every epoch
_MOST_RENEWALS = 130  # in one epoch, so that a crowd that arrives together does not hold up the others
_STALE_S = 30
_SLEW_S = 30.0  # a step of the corrections reaches the phase with this time constant
_FLIGHTS_S = 0.0625, 0.125  # exact in binary, which a time since 1980 otherwise is not to the millimetre
_SLOTS = 100 * (max(FIRST_SIGNALS) + 1)
_STATION_IDS = 4095


class VirtualStation:
    """One user's station. It keeps what makes its phase continuous."""

    def __init__(self, place_m: FloatArray, *, has_phase: bool = True, station_id: int = 1) -> None:
        self.place_m, self.has_phase, self.station_id = place_m.round(4), has_phase, station_id
        self.geodetic = np.array(to_geodetic(self.place_m))
        axes = dict(zip(("DF025", "DF026", "DF027"), self.place_m, strict=True))
        # DF141 says that the station is not a physical one
        self.description = write_fields(1005, axes | {"DF003": station_id, "DF022": 1, "DF024": 1, "DF141": 1})
        self.renewed_gps_s = self.sent_gps_s = -math.inf
        # By satellite: TEC over obliquity for the code and for the phase, and since when the phase has been sent
        self.memory = np.full((3, _SLOTS), np.nan)

    def following(self, place_m: FloatArray) -> "VirtualStation":
        """Itself while a rover is near, else a station at the rover, whose new number restarts the rover's filter."""
        height_m = to_geodetic(place_m)[2]
        if np.linalg.norm(place_m - self.place_m) <= MOVE_M and abs(height_m - self.geodetic[2]) <= CLIMB_M:
            return self
        return VirtualStation(place_m, has_phase=self.has_phase, station_id=self.station_id % _STATION_IDS + 1)


@dataclass(frozen=True, eq=False)
class _Sky:
    """The usable satellites at one epoch, corrected. States are X, Y, Z and minus the clock."""

    sat: IntArray
    state_m: FloatArray  # at the shorter flight time
    rate_m_s: FloatArray

    @classmethod
    def of(cls, corrections: SatelliteCorrections, gps_s: float) -> "_Sky":
        usable = corrections.table.usable
        later_m, earlier_m = (states_m(corrections.ephemerides[usable], gps_s - flight_s) for flight_s in _FLIGHTS_S)
        rate_m_s = (later_m - earlier_m) / (_FLIGHTS_S[1] - _FLIGHTS_S[0])
        return cls(
            corrections.table.sat[usable].astype(np.int64), later_m + corrections.table.error_m[usable], rate_m_s
        )


class VirtualObserver:
    """Makes the epochs of any number of stations, in time order.

    >>> observer, station = VirtualObserver(), VirtualStation(to_cartesian_m(-22.7, -45.0, 620))
    >>> (rtcm,) = observer.messages([station], corrections, slant_grid, gps_s)
    """

    def __init__(self) -> None:
        self._corrections: SatelliteCorrections | None = None
        self._gps_s, self._lag_m = -math.inf, np.zeros((_SLOTS, 4))  # of the phase behind the code, by satellite

    def messages(
        self, stations: Sequence[VirtualStation], corrections: SatelliteCorrections, grid: SlantGrid, gps_s: float
    ) -> list[bytes]:
        """Each station's message 1005 and its MSM4, or nothing where there is no service."""
        ids = np.array([station.station_id for station in stations])
        frames = msm4_frames(self.observe(stations, corrections, grid, gps_s), ids, gps_s)
        return [own and station.description + own for station, own in zip(stations, frames, strict=True)]

    def observe(
        self, stations: Sequence[VirtualStation], corrections: SatelliteCorrections, grid: SlantGrid, gps_s: float
    ) -> SignalPairs:
        """The satellites that have a bound, both for their orbit and clock and for the ionosphere."""
        sky = self._sky(corrections, gps_s)
        place_m, geodetic = np.array([one.place_m for one in stations]), np.array([one.geodetic for one in stations]).T
        azimuth_deg, elevation_deg = directions_deg(
            local_frames(*geodetic[:2])[:, None], sky.state_m[:, :3] - place_m[:, None]
        )
        station, column = np.nonzero((elevation_deg >= MASK_DEG) & corrections.is_in_force(gps_s))
        lat_deg, lon_deg, height_m = geodetic[:, station]
        lines = RaisedSightlines(
            lat_deg, lon_deg, azimuth_deg[station, column], elevation_deg[station, column], height_m
        )
        obliquity = lines.obliquity()
        kept = at_pierce_points(grid, gps_s, *lines.pierce_deg(), obliquity, slant=True)[0] == Outcome.OK
        vertical_tecu, phase_tecu, locked_gps_s = _ionosphere(
            stations, station, sky.sat[column], kept, lines, grid, gps_s
        )
        kept = np.isfinite(vertical_tecu)
        station, column, elevation_deg = station[kept], column[kept], lines.elevation_deg[kept]

        antenna_m, state_m = (place_m + tide_m(place_m, gps_s))[station], sky.state_m[column]
        flight_s = flight_range_m(state_m[:, :3], antenna_m) / SPEED_OF_LIGHT_M_S
        state_m -= sky.rate_m_s[column] * (flight_s - _FLIGHTS_S[0])[:, None]
        zenith_m = mops_zenith_m(geodetic[0], geodetic[2], gps_s) + corrections.weather.excess_m(place_m)
        code_m, phase_m = (
            (flight_range_m(one[:, :3], antenna_m) + one[:, 3] + zenith_m[station] * mops_mapping(elevation_deg))[
                :, None
            ]
            for one in (state_m, state_m + self._lag_m[sky.sat[column]])
        )
        signal, bias_m, m_per_tecu = (one[column] for one in _signals(corrections, sky.sat))
        has_phase = np.array([one.has_phase for one in stations])[station, None]
        return SignalPairs(
            station=station,
            sat=sky.sat[column],
            signal=signal,
            code_m=code_m + m_per_tecu * (obliquity * vertical_tecu)[kept, None] + bias_m,
            phase_m=np.where(has_phase, phase_m - m_per_tecu * (obliquity * phase_tecu)[kept, None], np.nan),
            lock_s=gps_s - locked_gps_s[kept],
            strength_dbhz=36 + 14 * np.sin(np.radians(elevation_deg)),  # receivers pass over a station's weak signals
        )

    def _sky(self, corrections: SatelliteCorrections, gps_s: float) -> _Sky:
        sky, before, elapsed_s = _Sky.of(corrections, gps_s), self._corrections, gps_s - self._gps_s
        if before is None or not 0 < elapsed_s <= 2 * _STALE_S:
            self._lag_m[:] = 0
        elif before is not corrections:
            old = _Sky.of(before, gps_s)
            both, new_rows, old_rows = np.intersect1d(sky.sat, old.sat, return_indices=True)
            self._lag_m[both] += old.state_m[old_rows] - sky.state_m[new_rows]
        self._lag_m *= math.exp(-abs(elapsed_s) / _SLEW_S)
        self._corrections, self._gps_s = corrections, gps_s
        return sky


def _signals(corrections: SatelliteCorrections, sat: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """Two columns each: the signals, their code biases and their delays for a TECU. NaN for an unknown second."""
    second, first = (
        corrections.second,
        np.array([FIRST_SIGNALS[System(one)][0] for one in system_of(sat).tolist()], int),
    )
    row = find_keys(second.sat, sat)
    signal = np.column_stack([first, np.append(second.signal, 0)[row]])
    bias_m = np.column_stack([np.zeros(len(sat)), np.append(second.bias_m, np.nan)[row]])
    carrier_hz = frequency_hz(sat[:, None], signal, np.zeros_like(signal))
    return signal, bias_m, DELAY_M_HZ2_PER_TECU / carrier_hz**2


def _ionosphere(
    stations: Sequence[VirtualStation],
    station: IntArray,
    sat: IntArray,
    bounded: BoolArray,
    lines: RaisedSightlines,
    grid: SlantGrid,
    gps_s: float,
) -> FloatArray:
    """The rows of the stations' memory for each line, renewed; NaN for a line that is not to be sent."""
    age_s, silence_s = gps_s - np.array([(one.renewed_gps_s, one.sent_gps_s) for one in stations]).T
    due = np.flatnonzero(~((age_s >= 0) & (age_s < RENEW_S)))
    # The oldest first. A newcomer goes before those that can still wait, and never takes the service from one
    waited_s = np.where(age_s[due] <= _STALE_S, age_s[due], 2 * RENEW_S)
    due = due[np.argsort(-waited_s, kind="stable")[:_MOST_RENEWALS]]
    age_s[due] = 0
    code_tecu, phase_tecu, locked_gps_s = np.array([one.memory for one in stations])[station, :, sat].T
    if (rows := bounded & np.isin(station, due)).any():
        code_tecu[rows] = grid.model.stec_tecu(lines[rows], gps_s) / lines[rows].obliquity()
    is_sent = bounded & np.isfinite(code_tecu) & (abs(age_s) <= _STALE_S)[station]
    is_sent &= np.bincount(station, is_sent, len(stations))[station] >= FEWEST_SATELLITES
    goes_on = np.isfinite(phase_tecu) & ((silence_s > 0) & (silence_s <= 2 * _STALE_S))[station]
    lag_tecu = (phase_tecu - code_tecu) * np.exp(-abs(silence_s) / _SLEW_S)[station]
    renewed = code_tecu, code_tecu + np.where(goes_on, lag_tecu, 0), np.where(goes_on, locked_gps_s, gps_s)
    rows_of_memory = np.where(is_sent, renewed, np.nan)
    memory = np.full((len(stations), 3, _SLOTS), np.nan)
    memory[station, :, sat] = rows_of_memory.T
    for one, own, own_age_s in zip(stations, memory, age_s.tolist(), strict=True):
        one.memory, one.sent_gps_s, one.renewed_gps_s = own, gps_s, gps_s - own_age_s
    return rows_of_memory
