"""Synthetic code and phase for any sites.

A generator holds no state. Every value is a function of the seed, the station, the satellite and the time, so a stretch
comes out the same however time is cut and whichever other stations are there.
"""

import copy
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray, TextArray
from ionocast.errors import InputError
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.geodesy import local_frames, to_geodetic
from ionocast.gnss.observations import Observations, Recording, Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.signals import DELAY_M_HZ2_PER_TECU, SPEED_OF_LIGHT_M_S
from ionocast.gnss.troposphere import hopfield_delay_m
from ionocast.simulation.broadcast_errors import unannounced_range_m
from ionocast.simulation.chance import Keys, keys, wandering_pair
from ionocast.simulation.constellation import nominal_orbits
from ionocast.simulation.errors import Errors, Fault, HeavyMultipath, WrongPosition, ambiguities, in_force, scatter_m
from ionocast.simulation.hardware import Transmitters, receiver_bias_ns, satellite_bias_ns
from ionocast.simulation.ionosphere import Ionosphere
from ionocast.simulation.sky import Paths, Sky, with_nearest_records

DEFAULT_SYSTEMS = System.GPS, System.GLONASS, System.GALILEO, System.BEIDOU
_CLOCK_WANDER_S = 7200.0
_STATION_EPOCHS_AT_ONCE = 500  # keeps the working arrays in the processor's cache
_M_PER_NS = SPEED_OF_LIGHT_M_S * 1e-9


@dataclass(frozen=True, eq=False)
class Truth(Columns):
    """The true slant TEC of each generated ray, by station, time and satellite."""

    gps_s: FloatArray
    station: TextArray
    lat_deg: FloatArray
    lon_deg: FloatArray
    sat: IntArray
    elevation_deg: FloatArray
    azimuth_deg: FloatArray
    stec_tecu: FloatArray


@dataclass(frozen=True, eq=False)
class _Batch:
    """Some of the stations over a stretch, before the instruments add their errors."""

    stations: Sequence[Station]
    transmitters: Transmitters
    paths: Paths
    group_delay_s: FloatArray
    stec_tecu: FloatArray


class Generator:
    """Two signals of every satellite above 5 degrees. Without orbits it uses the built-in constellation."""

    def __init__(
        self,
        stations: Sequence[Station],
        ionosphere: Ionosphere,
        orbits: Orbits | None = None,
        *,
        seed: int = 0,
        interval_s: float = 30.0,
        systems: Sequence[System] = DEFAULT_SYSTEMS,
        errors: Errors = Errors(),  # noqa: B008 (immutable)
        faults: Sequence[Fault] = (),
    ) -> None:
        names = [station.name for station in stations]
        for station in stations:
            if station.position_m is None:
                raise InputError(f"station {station.name} has no position to simulate")
        if len(set(names)) < len(names):
            raise InputError(f"two stations are named {max(names, key=names.count)}")
        for fault in faults:
            if hasattr(fault, "station") and fault.station not in names:
                raise InputError(f"a fault names station {fault.station}, which is not simulated")
        self.stations, self.ionosphere, self.interval_s = list(stations), ionosphere, float(interval_s)
        self.systems, self._orbits, self._seed, self._errors, self._faults = systems, orbits, seed, errors, faults
        self._flown = orbits and with_nearest_records(orbits)

    def only(self, names: Collection[str]) -> "Generator":
        """The same generator for some of its stations."""
        fewer = copy.copy(self)
        fewer.stations = [station for station in self.stations if station.name in names]
        return fewer

    def orbits(self, start_gps_s: float, end_gps_s: float) -> Orbits:
        """The orbits from which that span is generated."""
        return nominal_orbits(start_gps_s, end_gps_s) if self._orbits is None else self._orbits

    def recordings(self, start_gps_s: float, end_gps_s: float) -> list[Recording]:
        """Each station's epochs: the multiples of the interval from the start up to, and without, the end."""
        recordings = []
        for batch in self._batches(start_gps_s, end_gps_s):
            observations = self._observe(batch)
            edges = 2 * np.searchsorted(batch.paths.site, np.arange(len(batch.stations) + 1))
            for station, first, last in zip(batch.stations, edges[:-1], edges[1:], strict=True):
                recordings.append(Recording(station, observations[first:last]))
        return recordings

    def stream(self, start_gps_s: float, end_gps_s: float = math.inf, stretch_s: float = 3600.0) -> Iterator[Recording]:
        """All stations' recordings for one stretch after another."""
        while start_gps_s < end_gps_s:
            yield from self.recordings(start_gps_s, min(start_gps_s + stretch_s, end_gps_s))
            start_gps_s += stretch_s

    def truth(self, start_gps_s: float, end_gps_s: float) -> Truth:
        """The rays of `recordings` for the same span."""
        tables = []
        for batch in self._batches(start_gps_s, end_gps_s):
            lines, name = batch.paths.lines, np.array([station.name for station in batch.stations])[batch.paths.site]
            place = lines.gps_s, name, lines.lat_deg, lines.lon_deg
            sat = batch.transmitters.sat[batch.paths.satellite]
            tables.append(Truth(*place, sat, lines.elevation_deg, lines.azimuth_deg, batch.stec_tecu))
        return Truth.concatenate(tables)

    def biases(self, gps_s: float) -> CodeBiases:
        """The true code biases at a time, faults included. Each GLONASS satellite has its own row for a receiver."""
        orbits = self.orbits(gps_s, gps_s)
        sending = Transmitters.of(orbits, self.systems)
        now_s, every = np.full(len(sending), gps_s), np.arange(len(sending))
        group_delay_s = np.nan_to_num(orbits.group_delays_s(sending.sat, now_s))
        bias_ns = satellite_bias_ns(self._errors, self._faults, self._seed, sending, every, group_delay_s, now_s)
        tables = [CodeBiases(np.full(len(sending), ""), sending.sat, sending.pair, bias_ns, np.zeros(len(sending)))]
        owners = np.where(system_of(sending.sat) == System.GLONASS, sending.sat, system_of(sending.sat) * 100)
        owners, first = np.unique(owners, return_index=True)
        for station in self.stations:
            site = np.zeros(len(first), np.intp)
            bias_ns = receiver_bias_ns(
                self._errors, self._faults, self._seed, [station.name], site, sending.sat[first], now_s[first]
            )
            name = np.full(len(first), station.name)
            tables.append(CodeBiases(name, owners, sending.pair[first], bias_ns, np.zeros(len(first))))
        return CodeBiases.concatenate(tables)

    def _batches(self, start_gps_s: float, end_gps_s: float) -> Iterator[_Batch]:
        first, last = (math.ceil(round(gps_s / self.interval_s, 4)) for gps_s in (start_gps_s, end_gps_s))
        epochs_s = np.arange(first, last) * self.interval_s
        orbits = self.orbits(start_gps_s, end_gps_s)
        transmitters = Transmitters.of(orbits, self.systems)
        sky = Sky(self._flown or orbits, transmitters.sat, epochs_s)
        size = max(1, _STATION_EPOCHS_AT_ONCE // max(1, len(epochs_s)))
        for stations in (self.stations[at : at + size] for at in range(0, len(self.stations), size)):
            wander, _ = wandering_pair(self._station_keys(stations)[:, None], epochs_s / _CLOCK_WANDER_S)
            antennas_m = np.stack([self._antenna_m(station, epochs_s) for station in stations])
            paths = sky.paths(antennas_m, self._errors.receiver_clock_s * wander)
            stec_tecu = self.ionosphere.stec_tecu(paths.lines)
            if not (known := np.isfinite(stec_tecu)).all():
                paths, stec_tecu = paths[known], stec_tecu[known]
            yield _Batch(stations, transmitters, paths, sky.group_delay_s[paths.epoch, paths.satellite], stec_tecu)

    def _station_keys(self, stations: Sequence[Station]) -> Keys:
        return keys(self._seed, [station.name for station in stations])

    def _antenna_m(self, station: Station, epochs_s: FloatArray) -> FloatArray:
        assert station.position_m is not None
        antenna_m = np.tile(station.position_m, (len(epochs_s), 1))
        for fault in self._faults:
            if isinstance(fault, WrongPosition) and fault.station == station.name:
                lat_deg, lon_deg, _ = to_geodetic(station.position_m)
                antenna_m[in_force(fault, epochs_s)] += fault.offset_enu_m @ local_frames(
                    float(lat_deg), float(lon_deg)
                )
        return antenna_m

    def _observe(self, batch: _Batch) -> Observations:
        errors, faults, paths, lines = self._errors, self._faults, batch.paths, batch.paths.lines
        names, sending = [station.name for station in batch.stations], batch.transmitters
        sat, carrier_hz = sending.sat[paths.satellite], sending.frequency_hz.T[:, paths.satellite]
        link = keys(self._station_keys(batch.stations)[:, None], sending.sat)[paths.site, paths.satellite]

        multipath_factor = np.ones(len(sat))
        for fault in faults:
            if isinstance(fault, HeavyMultipath) and fault.station in names:
                there = paths.site == names.index(fault.station)
                multipath_factor[there & in_force(fault, lines.gps_s)] *= fault.factor
        code_scatter_m, phase_scatter_m = scatter_m(errors, link, lines.gps_s, lines.elevation_deg, multipath_factor)
        cycles, lost_lock = ambiguities(errors, link, lines.gps_s, self.interval_s)

        range_m = paths.range_m + hopfield_delay_m(lines.height_m, lines.elevation_deg)
        range_m += unannounced_range_m(errors, faults, self._seed, sat, lines)
        ionosphere_m = DELAY_M_HZ2_PER_TECU * batch.stec_tecu / carrier_hz**2
        code_m = range_m + SPEED_OF_LIGHT_M_S * batch.group_delay_s + ionosphere_m + code_scatter_m
        code_m[1] -= _M_PER_NS * (
            satellite_bias_ns(errors, faults, self._seed, sending, paths.satellite, batch.group_delay_s, lines.gps_s)
            + receiver_bias_ns(errors, faults, self._seed, names, paths.site, sat, lines.gps_s)
        )
        phase_cycles = (range_m - ionosphere_m + phase_scatter_m) * (carrier_hz / SPEED_OF_LIGHT_M_S) + cycles
        return Observations(
            gps_s=lines.gps_s.repeat(2),
            sat=sat.repeat(2),
            signal=sending.signal[paths.satellite].ravel(),
            channel=sending.channel[paths.satellite].repeat(2),
            code_m=code_m.T.ravel(),
            phase_cycles=phase_cycles.T.ravel(),
            lost_lock=lost_lock.repeat(2),
        )
