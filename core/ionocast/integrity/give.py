"""GIVE as a root sum of squares of named terms. Each is worked out here as a vertical standard deviation in TECU."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ionocast.arrays import BoolArray, FloatArray
from ionocast.gnss.geodesy import SEMI_MAJOR_AXIS_M, chords_km
from ionocast.model.grid_fit import Fit
from ionocast.model.service_area import Footprints, ServiceArea

# The gains were fitted on the test networks, thinned and whole, for the widest margin at a given median bound.
FLOOR_TECU = 1.35
FILTER_GAIN = 2.5  # the filter takes each update's model error as new, but it lasts for about six
PRIOR_GAIN, LASTING_TECU = 1.5, 2.0  # a large sigma is mostly the prior's, which no repeated error has made too small
# Tuned on GARL alone, started cold in the storm of October 2003: its level was up to 80 TECU too high for ten hours
SMOOTH_ROUGHNESS, MOST_ROUGH_GAIN = 4.0, 3.0
RESIDUAL_GAIN = 0.5
SHELL_GAIN, SHELL_SHARE = 0.45, 0.012
GAP_SHARE_PER_KM, GAP_GRADIENT_GAIN, ONE_SIDED_SHARE = 0.21e-3, 0.95, 0.035
STORM_GAIN = 2.0
TECU_PER_ROTI, ROTI_NOISE_TECU_MIN = 4.0, 0.15
UNSEEN_SHARE = 0.12  # of the TEC: what a bubble or front that no ray has met may take or add, as a standard deviation
DARK_KM, LEAST_DARK_TECU = 800.0, 20.0  # so far from the rays, TEC may be this high whatever the estimate says

NEAR_KM, REGION_KM = 450.0, 1200.0
FEWEST_RAYS, FARTHEST_RAY_KM = 3, 1500.0  # a point with fewer rays within this distance is not monitored
_NEIGHBOUR_KM = 850.0
_MISSED_DETECTION = 0.1
_HALF_TRUSTED_TECU, _LEAST_TRUST = 3.0, 0.02


@dataclass(frozen=True, eq=False)
class Evidence:
    """The newest ray of each station and satellite that feeds the grid. Values are vertical."""

    footprints: Footprints
    miss_tecu: FloatArray  # measured less the new grid
    irregular: BoolArray  # see storm.irregular_rays
    variance_tecu2: FloatArray  # of the calibration
    roti_tecu_min: FloatArray  # zero where unknown


class Neighbourhood:
    """The rays as each grid point sees them."""

    def __init__(self, area: ServiceArea, evidence: Evidence) -> None:
        self.area, self.evidence = area, evidence
        directions = evidence.footprints.direction.astype(np.float32)
        self.distance_km = chords_km(area.directions.astype(np.float32), directions)
        self.near, self.region = (_bell(self.distance_km, width_km) for width_km in (NEAR_KM, REGION_KM))
        # A ray whose calibration is poor says little about the ionosphere.
        self.trust = (1 / (1 + evidence.variance_tecu2 / _HALF_TRUSTED_TECU**2)).astype(np.float32)
        self.trusted = self.trust > _LEAST_TRUST
        nearest_km = _smallest(np.where(self.trusted, self.distance_km, np.inf), FEWEST_RAYS)
        self.gap_km = nearest_km.mean(1, dtype=float)
        self.monitored = nearest_km[:, -1] < FARTHEST_RAY_KM

    def local_mean(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A mean of the near rays that leans on the region's where they are few, and how many rays it is worth."""
        columns = np.array([self.trust * values, self.trust], np.float32).T
        (near, count), (region, region_count) = ((kernel @ columns).T for kernel in (self.near, self.region))
        return (near + region / (region_count + 1e-20)) / (count + 1), count + np.minimum(region_count, 2)

    def one_sidedness(self) -> FloatArray:
        """0 where rays surround a point, toward 1 where they all lie far to one side."""
        centroid = (self.region @ (self.trust[:, None] * self.evidence.footprints.direction)).astype(float)
        centroid /= np.maximum(np.linalg.norm(centroid, axis=1, keepdims=True), 1e-30)
        offset_km = np.linalg.norm(centroid - self.area.directions, axis=1) * SEMI_MAJOR_AXIS_M / 1000
        return np.asarray(np.minimum(offset_km / REGION_KM, 1))

    @property
    def darkness(self) -> FloatArray:
        """0 at the rays, and 1 from where they no longer show whether the estimate is right."""
        return np.asarray(np.minimum(self.gap_km / DARK_KM, 1))

    def level_and_gradient(self, vtec_tecu: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The highest TEC among each point's neighbours, and its steepest slope toward them in TECU a km."""
        point, other = np.nonzero(self.area.distances_km < _NEIGHBOUR_KM)  # each is its own neighbour too
        slopes = abs(vtec_tecu[other] - vtec_tecu[point]) / np.maximum(self.area.distances_km[point, other], 1)
        firsts = np.flatnonzero(np.diff(point, prepend=-1))
        return np.maximum.reduceat(vtec_tecu[other], firsts).clip(0), np.maximum.reduceat(slopes, firsts)

    def roti_tecu_min(self) -> FloatArray:
        """The root mean square ROTI around each point."""
        return np.sqrt(self.local_mean(self.evidence.roti_tecu_min**2)[0])


def _bell(distance_km: FloatArray, width_km: float) -> FloatArray:
    """It never falls to zero, so far rays still count where there are no others."""
    exponent = np.square(distance_km)
    exponent *= -1 / width_km**2
    return np.exp(exponent.clip(-60, None, out=exponent), out=exponent)


def _smallest(table: FloatArray, count: int) -> FloatArray:
    """So many of each row in rising order, taken out of the table. Infinite where a row runs out."""
    rows, smallest = np.arange(len(table)), np.full((len(table), count), np.inf, table.dtype)
    for rank in range(min(count, table.shape[1])):
        at = rows, table.argmin(1)
        smallest[:, rank], table[at] = table[at], np.inf
    return smallest


def give_terms_tecu(
    around: Neighbourhood,
    fit: Fit,
    vtec_tecu: FloatArray,
    change_tecu: FloatArray,
    storm: bool,
    network_tecu: float = 0.0,
) -> dict[str, FloatArray]:
    """The terms beyond the filter's own. `change_tecu` is each point's movement in half an interval.

    `network_tecu` is the mean vertical TEC along all rays.
    """
    level_tecu, gradient_tecu_km = around.level_and_gradient(vtec_tecu)
    return {
        "floor": np.full(len(vtec_tecu), FLOOR_TECU),
        "residual": residual_tecu(around, around.evidence.miss_tecu),
        "shell": _shell_tecu(fit, level_tecu),
        "undersampling": undersampling_tecu(around, level_tecu, gradient_tecu_km, storm, network_tecu),
        "change": change_tecu,
        "irregularity": irregularity_tecu(around, level_tecu),
    }


def residual_tecu(around: Neighbourhood, miss_tecu: FloatArray) -> FloatArray:
    """Few residuals can be small by luck, so this is the largest spread that would now and then leave them so small."""
    square_tecu2, count = around.local_mean(miss_tecu**2)
    freedom = np.maximum(count, 1) + 2
    return np.asarray(RESIDUAL_GAIN * np.sqrt(square_tecu2 * freedom / chdtri(freedom, 1 - _MISSED_DETECTION)))


def _shell_tecu(fit: Fit, level_tecu: FloatArray) -> FloatArray:
    """What a thin shell and interpolation cannot reproduce of the model. The fourth power favours the worst rays."""
    spread = fit.footprints.matrix(len(level_tecu)).T * fit.weight
    misfit_tecu = (spread @ fit.misfit_tecu**4 / (spread.sum(1) + 0.05)) ** 0.25
    return np.asarray(np.hypot(SHELL_GAIN * misfit_tecu, SHELL_SHARE * level_tecu))


def filter_tecu(sigma_tecu: FloatArray) -> FloatArray:
    """The filter's own standard deviation, with the errors that it takes for new at every update."""
    lasting_tecu = np.minimum((FILTER_GAIN**2 - PRIOR_GAIN**2) ** 0.5 * sigma_tecu, LASTING_TECU)
    return np.asarray(np.hypot(PRIOR_GAIN * sigma_tecu, lasting_tecu))


def bias_tecu(drift_tecu: float, sigma_tecu: FloatArray, roughness: float, stations: int) -> FloatArray:
    """A level that has not settled. `sigma_tecu` is the filter's term, and `roughness` its misfit as a variance ratio.

    A station tells its bias from TEC only by taking the ionosphere for smooth. Where it is not, the estimate can rest
    at a wrong level until other stations contradict it.
    """
    gain = min(max(roughness - SMOOTH_ROUGHNESS, 0) ** 0.5, MOST_ROUGH_GAIN)
    return np.asarray(np.hypot(drift_tecu, gain * sigma_tecu / stations))


def undersampling_tecu(
    around: Neighbourhood, level_tecu: FloatArray, gradient_tecu_km: FloatArray, storm: bool, network_tecu: float
) -> FloatArray:
    """What may lie between the rays and beyond them. An estimate that is too low must not make it small."""
    possible_tecu = np.maximum(level_tecu, around.darkness * max(LEAST_DARK_TECU, network_tecu))
    tecu_per_km = np.hypot(GAP_SHARE_PER_KM * possible_tecu, GAP_GRADIENT_GAIN * gradient_tecu_km)
    gap_km, beyond_tecu = (
        np.minimum(around.gap_km, FARTHEST_RAY_KM),
        ONE_SIDED_SHARE * level_tecu * around.one_sidedness(),
    )
    return np.asarray(np.hypot(tecu_per_km * gap_km, beyond_tecu) * (STORM_GAIN if storm else 1))


def irregularity_tecu(around: Neighbourhood, level_tecu: FloatArray) -> FloatArray:
    """The flicker that near rays see, and what irregular rays anywhere in the region suggest that none has met."""
    evidence = around.evidence
    roti_tecu_min = np.sqrt(around.local_mean(np.maximum(evidence.roti_tecu_min**2 - ROTI_NOISE_TECU_MIN**2, 0))[0])
    # One ray alone may be a receiver's fault, so it counts for little.
    unrest = ((around.region @ evidence.irregular.astype(np.float32)) / 3).clip(0, 1) ** 1.5
    return np.asarray(np.hypot(TECU_PER_ROTI * roti_tecu_min, UNSEEN_SHARE * level_tecu * unrest))
