import sys
from datetime import datetime

import numpy as np
import pytest

from ionocast.climatology.fit import Scheme, SchemeComparison, fit_flux
from ionocast.climatology.models import Climatology, NotInstalledError
from ionocast.errors import InputError
from ionocast.gnss.geodesy import wrap_deg
from ionocast.gnss.time import from_utc
from tests.support.climatology import installed

NOON_S = from_utc(datetime(2024, 2, 4, 12))
LAT_DEG, LON_DEG = np.mgrid[35:66:5, -10:31:5].reshape(2, -1).astype(float)


@pytest.mark.parametrize("name", list(Climatology))
def test_latitude_longitude_and_time_reach_the_model_the_right_way_round(name):
    places_deg = np.array([[0.0, 0, 70], [10, -110, 10]])
    tropical_noon, tropical_night, northern_noon = installed(name).vtec_tecu(NOON_S, *places_deg, 150)
    assert 20 < tropical_noon < 90 and tropical_night < tropical_noon / 2 and northern_noon < tropical_noon / 2


@pytest.mark.parametrize("name", list(Climatology))
def test_the_flux_that_made_a_map_is_found_again(name):
    vtec_tecu = installed(name).vtec_tecu(NOON_S, LAT_DEG, LON_DEG, 137)
    fitted = fit_flux(name, Scheme.GRID, NOON_S, LAT_DEG, LON_DEG, vtec_tecu)
    np.testing.assert_allclose(fitted.anchor_flux_sfu, np.full((3, 3), 137), atol=2)
    np.testing.assert_allclose(fitted.vtec_tecu(LAT_DEG, LON_DEG), vtec_tecu, atol=0.3)


@pytest.mark.parametrize("shift_deg", [0, 170])
@pytest.mark.parametrize(
    ("north_sfu", "east_sfu", "able"),
    [(3, 0, {Scheme.THREE_LATITUDES, Scheme.GRID}), (0, 2, {Scheme.THREE_LONGITUDES, Scheme.GRID})],
)
def test_each_scheme_follows_the_gradient_that_it_can_see_also_across_the_date_line(
    north_sfu, east_sfu, able, shift_deg
):
    model, lon_deg = installed("nequick"), wrap_deg(LON_DEG + shift_deg)
    flux_sfu = 150 + north_sfu * (LAT_DEG - 50) + east_sfu * (LON_DEG - 10)
    vtec_tecu = [
        model.vtec_tecu(NOON_S, [lat], [lon], f)[0] for lat, lon, f in zip(LAT_DEG, lon_deg, flux_sfu, strict=True)
    ]
    comparison = SchemeComparison(model)
    fits = comparison.add(NOON_S, LAT_DEG, lon_deg, np.array(vtec_tecu))
    constant_tecu = comparison.rms_tecu(comparison.best_flux_sfu)
    assert {scheme for scheme in Scheme if comparison.rms_tecu(scheme) < 0.6 * constant_tecu} == able
    for scheme, fitted in fits.items():
        miss_tecu = fitted.vtec_tecu(LAT_DEG, lon_deg) - vtec_tecu
        assert np.sqrt(np.mean(miss_tecu**2)) == pytest.approx(comparison.rms_tecu(scheme))


@pytest.mark.parametrize(("vtec_tecu", "flux_sfu"), [(0.0, 50), (900.0, 350)])
def test_the_flux_stays_in_range_and_one_measured_point_is_enough(vtec_tecu, flux_sfu):
    measured_tecu = np.where(np.arange(len(LAT_DEG)) == 7, vtec_tecu, np.nan)
    fitted = fit_flux(installed("nequick"), Scheme.GRID, NOON_S, LAT_DEG, LON_DEG, measured_tecu)
    assert fitted.anchor_flux_sfu.tolist() == [[flux_sfu]]


def test_an_empty_map_is_refused():
    with pytest.raises(InputError, match="no value"):
        fit_flux(Climatology.NEQUICK, Scheme.GRID, NOON_S, LAT_DEG, LON_DEG, LAT_DEG * np.nan)


def test_a_missing_package_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "PyIRI", None)
    with pytest.raises(NotInstalledError, match=r"PyIRI.*\[iri\]"):
        Climatology.IRI.vtec_tecu(NOON_S, LAT_DEG, LON_DEG, 100)
