"""Corrections straight from nearby reference stations: range corrections from one, and slant TEC from three."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import Columns, FloatArray, IntArray
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.geodesy import local_frames, look_angles_deg, to_geodetic, unit_vectors
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.ranging import flight_range_m
from ionocast.gnss.satellites import system_of
from ionocast.gnss.shell import pierce_point_deg
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, frequency_hz, tecu_per_m
from ionocast.gnss.troposphere import hopfield_delay_m
from ionocast.tec.rays import Rays, StationRays
from ionocast.user.least_squares import by_epoch
from ionocast.user.positioning import satellite_states_m
from ionocast.user.ranges import Ranges, first_frequency_hz, group_delays_m

LONGEST_SIDE_M = 300e3  # Mohino (2005) found the plane useful up to here, and harmful at twice this
_LARGEST_CORRECTION_M = 200.0  # beyond what an ionosphere can do: a faulty code or ephemeris
_CANDIDATES = 12
_LARGEST_WEIGHT = 1.5  # pierce points can fall nearly in a line even where the stations do not


@dataclass(frozen=True, eq=False)
class RangeCorrections(Columns):
    """What to add to a user's code of the same signal. Satellite clock, group delay and troposphere stay the user's."""

    gps_s: FloatArray
    sat: IntArray
    signal: IntArray
    elevation_deg: FloatArray  # at the reference station
    correction_m: FloatArray
    troposphere_m: FloatArray  # modelled at the reference station, and so not in the correction


@dataclass(frozen=True, eq=False)
class PlaneTec(Columns):
    """Slant TEC at the user, for each satellite that all three stations see. It has no error bound."""

    gps_s: FloatArray
    sat: IntArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    stec_tecu: FloatArray


def range_corrections_m(ranges: Ranges, position_m: FloatArray, orbits: Orbits) -> FloatArray:
    """For each of a reference station's ranges, the error-free range less the measured one; NaN where there is none.

    The station's clock is taken out as each epoch's and system's median. A user's own clock absorbs the rest.
    """
    satellite_m, clock_m = satellite_states_m(ranges, orbits)
    _, elevation_deg = look_angles_deg(position_m, satellite_m)
    troposphere_m = hopfield_delay_m(to_geodetic(position_m)[2], elevation_deg)
    correction_m = flight_range_m(satellite_m, position_m) + troposphere_m - clock_m - ranges.code_m
    for system in np.unique(system_of(ranges.sat)):
        rows = np.flatnonzero((system_of(ranges.sat) == system) & np.isfinite(correction_m))
        if len(rows):
            _, table, filled = by_epoch(ranges.gps_s[rows])
            values_m = np.where(filled, correction_m[rows[table]], np.nan)
            correction_m[rows[table][filled]] = (values_m - np.nanmedian(values_m, axis=1, keepdims=True))[filled]
    return np.where(np.abs(correction_m) <= _LARGEST_CORRECTION_M, correction_m, np.nan)


def newest_corrections(reference: StationRays, orbits: Orbits) -> RangeCorrections:
    """The corrections of a station's newest epoch, for L1, G1, E1 and B1I."""
    rays, position_m = reference.rays, _position_m(reference)
    carrier_hz = frequency_hz(rays.sat, rays.pair // 1000, rays.channel)
    wanted = (rays.gps_s == rays.gps_s.max()) & np.isclose(carrier_hz, first_frequency_hz(rays.sat, orbits), rtol=0.003)
    rays = rays[wanted]
    ranges = Ranges(rays.gps_s + rays.tag_offset_s, rays.sat, rays.code_m, carrier_hz[wanted])
    correction_m = range_corrections_m(ranges.less(group_delays_m(ranges, orbits)), position_m, orbits)
    troposphere_m = hopfield_delay_m(to_geodetic(position_m)[2], rays.elevation_deg)
    table = RangeCorrections(ranges.gps_s, rays.sat, rays.pair // 1000, rays.elevation_deg, correction_m, troposphere_m)
    return table[np.isfinite(correction_m)]


def by_distance(stations: Sequence[StationRays], user_m: FloatArray) -> list[tuple[float, StationRays]]:
    """The stations, nearest first, each with its straight-line distance in metres."""
    distances = ((float(np.linalg.norm(_position_m(station) - user_m)), station) for station in stations)
    return sorted(distances, key=lambda entry: entry[0])


def enclosing_triangle(
    stations: Sequence[StationRays], user_m: FloatArray, longest_side_m: float = LONGEST_SIDE_M
) -> tuple[float, tuple[StationRays, ...]] | None:
    """The longest side and the corners of the smallest triangle around the user; None if none is small enough."""
    near = [
        station for distance_m, station in by_distance(stations, user_m)[:_CANDIDATES] if distance_m <= longest_side_m
    ]
    if len(near) < 3:
        return None
    triples = np.array(list(itertools.combinations(range(len(near)), 3)))
    corners_m = np.array([_position_m(station) for station in near])[triples]
    sides_m = np.linalg.norm(corners_m - np.roll(corners_m, 1, axis=1), axis=-1).max(1)
    level = local_frames(*to_geodetic(user_m)[:2])[:2]
    inside = (_plane_weights((corners_m - user_m) @ level.T) >= -1e-6).all(1) & (sides_m <= longest_side_m)
    if not inside.any():
        return None
    best = np.argmin(np.where(inside, sides_m, np.inf))
    return float(sides_m[best]), tuple(near[corner] for corner in triples[best])


def plane_tec(corners: Sequence[StationRays], biases: CodeBiases, user_m: FloatArray, orbits: Orbits) -> PlaneTec:
    """A plane through three stations' calibrated slant TEC over their pierce points, at their newest common epoch."""
    epochs_s = functools.reduce(np.intersect1d, (corner.rays.gps_s for corner in corners))
    if not len(epochs_s):
        return PlaneTec.empty()
    rays = [corner.rays[corner.rays.gps_s == epochs_s[-1]] for corner in corners]
    sat = functools.reduce(np.intersect1d, (own.sat for own in rays))
    rays = [own[np.intersect1d(own.sat, sat, return_indices=True)[1]] for own in rays]
    gps_s = np.full(len(sat), epochs_s[-1])
    azimuth_deg, elevation_deg = look_angles_deg(user_m, orbits.positions_m(sat, gps_s))
    level = local_frames(*pierce_point_deg(*to_geodetic(user_m)[:2], azimuth_deg, elevation_deg))[:, :2]

    offsets, stec_tecu = np.empty((len(sat), 3, 2)), np.empty((len(sat), 3))
    for at, (corner, own) in enumerate(zip(corners, rays, strict=True)):
        pierce_deg = pierce_point_deg(*to_geodetic(_position_m(corner))[:2], own.azimuth_deg, own.elevation_deg)
        offsets[:, at] = (level @ unit_vectors(*pierce_deg)[..., None])[..., 0]
        stec_tecu[:, at] = _calibrated_tecu(corner.station.name, own, biases)
    weights = _plane_weights(offsets)
    table = PlaneTec(gps_s, sat, azimuth_deg, elevation_deg, (weights * stec_tecu).sum(1))
    return table[np.isfinite(table.stec_tecu) & (np.abs(weights) <= _LARGEST_WEIGHT).all(1)]


def _position_m(station: StationRays) -> FloatArray:
    assert station.station.position_m is not None, "a station has rays only if it has a position"
    return station.station.position_m


def _plane_weights(corners: FloatArray) -> FloatArray:
    """The barycentric coordinates of the origin in each triangle; NaN for one with no area."""
    one, two = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    areas = one[..., 0] * two[..., 1] - one[..., 1] * two[..., 0]
    total = areas.sum(1, keepdims=True)
    return np.asarray(areas / np.where(total == 0, np.nan, total))


def _calibrated_tecu(name: str, rays: Rays, biases: CodeBiases) -> FloatArray:
    """Slant TEC free of code biases; NaN where one of them is unknown."""
    rows = biases[np.isin(biases.station, ["", name])]
    known_ns = dict(zip(zip(rows.station, rows.sat, rows.pair, strict=True), rows.bias_ns, strict=True))
    bias_ns = [
        known_ns.get(("", sat, pair), np.nan)
        + known_ns.get((name, sat, pair), known_ns.get((name, system_of(sat) * 100, pair), np.nan))
        for sat, pair in zip(rays.sat, rays.pair, strict=True)
    ]
    scale = tecu_per_m(*(frequency_hz(rays.sat, signal, rays.channel) for signal in np.divmod(rays.pair, 1000)))
    return np.asarray(rays.stec_tecu + scale * SPEED_OF_LIGHT_M_S * 1e-9 * np.array(bias_ns))
