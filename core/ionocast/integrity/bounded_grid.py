"""From the filter and the newest rays to delays and bounds at the grid points."""

from dataclasses import dataclass, field, replace

import numpy as np

from ionocast.arrays import BoolArray, FloatArray
from ionocast.gnss.sightlines import zeniths
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.integrity.give import Evidence, Neighbourhood, bias_tecu, filter_tecu, give_terms_tecu
from ionocast.integrity.monitor import OutletChecks, raise_bounds, vertical_roti
from ionocast.integrity.silence import Witnesses
from ionocast.integrity.slant_bounds import rounded_up_m, slant_terms_tecu
from ionocast.integrity.storm import irregular_points, irregular_rays
from ionocast.model.estimator import Calibration, Estimator
from ionocast.model.grid_fit import fit_to_model, krige, left_to_clock_tecu
from ionocast.model.local_structure import LocalStructure
from ionocast.model.service_area import ServiceArea
from ionocast.model.slant import SlantModel
from ionocast.network.samples import Samples
from ionocast.sbas.give import GIVE_SIGMAS, NOT_MONITORED_GIVEI, Degradation, givei_covering
from ionocast.sbas.grid import DELAY_STEP_M, DO_NOT_USE_CODE, UPDATE_INTERVAL_S, Grid

_LARGEST_STEP_M, _STEP_UNIT_M = 1.023, 0.001  # what message type 10 can carry


@dataclass(frozen=True, eq=False)
class BoundedGrid:
    """A grid, and by point what its bounds were made from."""

    grid: Grid
    give_terms_m: dict[str, FloatArray]
    roti_tecu_min: FloatArray
    irregular: BoolArray
    witnesses: Witnesses = field(default_factory=Witnesses.empty)
    slant: SlantModel | None = None
    slant_terms_m: dict[str, FloatArray] = field(default_factory=dict)


def unmonitored_grid(area: ServiceArea, sequence: int, gps_s: float, iodi: int) -> Grid:
    """A grid with no usable point."""
    place = area.band, area.lat_deg.astype(np.int16), area.lon_deg.astype(np.int16)
    values = np.zeros(len(area), np.uint16), np.full(len(area), NOT_MONITORED_GIVEI, np.uint8)
    return Grid(sequence, gps_s, iodi, *place, *values, Degradation(step_m=_LARGEST_STEP_M))


def bounded_grid(
    blank: Grid,
    area: ServiceArea,
    estimator: Estimator,
    samples: Samples,
    storm: bool,
    calibration: Calibration | None = None,
    bound_scale: float = 1.0,
) -> BoundedGrid:
    """Fill a blank grid for the interval that starts at its time, from the newest rays of the stations that feed it."""
    calibration = calibration or estimator.calibration(samples)
    known = np.isfinite(calibration.stec_tecu)
    if not known.any():
        return BoundedGrid(blank, {}, np.full(len(area), np.nan), np.zeros(len(area), bool))
    samples, calibration = samples[known], calibration[known]
    stec_tecu, variance_tecu2, model_tecu = calibration.stec_tecu, calibration.variance_tecu2, calibration.model_tecu
    model, obliquity, footprints = estimator.map, samples.obliquity(), area.footprints(samples)
    middle_gps_s = blank.gps_s + UPDATE_INTERVAL_S / 2
    residual_tecu, vertical_tecu2 = (stec_tecu - model_tecu) / obliquity, variance_tecu2 / obliquity**2
    fit = fit_to_model(area, model, samples, middle_gps_s)
    start_tecu, end_tecu = (
        model.vtec_tecu(area.lat_deg, area.lon_deg, blank.gps_s + s) for s in (0, UPDATE_INTERVAL_S)
    )
    if estimator.settings.grid_fit:
        vtec_tecu = np.maximum(fit.vtec_tecu + krige(area, footprints, residual_tecu, vertical_tecu2), 0)
    else:
        vtec_tecu = np.maximum((start_tecu + end_tecu) / 2, 0)

    roti_tecu_min = vertical_roti(samples)
    sigma_tecu = np.sqrt(estimator.model_noise_tecu2(samples, model_tecu) + variance_tecu2)
    evidence = Evidence(
        footprints=footprints,
        miss_tecu=np.nan_to_num(stec_tecu / obliquity - footprints.interpolate(vtec_tecu)),
        irregular=irregular_rays(roti_tecu_min, (stec_tecu - model_tecu) / sigma_tecu),
        variance_tecu2=vertical_tecu2,
        roti_tecu_min=roti_tecu_min,
    )
    around = Neighbourhood(area, evidence)
    terms_tecu = {"filter": estimator.vertical_sigma_tecu(area.lat_deg, area.lon_deg, middle_gps_s)}
    change_tecu, stations = abs(end_tecu - start_tecu), len(np.unique(samples.station))
    if estimator.settings.bounds == "full":
        terms_tecu["filter"] = filter_tecu(terms_tecu["filter"])
        terms_tecu["bias"] = bias_tecu(
            estimator.biases.drift_tecu, terms_tecu["filter"], estimator.past_roughness, stations
        )
        terms_tecu |= give_terms_tecu(around, fit, vtec_tecu, change_tecu / 2, storm, estimator.level_tecu)
        if estimator.settings.grid_fit:  # near the rays, the residual term has seen this already
            terms_tecu["offset"] = around.darkness * left_to_clock_tecu(model, area.lat_deg, area.lon_deg)
    terms_m = _bounds_m(terms_tecu, around, bound_scale)
    give_m = np.linalg.norm(list(terms_m.values()), axis=0)
    grid, slant, slant_terms_m = _filled(blank, vtec_tecu, give_m, change_tecu), None, {}

    if estimator.settings.bounds == "full":
        slant = SlantModel(model, LocalStructure.fit(samples, stec_tecu - model_tecu, variance_tecu2, model_tecu))
        own_tecu = slant.stec_tecu(zeniths(area.lat_deg, area.lon_deg), middle_gps_s)
        network = stations, storm, estimator.level_tecu
        smooth_tecu = np.maximum((start_tecu + end_tecu) / 2, 0)
        own_terms_tecu = slant_terms_tecu(around, terms_tecu, smooth_tecu, residual_tecu, *network, middle_gps_s)
        slant_terms_m = _bounds_m(own_terms_tecu, around, bound_scale)
        sigma_m = rounded_up_m(np.linalg.norm(list(slant_terms_m.values()), axis=0) / GIVE_SIGMAS)
        grid = replace(grid, slant_sigma_m=sigma_m, model_vtec_tecu=own_tecu.round(2))

        # The rays that made the grid must not already threaten it.
        checks = OutletChecks.of(samples, calibration, area, grid, slant)
        needed_m = checks.grid[checks.grid.threatening(grid)].needed_give_m(area)
        slant_checks = replace(checks, grid=checks.grid[:0])
        grid = slant_checks.raised(raise_bounds(grid, needed_m), area)
        terms_m["threat"] = np.sqrt(np.maximum(needed_m**2 - give_m**2, 0))
        slant_terms_m["threat"] = GIVE_SIGMAS * np.sqrt(np.maximum(grid.variances_m2(slant=True) - sigma_m**2, 0))
    terms_m, slant_terms_m = (
        {name: m.astype(np.float32) for name, m in one.items()} for one in (terms_m, slant_terms_m)
    )
    roti_tecu_min = np.where(around.monitored, around.roti_tecu_min(), np.nan)
    witnesses = Witnesses(samples.station, footprints.direction.astype(np.float32))[around.trusted]
    return BoundedGrid(grid, terms_m, roti_tecu_min, irregular_points(around), witnesses, slant, slant_terms_m)


def _bounds_m(terms_tecu: dict[str, FloatArray], around: Neighbourhood, bound_scale: float) -> dict[str, FloatArray]:
    """Standard deviations as 99.9 % bounds at L1; NaN where a point is not monitored."""
    scale = np.where(around.monitored, bound_scale * GIVE_SIGMAS * L1_M_PER_TECU, np.nan)
    return {name: scale * term for name, term in terms_tecu.items()}


def _filled(blank: Grid, vtec_tecu: FloatArray, give_m: FloatArray, change_tecu: FloatArray) -> Grid:
    givei = givei_covering(give_m)
    monitored = givei != NOT_MONITORED_GIVEI
    # A delay too large for the message is do-not-use, never a smaller delay.
    code = np.where(monitored, np.minimum(np.rint(vtec_tecu * L1_M_PER_TECU / DELAY_STEP_M), DO_NOT_USE_CODE), 0)
    # A receiver that misses the next grid goes on with this one, while the ionosphere moves one more interval.
    step_m = 0.1 + L1_M_PER_TECU * change_tecu[monitored].max(initial=0)
    degradation = Degradation(
        step_m=min(round(float(np.ceil(step_m / _STEP_UNIT_M)) * _STEP_UNIT_M, 3), _LARGEST_STEP_M)
    )
    return replace(blank, delay_code=code.astype(np.uint16), givei=givei, degradation=degradation)
