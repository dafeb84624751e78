"""Choosing grid delays so that a receiver's thin-shell interpolation comes closest to the true slant delays.

The model's vertical TEC at the grid points is not that choice: the ionosphere is thick, and much of it lies far above
350 km. So imagined users around the stations look at the real satellites through the model, and the grid is fitted to
what they see. What the stations measure beyond the model is then kriged on top.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import SEMI_MAJOR_AXIS_M, even_points_deg, local_frames, nearest_chord_km, unit_vectors
from ionocast.gnss.satellites import System, system_of
from ionocast.gnss.sightlines import Sightlines, zeniths
from ionocast.model.linear_algebra import add_products, factorised, solved
from ionocast.model.plasmasphere import plasmasphere_tecu
from ionocast.model.service_area import Footprints, ServiceArea
from ionocast.model.vtec_map import VtecMap
from ionocast.network.samples import Samples

USER_SPACING_DEG = 3.5
USER_REACH_KM = 400.0
USER_MASK_DEG = 5.0
CLOCK_SHARE = 0.3  # an error common to a user's rays falls on its clock, so that much of it is not counted
SBAS_SYSTEMS, OTHER_SYSTEMS_WEIGHT = (System.GPS, System.GALILEO), 0.05  # most receivers use the first two
# The plasmasphere delays all of a user's rays about alike. A thin shell cannot, and the attempt becomes height
# error, so what exceeds this is left to the clock.
PLASMASPHERE_KEPT_TECU = 1.9
STIFFNESS = 0.4
STIFFNESS_RANGE_KM = 1500.0
LOCAL_SIGMA = 1.5  # of the structure that the model misses, over that of the part which the grid must miss too
LOCAL_RANGE_KM = 400.0


@dataclass(frozen=True, eq=False)
class Fit:
    """Grid values, and how the imagined users' rays agree with them."""

    vtec_tecu: FloatArray
    footprints: Footprints
    misfit_tecu: FloatArray  # vertical, by ray
    weight: FloatArray  # by ray


def _satellites(seen: Samples) -> FloatArray:
    """Where the satellites are, in Earth radii."""
    frames, local = local_frames(seen.lat_deg, seen.lon_deg), unit_vectors(seen.elevation_deg, 90 - seen.azimuth_deg)
    return np.asarray(frames[:, 2] + np.einsum("ns,nsx->nx", local, frames) * seen.range_m[:, None] / SEMI_MAJOR_AXIS_M)


def fit_to_model(area: ServiceArea, model: VtecMap, samples: Samples, gps_s: float) -> Fit:
    """The grid that best stands in for the model at a time, for users near the stations of the samples."""
    stations = samples[np.unique(samples.station, return_index=True)[1]]
    distance_km = nearest_chord_km(
        unit_vectors(*even_points_deg(USER_SPACING_DEG)), unit_vectors(stations.lat_deg, stations.lon_deg)
    )
    near = distance_km < 1.7 * USER_REACH_KM
    lat_deg, lon_deg = even_points_deg(USER_SPACING_DEG)[:, near]
    seen = samples[np.unique(samples.sat, return_index=True)[1]]
    east, north, up = (local_frames(lat_deg, lon_deg).swapaxes(0, 1) @ _satellites(seen).T).astype(np.float32)
    elevation_deg = np.degrees(np.arctan2(up - 1, np.hypot(east, north)))
    visible = elevation_deg > USER_MASK_DEG
    user, satellite = np.nonzero(visible)
    azimuth_deg = np.degrees(np.arctan2(east[visible], north[visible]))
    lines = Sightlines(*np.array([lat_deg[user], lon_deg[user], azimuth_deg, elevation_deg[visible]], np.float32))

    footprints, obliquity = area.footprints(lines), lines.obliquity()
    weight = np.exp(-((distance_km[near][user] / USER_REACH_KM) ** 2)) * footprints.covered
    weight *= np.where(np.isin(system_of(seen.sat), SBAS_SYSTEMS), 1, OTHER_SYSTEMS_WEIGHT)[satellite]
    start_tecu = model.vtec_tecu(area.lat_deg, area.lon_deg, gps_s)
    design = footprints.matrix(len(area))
    miss_tecu = model.stec_tecu(lines, gps_s) / obliquity - design @ start_tecu
    weighted = design.T * weight
    clock = sparse.csr_array((1 / obliquity, (np.arange(len(user)), user)), shape=(len(user), len(lat_deg)))
    clock_scale = np.sqrt(CLOCK_SHARE / np.maximum(np.bincount(user, weight / obliquity**2, len(lat_deg)), 1e-9))
    freed = (weighted @ clock).toarray() * clock_scale
    normal = add_products(_normal(weighted @ design, STIFFNESS, area.precision(STIFFNESS_RANGE_KM)), -1.0, freed)
    wanted_tecu = miss_tecu - clock @ left_to_clock_tecu(model, lat_deg, lon_deg)
    change_tecu = solved(
        factorised(normal), weighted @ wanted_tecu - freed @ (clock_scale * (clock.T @ (weight * wanted_tecu)))
    )
    return Fit(start_tecu + change_tecu, footprints, design @ change_tecu - miss_tecu, weight)


def left_to_clock_tecu(model: VtecMap, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """The delay that the fit leaves out of every ray of a user at each place."""
    overhead_tecu = model.plasmasphere_scale * plasmasphere_tecu(zeniths(lat_deg, lon_deg))
    return np.asarray(np.maximum(overhead_tecu - PLASMASPHERE_KEPT_TECU, 0))


def krige(
    area: ServiceArea, footprints: Footprints, residual_tecu: FloatArray, variance_tecu2: FloatArray
) -> FloatArray:
    """Grid values for the stations' vertical residuals against the model, given the variance of their calibration."""
    design = footprints.matrix(len(area))
    weighted = design.T * (1 / (1 + variance_tecu2))
    normal = _normal(weighted @ design, LOCAL_SIGMA**-2, area.precision(LOCAL_RANGE_KM))
    return solved(factorised(normal), weighted @ residual_tecu)


def _normal(measured: sparse.sparray, scale: float, precision: FloatArray) -> FloatArray:
    """The rays' part plus the prior's, in column order."""
    normal, entries = scale * precision.T, measured.tocoo()
    normal[entries.row, entries.col] += entries.data
    return normal
