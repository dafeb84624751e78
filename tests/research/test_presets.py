from dataclasses import replace

import numpy as np
import pytest

from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.offline import run
from ionocast.pipeline import Pipeline
from ionocast.products import Update
from ionocast.simulation.errors import ReceiverBiasJump
from tests.support.research import SITES, START_GPS_S, SmoothShell, simulate

HOURS = 3
END_GPS_S = START_GPS_S + 3600 * HOURS


@pytest.fixture(scope="module")
def batches():
    return simulate(SITES, HOURS)[1]


def products(preset, batches, until_gps_s=END_GPS_S):
    return list(run(Pipeline(PipelineSettings.preset(preset)), [(until_gps_s, batches)]))


def central_error_tecu(grid):
    (point,) = np.flatnonzero((grid.lat_deg == 45) & (grid.lon_deg == 10))
    return grid.delay_m[point] / L1_M_PER_TECU - SmoothShell().vtec_tecu(grid.gps_s + 150, 45, 10)


def receiver_biases_ns(update):
    return {station.name: station.bias_ns for station in update.stations}


@pytest.mark.parametrize(("preset", "terms"), [("brunini-2008", 29), ("lpim", 256)])
def test_a_preset_maps_one_shell_and_bounds_it_by_its_covariance_alone(batches, preset, terms):
    made = products(preset, batches)
    assert all(isinstance(product, Update) for product in made)
    assert made[-1].model.coefficients_tecu.shape == (1, terms)
    assert made[-1].model.shell_heights_m == (450e3,)
    assert list(made[-1].give_terms_m) == ["filter"]
    assert abs(central_error_tecu(made[-1].grid)) < 2


def test_lpim_renews_its_coefficients_on_the_hour(batches):
    made = products("lpim", batches)
    changed = np.diff([update.model.coefficients_tecu[0] for update in made], axis=0).any(1)
    renewals_s = np.array([update.grid.gps_s for update in made[1:]])[changed] - START_GPS_S
    assert renewals_s[renewals_s > 300].tolist() == [3600, 7200, 10_800]


def test_in_brunini_a_station_finds_its_biases_alone(batches):
    alone, together = (products("brunini-2008", some, START_GPS_S + 3600)[-1] for some in (batches[:1], batches))
    assert receiver_biases_ns(alone)["WEST"] == pytest.approx(receiver_biases_ns(together)["WEST"], abs=0.02)


def test_brunini_is_causal_and_resumes_from_a_checkpoint(batches):
    settings, cut_gps_s = PipelineSettings.preset("brunini-2008"), START_GPS_S + 1800
    early = [replace(one, rays=one.rays[one.rays.gps_s <= cut_gps_s], until_gps_s=cut_gps_s) for one in batches]
    pipeline = Pipeline(settings)
    resumed = list(run(pipeline, [(cut_gps_s, early)]))
    resumed += run(Pipeline.restore(pipeline.checkpoint(), settings), [(START_GPS_S + 3600, batches)])
    for one, other in zip(resumed, products("brunini-2008", batches, START_GPS_S + 3600), strict=True):
        assert one.model.coefficients_tecu == pytest.approx(other.model.coefficients_tecu, abs=1e-6)


def test_brunini_follows_a_jump_of_a_receivers_bias(batches):
    jumped = simulate(SITES, HOURS, faults=[ReceiverBiasJump("WEST", 10.0, START_GPS_S + 7200)])[1]
    before, after = (products("brunini-2008", rays)[-1] for rays in (batches, jumped))
    assert abs(receiver_biases_ns(after)["WEST"] - receiver_biases_ns(before)["WEST"]) == pytest.approx(10, abs=1.5)
    assert abs(central_error_tecu(after.grid)) < 2
