"""From the filter and the newest rays to delays and bounds at the grid points."""

from dataclasses import dataclass, field, replace

import numpy as np

from ionocast.arrays import BoolArray, FloatArray
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.integrity.give import FILTER_GAIN, Evidence, Neighbourhood, give_terms_tecu
from ionocast.integrity.monitor import Checks, raise_bounds, vertical_roti
from ionocast.integrity.silence import Witnesses
from ionocast.integrity.storm import irregular_points, irregular_rays
from ionocast.model.estimator import Calibration, Estimator
from ionocast.model.grid_fit import fit_to_model, krige
from ionocast.model.service_area import ServiceArea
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
    change_tecu = abs(end_tecu - start_tecu)
    if estimator.settings.bounds == "full":
        terms_tecu["filter"] *= FILTER_GAIN
        terms_tecu["bias"] = np.full(len(area), estimator.biases.drift_tecu)
        terms_tecu |= give_terms_tecu(around, fit, vtec_tecu, change_tecu / 2, storm)
    terms_m = {name: GIVE_SIGMAS * L1_M_PER_TECU * term for name, term in terms_tecu.items()}
    give_m = np.where(around.monitored, np.linalg.norm(list(terms_m.values()), axis=0), np.nan)
    grid = _filled(blank, vtec_tecu, give_m, change_tecu)

    if estimator.settings.bounds == "full":
        # The rays that made the grid must not already threaten it.
        checks = Checks.of_calibrated(samples, stec_tecu, variance_tecu2, area, grid)
        needed_m = checks[checks.threatening(grid)].needed_give_m(area)
        terms_m["threat"] = np.sqrt(np.fmax(needed_m**2 - give_m**2, 0))
        grid = raise_bounds(grid, needed_m)
    terms_m = {name: np.where(around.monitored, term, np.nan).astype(np.float32) for name, term in terms_m.items()}
    roti_tecu_min = np.where(around.monitored, around.roti_tecu_min(), np.nan)
    witnesses = Witnesses(samples.station, footprints.direction.astype(np.float32))[around.trusted]
    return BoundedGrid(grid, terms_m, roti_tecu_min, irregular_points(around), witnesses)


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
