"""Checking rays against the grid in force, and raising the bounds that they threaten."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ionocast.arrays import FloatArray, IntArray, group_medians
from ionocast.gnss.geodesy import chords_km
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.integrity.slant_bounds import rounded_up_m
from ionocast.integrity.storm import ROTI_TRIP_TECU_MIN
from ionocast.model.estimator import Calibration, Estimator
from ionocast.model.service_area import Footprints, ServiceArea
from ionocast.model.slant import SlantModel
from ionocast.network.samples import Samples
from ionocast.sbas.give import GIVE_M, GIVE_SIGMAS, NOT_MONITORED_GIVEI, givei_covering
from ionocast.sbas.grid import DO_NOT_USE_CODE, Grid

THREAT_SIGMAS = 2.2  # an error this large at a station leaves too little room for the users around it
RAISED_SIGMAS = 1.5  # what it amounts to under the raised bound
CALIBRATION_SIGMAS = 2.0  # this much of a ray's miss may be its own
TECU_PER_ROTI = 2.5  # a ROTI of 1 TECU a minute counts as an error of this many TECU
UNSEEN_SHARE = 0.6  # of the delay: the error that twice the detector's ROTI counts as
REACH_KM = 800.0
_AGREEING_RAYS = 3


@dataclass(frozen=True, eq=False)
class Checks(Footprints):
    """Rays set against a grid. Errors are vertical, at L1, grid less measurement; NaN where there is no comparison."""

    error_m: FloatArray
    threat_m: FloatArray  # the part that the ray's calibration cannot explain, or what its ROTI implies
    calibration_tecu: FloatArray  # the standard deviation of that calibration, slant

    @classmethod
    def of(cls, samples: Samples, estimator: Estimator, area: ServiceArea, grid: Grid) -> Self:
        """Correct the samples as a receiver would."""
        footprints = footprints_in(grid, area, samples)
        return cls.of_calibrated(
            samples, *estimator.calibrate(samples), footprints, footprints.interpolate(grid.delay_m)
        )

    @classmethod
    def of_calibrated(
        cls,
        samples: Samples,
        stec_tecu: FloatArray,
        variance_tecu2: FloatArray,
        footprints: Footprints,
        delay_m: FloatArray,
    ) -> Self:
        """The same, given their calibrated slant TEC and its variance, and the vertical delay that an outlet gives."""
        obliquity = samples.obliquity()
        error_m = delay_m - L1_M_PER_TECU * stec_tecu / obliquity
        # An arc levelled on a few low code samples has errors with long tails, hence the second term.
        own_m = L1_M_PER_TECU * (CALIBRATION_SIGMAS * np.sqrt(variance_tecu2) + variance_tecu2 / 2) / obliquity
        # A ray that flickers hard is at the edge of something that may be far deeper a little way off.
        roti_tecu_min = vertical_roti(samples)
        unseen_share = UNSEEN_SHARE * (roti_tecu_min / ROTI_TRIP_TECU_MIN - 1).clip(0, 1)
        flicker_m = np.fmax(TECU_PER_ROTI * L1_M_PER_TECU * roti_tecu_min, unseen_share * delay_m)
        threat_m = np.where(footprints.covered, np.fmax(_confirmed_m(samples, abs(error_m) - own_m), flicker_m), np.nan)
        return cls(
            footprints.point, footprints.weight, footprints.direction, error_m, threat_m, np.sqrt(variance_tecu2)
        )

    def sigma_m(self, grid: Grid, slant: bool = False) -> FloatArray:
        """The vertical standard deviation of the grid, or of the slant outlet, for each ray."""
        return np.sqrt(self.interpolate(np.where(grid.usable, grid.variances_m2(slant), np.nan)))

    def threatening(self, grid: Grid, slant: bool = False) -> IntArray:
        """The rays that come too close to that bound."""
        return np.flatnonzero(self.threat_m > THREAT_SIGMAS * self.sigma_m(grid, slant))

    def needed_give_m(self, area: ServiceArea) -> FloatArray:
        """The GIVE that these rays call for: in full at the corners of their cells, and fading beyond."""
        share = np.exp(-((chords_km(self.direction, area.directions) / REACH_KM) ** 2))
        np.put_along_axis(share, np.where(self.weight > 0, self.point, share.argmax(1)[:, None]), 1.0, axis=1)
        return np.asarray(GIVE_SIGMAS / RAISED_SIGMAS * (share * self.threat_m[:, None]).max(0, initial=0))


@dataclass(frozen=True, eq=False)
class OutletChecks:
    """The same rays set against both outlets."""

    grid: Checks
    slant: Checks

    @classmethod
    def of(
        cls, samples: Samples, calibration: Calibration, area: ServiceArea, grid: Grid, model: SlantModel | None
    ) -> Self:
        """Without a slant model, nothing threatens that outlet, which then serves nothing."""
        footprints, measured = footprints_in(grid, area, samples), (calibration.stec_tecu, calibration.variance_tecu2)
        delay_m = footprints.interpolate(grid.delay_m)
        stec_tecu = model.stec_tecu(samples, samples.gps_s, calibration.model_tecu) if model else np.nan
        slant_m = np.where(np.isnan(delay_m), np.nan, L1_M_PER_TECU * stec_tecu / samples.obliquity())
        return cls(*(Checks.of_calibrated(samples, *measured, footprints, one) for one in (delay_m, slant_m)))

    def __getitem__(self, rows: IntArray) -> Self:
        return type(self)(self.grid[rows], self.slant[rows])

    def threatening(self, grid: Grid) -> IntArray:
        """The rays that come too close to either bound."""
        return np.union1d(self.grid.threatening(grid), self.slant.threatening(grid, slant=True))

    def raised(self, grid: Grid, area: ServiceArea) -> Grid:
        """The grid with each outlet's bounds raised for the rays that threaten them."""
        needed_m = self.slant[self.slant.threatening(grid, slant=True)].needed_give_m(area) / GIVE_SIGMAS
        slant_sigma_m = None if grid.slant_sigma_m is None else np.maximum(grid.slant_sigma_m, rounded_up_m(needed_m))
        grid = raise_bounds(grid, self.grid[self.grid.threatening(grid)].needed_give_m(area))
        return replace(grid, slant_sigma_m=slant_sigma_m)


def footprints_in(grid: Grid, area: ServiceArea, samples: Samples) -> Footprints:
    """Where rays fall among a grid's monitored points."""
    return area.footprints(samples, grid.givei != NOT_MONITORED_GIVEI)


def _confirmed_m(samples: Samples, excess_m: FloatArray) -> FloatArray:
    """An arc's first ray rests on one code value, which can be wild by hundreds of TECU.

    It counts only as far as most of a station's other first rays of that epoch agree, as they do when it comes back
    under a front. The arc's next sample has passed the test for slips, which confirms that code value.
    """
    first = np.flatnonzero(samples.begins_arc & np.isfinite(excess_m))
    if len(first):
        epoch = samples.station[first] << 34 | samples.gps_s[first].astype(np.int64)
        epochs, counts, medians_m, _ = group_medians(epoch, excess_m[first])
        agreed_m = np.where(counts >= _AGREEING_RAYS, medians_m, 0)[np.searchsorted(epochs, epoch)]
        excess_m[first] = np.minimum(excess_m[first], agreed_m)
    return excess_m


def vertical_roti(samples: Samples) -> FloatArray:
    """ROTI reduced to the zenith, and zero where unknown. Low rays also gather phase noise, hence the power."""
    return np.asarray(np.nan_to_num(samples.roti_tecu_min) / samples.obliquity() ** 1.5)


def raise_bounds(grid: Grid, needed_give_m: FloatArray) -> Grid:
    """The grid with no usable point's GIVE below what is needed. Past the table's end a point becomes do-not-use."""
    largest = NOT_MONITORED_GIVEI - 1
    givei = np.where(
        grid.usable, np.maximum(grid.givei, np.minimum(givei_covering(needed_give_m), largest)), grid.givei
    )
    delay_code = np.where(grid.usable & (needed_give_m > GIVE_M[largest]), DO_NOT_USE_CODE, grid.delay_code)
    return replace(grid, givei=givei.astype(np.uint8), delay_code=delay_code.astype(np.uint16))
