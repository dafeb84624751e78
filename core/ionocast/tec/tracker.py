"""One station's observations in, levelled slant TEC out."""

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray, compiled
from ionocast.gnss.geodesy import is_on_ground, look_angles_deg
from ionocast.gnss.observations import Observations, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import SATELLITE_SLOTS, system_of
from ionocast.gnss.signals import DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S, frequency_hz, pair_id
from ionocast.gnss.time import to_iso
from ionocast.tec import sky
from ionocast.tec.levelling import level, level_so_far
from ionocast.tec.memory import TrackerState
from ionocast.tec.pairs import choose_pairs
from ionocast.tec.range_steps import RangeSteps
from ionocast.tec.rays import EPOCH_S, Rays, StationRays
from ionocast.tec.slips import DROPPED, combine, cut_arcs

__all__ = ["LOWEST_ELEVATION_DEG", "TAG_TOLERANCE_S", "VIRTUAL_PROBLEM", "TecTracker", "TrackerState"]

LOWEST_ELEVATION_DEG = 5.0
TAG_TOLERANCE_S = 0.09  # receivers that do not steer their clock tag epochs at x.001 or x.991 s
VIRTUAL_PROBLEM = "it is a non-physical (virtual) station, which only repeats another network's model"
_NO_RAYS = Rays.empty()
_CLOCK_RESET_S = 120.0
_INTERIM_S = 3.0  # a satellite's sample no older than this stands for the present
_INTERIM_STEP_TECU = 1.0  # less than the room between an alert and the smallest bound, so no alert comes too late


class TecTracker:
    """Causal: a ray depends only on what came before it, however the observations are cut into batches."""

    def __init__(self, station: Station, state: TrackerState | None = None) -> None:
        self.station = station
        self.state = state or TrackerState()
        self._told = np.zeros((2, SATELLITE_SLOTS))  # the time and phase of each satellite's last interim ray
        self._channels = np.zeros(SATELLITE_SLOTS, np.int8)
        self._steps = RangeSteps()

    def track(self, observations: Observations, orbits: Orbits) -> StationRays:
        """The rays of the next whole epochs. Epochs that were tracked before are passed over."""
        observations = self._new_epochs(observations)
        rays, slips, problem = _NO_RAYS, 0, ""
        if len(observations):
            rays, slips, problem = self._rays(observations, orbits)
        return StationRays(self.station, rays, max(self.state.last_s, self.state.last_epoch_s), slips, problem)

    def interim(self, orbits: Orbits) -> StationRays | None:
        """The newest sample of every satellite, if its TEC or range moved since the last epoch or the last such batch.

        These rays are for the monitor alone. While nothing moves there is nothing new to check, and nothing is sent.
        """
        state, position_m = self.state, self.station.position_m
        # One sample alone, the first of an arc, may be wild
        slots = np.flatnonzero(
            (state.satellites["last_s"] > state.last_s - _INTERIM_S) & (state.satellites["samples"] > 1)
        )
        own, sat = state.satellites.take(slots), state.sats[slots]
        told_s, told_tecu = self._told[:, sat]
        told_tecu = np.where(told_s > own["level_s"], told_tecu, own["level_phase_tecu"])
        is_new = own["arc"] > np.maximum(told_s, own["level_s"])
        if position_m is None or self.station.is_virtual:
            return None
        has_stepped = self._steps.has_news(sat, position_m, orbits.kepler, state.last_epoch_s)
        if not (has_stepped or (is_new | (abs(own["phase_tecu"] - told_tecu) > _INTERIM_STEP_TECU)).any()):
            return None
        tag_s, code_m, phase_m = self._steps.newest(sat)
        self._told[:, sat] = own["last_s"], own["phase_tecu"]
        gps_s = np.full(len(sat), state.last_s)
        satellites_m = sky.positions_m(orbits, sat, gps_s)
        azimuth_deg, elevation_deg = look_angles_deg(position_m, satellites_m)
        peers = state.systems[system_of(sat)]
        arc = np.maximum(own["arc"], np.where(peers["relevel_s"] <= own["level_s"], peers["relevel_s"], 0)).astype(int)
        level_tecu, variance_tecu2, roti_tecu_min, code_noise_tecu = level_so_far(arc, elevation_deg, own, peers)
        rays = Rays(
            gps_s=gps_s,
            sat=sat,
            pair=own["pair"].astype(np.int32),
            channel=self._channels[sat],
            arc=arc,
            azimuth_deg=azimuth_deg.astype(np.float32),
            elevation_deg=elevation_deg.astype(np.float32),
            stec_tecu=own["phase_tecu"] + level_tecu,
            level_tecu=level_tecu,
            level_variance_tecu2=variance_tecu2.astype(np.float32),
            roti_tecu_min=roti_tecu_min.astype(np.float32),
            code_m=np.where(tag_s == own["last_s"], code_m, np.nan),
            tag_offset_s=(own["last_s"] - gps_s).astype(np.float32),
            range_m=np.linalg.norm(satellites_m - position_m, axis=1),
            code_noise_tecu=code_noise_tecu.astype(np.float32),
            phase_m=phase_m,
        )[elevation_deg >= LOWEST_ELEVATION_DEG]
        return StationRays(self.station, rays, state.last_s) if len(rays) else None

    def _new_epochs(self, observations: Observations) -> Observations:
        if len(observations) and observations.gps_s[-1] < self.state.last_s - _CLOCK_RESET_S:
            self._told[:] = 0
            self.state = TrackerState()  # a clock that ran ahead was set right; waiting for it could take years
        if len(observations) and observations.gps_s[0] <= self.state.last_s:
            return observations[observations.gps_s > self.state.last_s]
        return observations

    def _rays(self, observed: Observations, orbits: Orbits) -> tuple[Rays, int, str]:
        state = self.state
        tags_s, intervals_s, epochs_s = self._thin(observed.gps_s)
        if problem := self._position_problem():
            return _NO_RAYS, 0, problem
        rows, channel, carrier_hz = self._usable_rows(observed, orbits)
        slot = state.rows_of(observed.sat[rows])
        memory = state.satellites, state.systems
        both = np.array(choose_pairs(observed.gps_s[rows], observed.sat[rows], observed.signal[rows], slot, *memory))
        if not both.size:
            return _NO_RAYS, 0, "no satellite has code and phase on two frequencies"
        slot, both = slot[both[0]], rows[both]
        first = both[0]
        self._channels[observed.sat[first]] = channel[first]
        pair = pair_id(*observed.signal[both].astype(np.int32))
        samples = combine(observed.code_m[both], observed.phase_cycles[both], carrier_hz[both])
        gps_s = observed.gps_s[first]
        tag = np.searchsorted(tags_s, gps_s)
        arc, slips = cut_arcs(gps_s, intervals_s[tag], slot, pair, observed.lost_lock[both].any(0), samples, memory[0])

        phase_m = observed.phase_cycles[first] * (SPEED_OF_LIGHT_M_S / carrier_hz[first])
        recent = np.flatnonzero((arc != DROPPED) & (gps_s >= gps_s[-1] - EPOCH_S))
        delay_m = DELAY_M_HZ2_PER_TECU * samples.phase_tecu[recent] / carrier_hz[first[recent]] ** 2
        columns = np.array([arc[recent], gps_s[recent], observed.code_m[first[recent]], phase_m[recent], delay_m])
        self._steps.note(observed.sat[first[recent]], columns, epochs_s[tag[recent]] > 0)

        kept = np.flatnonzero((arc != DROPPED) & (epochs_s[tag] > 0))
        if not len(kept):
            return _NO_RAYS, slips, ""
        assert self.station.position_m is not None
        satellites_m = sky.positions_m(orbits, observed.sat[first[kept]], gps_s[kept])
        azimuth_deg, elevation_deg = look_angles_deg(self.station.position_m, satellites_m)
        if np.isnan(elevation_deg).all():
            return _NO_RAYS, slips, f"no orbits for its satellites on {to_iso(gps_s[0])[:10]}"
        visible = elevation_deg >= LOWEST_ELEVATION_DEG
        kept, azimuth_deg, elevation_deg = kept[visible], azimuth_deg[visible], elevation_deg[visible]
        first, samples, epoch_s, arc = first[kept], samples[kept], epochs_s[tag[kept]], arc[kept]
        sat = observed.sat[first].astype(np.int16)
        level_tecu, variance_tecu2, roti_tecu_min, code_noise_tecu = level(
            epoch_s, slot[kept], system_of(sat), arc, elevation_deg, samples.phase_tecu, samples.code_tecu, *memory
        )
        rays = Rays(
            gps_s=epoch_s,
            sat=sat,
            pair=pair[kept],
            channel=channel[first].astype(np.int8),
            arc=arc,
            azimuth_deg=azimuth_deg.astype(np.float32),
            elevation_deg=elevation_deg.astype(np.float32),
            stec_tecu=samples.phase_tecu + level_tecu,
            level_tecu=level_tecu,
            level_variance_tecu2=variance_tecu2.astype(np.float32),
            roti_tecu_min=roti_tecu_min.astype(np.float32),
            code_m=observed.code_m[first],
            tag_offset_s=(gps_s[kept] - epoch_s).astype(np.float32),
            range_m=np.linalg.norm(satellites_m[visible] - self.station.position_m, axis=1),
            code_noise_tecu=code_noise_tecu.astype(np.float32),
            phase_m=phase_m[kept],
        )
        return rays, slips, ""

    def _thin(self, gps_s: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The distinct time tags, the interval before each, and the epoch that each stands for (0 for none).

        An epoch takes the last tag that does not come after it, so any sampling rate and phase serves.
        """
        state, thinned = self.state, np.empty((3, len(gps_s)))
        tags, state.interval_s, state.last_epoch_s = _thin(
            np.ascontiguousarray(gps_s),
            float(state.last_s),
            float(state.interval_s),
            float(state.last_epoch_s),
            thinned,
        )
        state.last_s = float(gps_s[-1])
        return thinned[0, :tags], thinned[1, :tags], thinned[2, :tags]

    def _position_problem(self) -> str:
        if self.station.is_virtual:
            return VIRTUAL_PROBLEM
        if self.station.position_m is None:
            return "no position is known"
        if not is_on_ground(self.station.position_m):
            radius_m = float(np.linalg.norm(self.station.position_m))
            return f"its position is not on the ground: {radius_m / 1000:.0f} km from the Earth's centre"
        return ""

    @staticmethod
    def _usable_rows(observed: Observations, orbits: Orbits) -> tuple[IntArray, IntArray, FloatArray]:
        """Rows with code, phase and a known frequency, by time and satellite; every row's channel and frequency."""
        channel = sky.channels(orbits, observed.sat, observed.gps_s, observed.channel)
        carrier_hz = frequency_hz(observed.sat, observed.signal, channel)
        usable: BoolArray = np.isfinite(observed.code_m + observed.phase_cycles + carrier_hz)
        rows = np.flatnonzero(usable)
        return rows[np.lexsort((observed.sat[rows], observed.gps_s[rows]))], channel, carrier_hz


@compiled
def _thin(
    gps_s: FloatArray, last_s: float, step_s: float, taken_s: float, thinned: FloatArray
) -> tuple[int, float, float]:
    """Fill the three rows of `TecTracker._thin`. Returns their length, the last step, and the last epoch taken."""
    tags, last_s = 0, last_s or gps_s[0]
    for tag_s in gps_s:
        if tags and tag_s == last_s:
            continue
        # The shorter of two steps, so that one gap does not pass for the sampling interval
        interval_s, step_s = min(tag_s - last_s, step_s), tag_s - last_s
        epoch_s = np.ceil((tag_s - TAG_TOLERANCE_S) / EPOCH_S) * EPOCH_S
        if epoch_s <= taken_s or tag_s + max(interval_s, 2 * TAG_TOLERANCE_S) <= epoch_s + TAG_TOLERANCE_S:
            epoch_s = 0.0
        thinned[0, tags], thinned[1, tags], thinned[2, tags] = tag_s, interval_s, epoch_s
        tags, last_s, taken_s = tags + 1, tag_s, max(taken_s, epoch_s)
    return tags, step_s, taken_s
