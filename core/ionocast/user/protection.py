"""Protection levels, and what range errors do to a position (RTCA DO-229, appendix J)."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, Floats, IntArray
from ionocast.gnss.geodesy import unit_vectors
from ionocast.gnss.troposphere import mops_mapping
from ionocast.user.least_squares import by_epoch, design_matrix, projection, propagated_m2

VERTICAL_SIGMAS, _HORIZONTAL_SIGMAS = 5.33, 6.0  # precision approach
ASSUMED_ORBIT_CLOCK_SIGMA_M = 0.684  # UDREI 4, for where there are no satellite corrections


@dataclass(frozen=True)
class Operation:
    """Alert limits of ICAO Annex 10."""

    name: str
    horizontal_limit_m: float
    vertical_limit_m: float


APV_1 = Operation("APV-I", 40.0, 50.0)
LPV_200 = Operation("LPV-200", 40.0, 35.0)


@dataclass(frozen=True, eq=False)
class Protection(Columns):
    """One row for each fix; NaN where its satellites cannot give a position."""

    satellites: IntArray
    hpl_m: FloatArray
    vpl_m: FloatArray
    error_m: FloatArray  # east, north, up and the first system's clock: how far the given range errors move the fix

    def allows(self, operation: Operation) -> BoolArray:
        """Whether each fix is within the operation's limits."""
        return (self.hpl_m <= operation.horizontal_limit_m) & (self.vpl_m <= operation.vertical_limit_m)


def range_variance_m2(
    elevation_deg: FloatArray, sigma_uire_m: FloatArray, orbit_clock_sigma_m: Floats = ASSUMED_ORBIT_CLOCK_SIGMA_M
) -> FloatArray:
    """The whole variance of a corrected range: orbit and clock, ionosphere, troposphere, multipath and noise."""
    troposphere_m2 = (0.12 * mops_mapping(elevation_deg)) ** 2
    multipath_m, noise_m = 0.13 + 0.53 * np.exp(-elevation_deg / 10), 0.11 + 0.13 * np.exp(-elevation_deg / 4)
    return np.asarray(orbit_clock_sigma_m**2 + sigma_uire_m**2 + troposphere_m2 + multipath_m**2 + noise_m**2)


def protection_levels(
    fix: IntArray,
    azimuth_deg: FloatArray,
    elevation_deg: FloatArray,
    variance_m2: FloatArray,
    range_error_m: FloatArray | None = None,
    fixes: int | None = None,
    sat: IntArray | None = None,
) -> Protection:
    """Weighted least squares for many fixes at once. `fix` numbers each ray's fix from 0; a NaN leaves a ray out.

    A fix has a clock for each system among `sat`. Without `sat`, all its satellites must be of one system.
    """
    fixes = int(fix.max(initial=-1)) + 1 if fixes is None else fixes
    range_error_m = np.zeros(len(fix)) if range_error_m is None else range_error_m
    used = np.isfinite(variance_m2 + range_error_m + azimuth_deg + elevation_deg)
    satellites = np.bincount(fix[used], minlength=fixes)
    covariance_m2, error_m = np.full((fixes, 3, 3), np.nan), np.full((fixes, 4), np.nan)
    if used.any():
        solved, table, filled = by_epoch(fix[used].astype(float))
        solved, table = solved.astype(int), np.flatnonzero(used)[table]
        directions = unit_vectors(elevation_deg.astype(float), 90 - azimuth_deg.astype(float))[table]
        design = design_matrix(np.zeros_like(table) if sat is None else sat[table], directions)
        weights = projection(design, np.where(filled, np.sqrt(variance_m2[table]), np.inf))
        covariance_m2[solved] = propagated_m2(weights[:, :3], variance_m2[table])
        error_m[solved] = (weights[:, :4] @ range_error_m[table][..., None])[..., 0]
    return Protection(satellites, *levels_m(covariance_m2), error_m)


def levels_m(covariance_m2: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The horizontal and vertical protection level of each covariance matrix that begins with east, north and up."""
    east, north, across = covariance_m2[:, 0, 0], covariance_m2[:, 1, 1], covariance_m2[:, 0, 1]
    major_m = np.sqrt((east + north) / 2 + np.hypot((east - north) / 2, across))
    return _HORIZONTAL_SIGMAS * major_m, VERTICAL_SIGMAS * np.sqrt(covariance_m2[:, 2, 2])
