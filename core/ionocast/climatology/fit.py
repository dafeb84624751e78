"""Solar flux fitted so that a climatology matches a measured map at a few anchors (Mohino, 2005)."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.climatology.models import HIGHEST_FLUX_SFU, LOWEST_FLUX_SFU, Climatology
from ionocast.errors import InputError
from ionocast.gnss.geodesy import unit_vectors, wrap_deg


class Scheme(StrEnum):
    """Where the anchors are: in the middle of the measured area, or in the middle of each third of it."""

    ONE_POINT = "one-point"
    THREE_LATITUDES = "three-latitudes"
    THREE_LONGITUDES = "three-longitudes"
    GRID = "grid"


@dataclass(frozen=True, eq=False)
class FittedClimatology:
    """A climatology whose flux is linear between the anchors and constant beyond them. It has no error bound."""

    climatology: Climatology
    gps_s: float
    middle_lon_deg: float
    anchor_lat_deg: FloatArray
    anchor_east_deg: FloatArray  # of the middle
    anchor_flux_sfu: FloatArray  # a row for each latitude

    def flux_sfu(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """The flux at points."""
        rows = _shares(lat_deg, self.anchor_lat_deg)
        columns = _shares(wrap_deg(lon_deg - self.middle_lon_deg), self.anchor_east_deg)
        return np.asarray(np.einsum("rn,rc,cn->n", rows, self.anchor_flux_sfu, columns))

    def vtec_tecu(self, lat_deg: FloatArray, lon_deg: FloatArray, gps_s: float | None = None) -> FloatArray:
        """Vertical TEC at points, at the time of the fit unless another is given."""
        fluxes_sfu, vtec_tecu = self.climatology.fluxes_sfu, np.zeros(len(lat_deg))
        gps_s = self.gps_s if gps_s is None else gps_s
        for flux_sfu, share in zip(fluxes_sfu, _shares(self.flux_sfu(lat_deg, lon_deg), fluxes_sfu), strict=True):
            if (near := share > 0).any():
                vtec_tecu[near] += share[near] * self.climatology.vtec_tecu(
                    gps_s, lat_deg[near], lon_deg[near], flux_sfu
                )
        return vtec_tecu


def fit_flux(
    climatology: Climatology,
    scheme: Scheme,
    gps_s: float,
    lat_deg: FloatArray,
    lon_deg: FloatArray,
    vtec_tecu: FloatArray,
) -> FittedClimatology:
    """Match the measured point nearest to each anchor, as far as a flux of 50 to 350 can. NaN is not measured."""
    lat_deg, lon_deg, vtec_tecu = _measured(lat_deg, lon_deg, vtec_tecu)

    def curves_tecu(points: IntArray) -> FloatArray:
        return _curves_tecu(climatology, gps_s, lat_deg[points], lon_deg[points])

    return _fit(climatology, scheme, gps_s, lat_deg, lon_deg, vtec_tecu, curves_tecu)


class SchemeComparison:
    """The RMS error of each scheme, and of the unfitted climatology, over one map after another."""

    def __init__(self, climatology: Climatology) -> None:
        self._climatology = climatology
        self._constant_sfu = np.arange(LOWEST_FLUX_SFU, HIGHEST_FLUX_SFU + 1)
        self._constant_tecu2 = np.zeros(len(self._constant_sfu))
        self._scheme_tecu2 = dict.fromkeys(Scheme, 0.0)
        self.values = 0

    def add(
        self, gps_s: float, lat_deg: FloatArray, lon_deg: FloatArray, vtec_tecu: FloatArray
    ) -> dict[Scheme, FittedClimatology]:
        """Fit every scheme to one map, and score it at all the map's points."""
        lat_deg, lon_deg, vtec_tecu = _measured(lat_deg, lon_deg, vtec_tecu)
        fluxes_sfu, curves_tecu = self._climatology.fluxes_sfu, _curves_tecu(self._climatology, gps_s, lat_deg, lon_deg)
        self._constant_tecu2 += ((_shares(self._constant_sfu, fluxes_sfu).T @ curves_tecu - vtec_tecu) ** 2).sum(1)
        self.values += len(vtec_tecu)
        fits = {}
        for scheme in Scheme:
            fits[scheme] = _fit(
                self._climatology, scheme, gps_s, lat_deg, lon_deg, vtec_tecu, lambda at: curves_tecu[:, at]
            )
            fitted_tecu = (_shares(fits[scheme].flux_sfu(lat_deg, lon_deg), fluxes_sfu) * curves_tecu).sum(0)
            self._scheme_tecu2[scheme] += float(((fitted_tecu - vtec_tecu) ** 2).sum())
        return fits

    @property
    def best_flux_sfu(self) -> float:
        """The one flux that suits all the maps best: no published index could do better."""
        return float(self._constant_sfu[np.argmin(self._constant_tecu2)])

    def rms_tecu(self, fit: Scheme | float) -> float:
        """The error of a scheme, or of one flux for all places and times."""
        tecu2 = (
            self._scheme_tecu2[fit]
            if isinstance(fit, Scheme)
            else np.interp(fit, self._constant_sfu, self._constant_tecu2)
        )
        return float(np.sqrt(tecu2 / self.values))


def _measured(lat_deg: FloatArray, lon_deg: FloatArray, vtec_tecu: FloatArray) -> FloatArray:
    if not (measured := np.isfinite(vtec_tecu)).any():
        raise InputError("the map has no value to which a climatology could be fitted")
    return np.array([lat_deg, lon_deg, vtec_tecu], float)[:, measured]


def _curves_tecu(climatology: Climatology, gps_s: float, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    return np.array([climatology.vtec_tecu(gps_s, lat_deg, lon_deg, flux_sfu) for flux_sfu in climatology.fluxes_sfu])


def _fit(
    climatology: Climatology,
    scheme: Scheme,
    gps_s: float,
    lat_deg: FloatArray,
    lon_deg: FloatArray,
    vtec_tecu: FloatArray,
    curves_tecu: Callable[[IntArray], FloatArray],
) -> FittedClimatology:
    middle_lon_deg = float(np.angle(np.exp(1j * np.radians(lon_deg)).mean(), deg=True))
    anchor_lat_deg = _anchors(lat_deg, scheme in (Scheme.THREE_LATITUDES, Scheme.GRID))
    anchor_east_deg = _anchors(wrap_deg(lon_deg - middle_lon_deg), scheme in (Scheme.THREE_LONGITUDES, Scheme.GRID))
    anchors = unit_vectors(anchor_lat_deg[:, None], middle_lon_deg + anchor_east_deg)
    nearest = np.argmax(anchors @ unit_vectors(lat_deg, lon_deg).T, axis=-1).ravel()
    matches = zip(curves_tecu(nearest).T, vtec_tecu[nearest], strict=True)
    flux_sfu = np.reshape([_matching_flux_sfu(climatology.fluxes_sfu, *match) for match in matches], anchors.shape[:2])
    return FittedClimatology(climatology, gps_s, middle_lon_deg, anchor_lat_deg, anchor_east_deg, flux_sfu)


def _anchors(coordinate_deg: FloatArray, three: bool) -> FloatArray:
    return np.unique(np.quantile(coordinate_deg, [1 / 6, 1 / 2, 5 / 6] if three else [1 / 2], method="nearest"))


def _matching_flux_sfu(fluxes_sfu: FloatArray, curve_tecu: FloatArray, wanted_tecu: float) -> float:
    """The lowest flux that reaches the value. TEC need not rise all the way: IRI's falls again above 300."""
    if wanted_tecu <= curve_tecu[0] or wanted_tecu >= curve_tecu.max():
        return float(fluxes_sfu[np.argmin(np.abs(curve_tecu - wanted_tecu))])
    above = int(np.argmax(curve_tecu >= wanted_tecu))
    return float(np.interp(wanted_tecu, curve_tecu[above - 1 : above + 1], fluxes_sfu[above - 1 : above + 1]))


def _shares(values: FloatArray, knots: FloatArray) -> FloatArray:
    """The weight of each knot (rows) in a linear interpolation at each value."""
    return np.array([np.interp(values, knots, unit) for unit in np.eye(len(knots))])
