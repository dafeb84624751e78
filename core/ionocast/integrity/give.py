"""GIVE as a root sum of squares of named terms. Each is worked out here as a vertical standard deviation in TECU."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ionocast.arrays import FloatArray
from ionocast.gnss.geodesy import chords_km
from ionocast.model.grid_fit import Fit
from ionocast.model.service_area import Footprints, ServiceArea

FLOOR_TECU = 1.0
FILTER_GAIN = 0.5
RESIDUAL_GAIN = 0.8
SHELL_GAIN, SHELL_SHARE = 0.8, 0.02
GAP_SHARE, GAP_GRADIENT, ONE_SIDED_SHARE = 0.1, 0.3, 0.05
CHANGE_GAIN = 1.0
ROTI_MIN, ROTI_NOISE_TECU_MIN = 4.0, 0.15
STORM_GAIN = 2.0

NEAR_KM, REGION_KM = 450.0, 1200.0
FARTHEST_RAY_KM = 1100.0  # beyond this from its third nearest ray a point is not monitored
_MISSED_DETECTION = 0.1


@dataclass(frozen=True, eq=False)
class Evidence:
    """The newest ray of each station and satellite that feeds the grid. Values are vertical."""

    footprints: Footprints
    miss_tecu: FloatArray  # measured less the new grid
    surprise: FloatArray  # measured less the model, in standard deviations
    variance_tecu2: FloatArray  # of the calibration
    roti_tecu_min: FloatArray  # zero where unknown


class Neighbourhood:
    """The rays as each grid point sees them."""

    def __init__(self, area: ServiceArea, evidence: Evidence) -> None:
        self.area, self.evidence = area, evidence
        directions = evidence.footprints.direction.astype(np.float32)
        self.distance_km = chords_km(area.directions.astype(np.float32), directions)
        self.near = np.exp(-np.minimum((self.distance_km / NEAR_KM) ** 2, 60))
        self.region = np.exp(-np.minimum((self.distance_km / REGION_KM) ** 2, 60))
        # A ray whose calibration is poor says little about the ionosphere.
        self.trust = (1 / (1 + evidence.variance_tecu2 / 3.0**2)).astype(np.float32)
        trusted_km = np.where(self.trust > 0.02, self.distance_km, np.inf)
        nearest_km = np.partition(np.pad(trusted_km, ((0, 0), (0, 3)), constant_values=np.inf), 2, axis=1)[:, :3]
        self.gap_km = nearest_km.mean(1, dtype=float)
        self.monitored = nearest_km[:, 2] < FARTHEST_RAY_KM

    def local_mean(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A mean of the near rays that leans on the region's where they are few, and how many rays it is worth."""
        columns = np.array([self.trust * values, self.trust], np.float32).T
        (near, count), (region, region_count) = ((kernel @ columns).T for kernel in (self.near, self.region))
        return (near + region / (region_count + 1e-20)) / (count + 1), count + np.minimum(region_count, 2)

    def one_sidedness(self) -> FloatArray:
        """0 where rays surround a point, toward 1 where they all lie far to one side."""
        centroid = (self.region * self.trust) @ self.evidence.footprints.direction.astype(np.float32)
        centroid = centroid / np.maximum(np.linalg.norm(centroid.astype(float), axis=1, keepdims=True), 1e-30)
        return np.asarray(np.minimum(6378 * np.linalg.norm(centroid - self.area.directions, axis=1) / REGION_KM, 1))

    def roti_tecu_min(self) -> FloatArray:
        """The root mean square ROTI around each point."""
        return np.sqrt(self.local_mean(self.evidence.roti_tecu_min**2)[0])


def give_terms_tecu(
    around: Neighbourhood,
    fit: Fit,
    vtec_tecu: FloatArray,
    filter_tecu: FloatArray,
    change_tecu: FloatArray,
    storm: bool,
) -> dict[str, FloatArray]:
    """The terms by name. `change_tecu` is what each point is expected to move by while the grid is in force."""
    area, evidence = around.area, around.evidence
    neighbours = area.distances_km < 850
    level_tecu = np.where(neighbours, vtec_tecu, 0).max(1)
    gradient_tecu_km = (neighbours * abs(vtec_tecu - vtec_tecu[:, None]) / np.maximum(area.distances_km, 1)).max(1)

    # Few residuals can be small by luck: take the largest variance that would still leave them so small now and then.
    square_tecu2, count = around.local_mean(evidence.miss_tecu**2)
    freedom = np.maximum(count, 1) + 2
    residual_tecu = np.sqrt(square_tecu2 * freedom / chdtri(freedom, 1 - _MISSED_DETECTION))

    spread = fit.footprints.matrix(len(area)).T * fit.weight
    shell_tecu = (spread @ fit.misfit_tecu**4 / (spread.sum(1) + 0.05)) ** 0.25

    gap = np.minimum(around.gap_km, 2 * FARTHEST_RAY_KM)
    roti = np.maximum(evidence.roti_tecu_min**2 - ROTI_NOISE_TECU_MIN**2, 0)
    features = {
        "floor": np.ones(len(area)),
        "filter": filter_tecu,
        "residual": residual_tecu,
        "shell": shell_tecu,
        "level": level_tecu,
        "gap": level_tecu * gap / 1000,
        "gapgrad": gradient_tecu_km * gap,
        "grad": gradient_tecu_km * 500,
        "side": level_tecu * around.one_sidedness(),
        "change": change_tecu,
        "roti": np.sqrt(around.local_mean(roti)[0]),
        "rotimax": np.sqrt((around.near * roti.astype(np.float32)).max(1, initial=0)),
        "rotiwide": np.sqrt((around.region * roti.astype(np.float32)).max(1, initial=0)),
        "missmax": np.sqrt((around.near * (around.trust * evidence.miss_tecu**2).astype(np.float32)).max(1, initial=0)),
    }
    global FEATURES
    FEATURES = features
    undersampled_tecu = np.sqrt(
        (GAP_SHARE * features["gap"]) ** 2
        + (GAP_GRADIENT * features["gapgrad"]) ** 2
        + (ONE_SIDED_SHARE * features["side"]) ** 2
    )
    return {
        "floor": np.full(len(area), FLOOR_TECU),
        "filter": FILTER_GAIN * filter_tecu,
        "residual": RESIDUAL_GAIN * residual_tecu,
        "shell": np.hypot(SHELL_GAIN * shell_tecu, SHELL_SHARE * level_tecu),
        "undersampling": undersampled_tecu * (STORM_GAIN if storm else 1),
        "change": CHANGE_GAIN * change_tecu,
        "irregularity": ROTI_MIN * features["roti"],
    }
