from dataclasses import replace

import numpy as np
import pytest

from ionocast.errors import InputError
from ionocast.gnss.shell import obliquity
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.research.comparison import compare, markdown_table
from ionocast.research.contestants import Delays, broadcast_without
from ionocast.research.monitors import withheld_rays
from tests.support.research import SITES, START_GPS_S, simulate, span_of


@pytest.fixture(scope="module")
def simulated():
    return simulate(SITES, 2)


@pytest.fixture(scope="module")
def rays(simulated):
    return withheld_rays(simulated[1][-2:], simulated[0].biases(START_GPS_S), START_GPS_S + 3600)


def off_by(slant_tecu, sigma_m=None):
    def contestant(rays):
        delay_m = L1_M_PER_TECU * (rays.stec_tecu + slant_tecu(rays))
        return Delays(delay_m, sigma_m and np.full(len(rays), sigma_m))

    return contestant


def test_a_vertical_error_shows_in_every_figure(rays):
    too_high = off_by(lambda rays: 3 * obliquity(rays.elevation_deg), sigma_m=0.01)
    figures = compare(rays, {"high": too_high, "exact": off_by(lambda _: 0, sigma_m=0.01)}).figures
    assert (figures["high"].vertical_bias_tecu, figures["high"].vertical_rms_tecu) == pytest.approx((3, 3))
    assert 1 < figures["high"].height_rms_m / (3 * L1_M_PER_TECU) < 3
    assert figures["high"].dstec_rms_tecu > 0.5
    assert (figures["high"].rays_bounded_pct, figures["exact"].rays_bounded_pct) == (0, 100)


def test_dstec_is_blind_to_each_arcs_offset(rays):
    figures = compare(rays, {"offset": off_by(lambda rays: rays.arc % 7)}).figures["offset"]
    assert figures.vertical_rms_tecu > 1
    assert figures.dstec_rms_tecu == pytest.approx(0, abs=1e-9)
    assert figures.rays_bounded_pct is None


def test_a_monitors_own_level_favours_nobody(rays):
    contestants = {"agrees": off_by(lambda _: 0), "differs": off_by(lambda rays: 6.0 * (rays.station == "MIDL"))}
    figures = compare(replace(rays, biases_given=np.zeros(len(rays), bool)), contestants).figures
    assert figures["differs"].vertical_rms_tecu == pytest.approx(0, abs=1e-9)
    assert figures["differs"].vertical_bias_tecu is None
    assert compare(rays, contestants).figures["differs"].vertical_rms_tecu > 1


def test_all_are_scored_on_the_rays_that_all_serve(rays, caplog):
    low = rays.elevation_deg < 30
    contestants = {
        "picky": off_by(lambda _: np.where(low, np.nan, 0)),
        "wrong where low": off_by(lambda _: 50.0 * low),
        "another day": off_by(lambda _: np.nan),
    }
    result = compare(rays, contestants)
    assert result.common_rays == (~low).sum()
    assert result.figures["picky"].served_pct == pytest.approx(100 * (~low).mean())
    assert result.figures["wrong where low"].vertical_rms_tecu == 0
    assert "another day serves none" in caplog.text
    assert markdown_table(result).splitlines()[-1].replace(" ", "") == "|anotherday|0.0||||||||"


def test_a_monitor_has_no_effect_on_any_grid(simulated, rays):
    end_gps_s, batches = span_of(1.25)[1], simulated[1]
    with_monitor, withheld = broadcast_without([(end_gps_s, batches)], {"MIDL"})
    without, _ = broadcast_without([(end_gps_s, batches[:-1])], set())
    assert [batch.station.name for batch in withheld] == ["MIDL"]
    for name, broadcast in with_monitor.items():
        delay_m = broadcast(rays).delay_m
        assert np.array_equal(delay_m, without[name](rays).delay_m, equal_nan=True)
        assert np.isfinite(delay_m[rays.gps_s <= end_gps_s]).mean() > 0.8
        assert np.isnan(delay_m[rays.gps_s > end_gps_s + 600]).all()


def test_rays_that_end_in_the_warm_up_are_refused(simulated):
    with pytest.raises(InputError, match="warm-up"):
        withheld_rays(simulated[1][-1:], None, span_of(2)[1])
