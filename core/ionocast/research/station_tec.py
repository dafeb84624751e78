"""Calibrated slant and vertical TEC of one station or a few, with hindsight and from their own rays alone."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray, TextArray
from ionocast.errors import InputError
from ionocast.gnss.biases import CodeBiases, DatedBiases
from ionocast.gnss.sightlines import zeniths
from ionocast.model.bias_exchange import code_biases
from ionocast.model.bias_keys import bias_keys
from ionocast.model.biases import BiasRows
from ionocast.model.local_fit import LocalFit, ray_variance_tecu2
from ionocast.network.samples import Samples
from ionocast.research.arcs import TrackedNetwork, arc_numbers, level_whole_arcs
from ionocast.research.given_biases import held_biases
from ionocast.research.methods import Method

WORST_LEVEL_TECU = 4.0  # an arc levelled worse than this is too short or too low to be called calibrated
_WORST_BIAS_TECU = 5.0
_IMPOSSIBLE_TECU, _IMPOSSIBLE_SHARE = -3.0, 0.005  # more than levelling explains
_HELD_TECU2 = 1e-6
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TecTable(Columns):
    """One row for each station, epoch and satellite."""

    gps_s: FloatArray
    station: TextArray
    sat: IntArray
    pair: IntArray
    arc: IntArray  # numbered from 1 through the table
    lat_deg: FloatArray  # of the station
    lon_deg: FloatArray
    elevation_deg: FloatArray
    azimuth_deg: FloatArray
    stec_tecu: FloatArray
    vtec_tecu: FloatArray  # at the pierce point, by the method's mapping function
    roti_tecu_min: FloatArray  # slant; NaN in an arc's first epochs
    pierce_lat_deg: FloatArray
    pierce_lon_deg: FloatArray
    zenith_vtec_tecu: FloatArray  # the method's model over the station; NaN where the rays do not fix it
    level_sigma_tecu: FloatArray  # of the arc's levelling
    biases_given: BoolArray  # both the satellite's and the receiver's, so that the method had no say in the level


@dataclass(frozen=True, eq=False)
class BiasSpan:
    """Biases, and the time over which they were taken as constant."""

    from_gps_s: float
    to_gps_s: float
    biases: CodeBiases


@dataclass(frozen=True, eq=False)
class StationTec:
    """The result of a calibration."""

    table: TecTable
    spans: list[BiasSpan]


def calibrate(tracked: TrackedNetwork, method: Method, given: CodeBiases | None = None) -> StationTec:
    """Estimate the biases, or only those that are not given, and take them out of the rays."""
    levelled = level_whole_arcs(tracked.samples)
    kept = levelled.level_variance_tecu2 < WORST_LEVEL_TECU**2
    levelled, fitted = levelled[kept], (tracked.samples if method.smoothed_code else levelled)[kept]
    arc, tables, spans = arc_numbers(levelled) + 1, [], []
    dated = DatedBiases.empty() if given is None else DatedBiases.of(given)
    if misdating := dated.misdating(levelled.gps_s):
        _log.warning("%s", misdating)
    for rows in _spans(levelled.gps_s, method.bias_span_s):
        held, changes_tecu = held_biases(dated, levelled[rows], tracked)
        fit = _first_pass(replace(fitted[rows], stec_tecu=fitted.stec_tecu[rows] - changes_tecu), method, held)
        bias_tecu, variance_tecu2 = fit.biases_of(*bias_keys(levelled[rows]))
        known = variance_tecu2 < _WORST_BIAS_TECU**2
        if known.any():
            rays = replace(levelled[rows], stec_tecu=levelled.stec_tecu[rows] - bias_tecu - changes_tecu)[known]
            tables.append(_table(rays, arc[rows][known], tracked.names, method, held))
            estimates = fit.bias_rows(rays.gps_s[-1], held)
            biases = code_biases(estimates, estimates.keys, tracked.members, tracked.channels)
            spans.append(BiasSpan(float(rays.gps_s.min()), float(rays.gps_s.max()), biases))
    table = TecTable.concatenate(tables)
    lost = sorted(set(tracked.names) - set(np.unique(table.station).tolist()))
    causes = [f"station {name} is left out: its arcs are too few or too short to find the biases" for name in lost]
    if not len(table):
        raise InputError("\n".join(causes) or "no station gives any slant TEC")
    for cause in causes:
        _log.warning("%s", cause)
    _warn_of_negative_tec(table)
    return StationTec(table, spans)


def _warn_of_negative_tec(table: TecTable) -> None:
    """The one sure sign that the method's model did not fit, as in a storm."""
    for name in np.unique(table.station):
        share = np.mean(table.stec_tecu[table.station == name] < _IMPOSSIBLE_TECU)
        if share > _IMPOSSIBLE_SHARE:
            _log.warning(
                "station %s: %.1f %% of its TEC is well below zero, so its biases are wrong", name, 100 * share
            )


def _spans(gps_s: FloatArray, longest_s: float) -> Iterator[IntArray]:
    """Rows of equally long spans, so that none is a short remainder."""
    if len(gps_s):
        count = max(1, int(np.ceil(np.ptp(gps_s) / longest_s)))
        yield from _groups(((gps_s - gps_s.min()) * count // (np.ptp(gps_s) + 1)).astype(int))


def _groups(label: IntArray) -> list[IntArray]:
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1) if len(label) else []


def _first_pass(samples: Samples, method: Method, held: BiasRows) -> LocalFit:
    fit = _cold_fit(samples, method)
    fit.kalman.add(held.keys, held.value_tecu, _HELD_TECU2 * np.eye(len(held)))
    for _ in _steps(fit, samples, method, biased=True):
        pass
    return fit


def _second_pass(calibrated: Samples, method: Method) -> FloatArray:
    """Vertical TEC over each ray's station, with the biases held."""
    fit, zenith_tecu = _cold_fit(calibrated, method), np.full(len(calibrated), np.nan)
    for rows, site in _steps(fit, calibrated, method, biased=False):
        basis = method.basis(zeniths(calibrated.lat_deg[rows], calibrated.lon_deg[rows]), calibrated.gps_s[rows])
        partials = _by_site(basis, site, len(fit.kalman.keys))
        fixed = ((partials @ fit.kalman.covariance) * partials).sum(1) < _WORST_BIAS_TECU**2
        zenith_tecu[rows[fixed]] = partials[fixed] @ fit.kalman.mean
    return zenith_tecu


def _cold_fit(samples: Samples, method: Method) -> LocalFit:
    return LocalFit.cold(method.terms * (1 if method.regional else len(np.unique(samples.station))))


def _steps(fit: LocalFit, samples: Samples, method: Method, biased: bool) -> Iterator[tuple[IntArray, IntArray]]:
    """Run the filter. After each step, yield its rows and which set of coefficients each of them uses."""
    _, first, site = np.unique(samples.station, return_index=True, return_inverse=True)
    sites, site = samples[first], site * (not method.regional)
    states, last_gps_s = method.terms * (site.max() + 1), None
    for rows in _groups((samples.gps_s // method.step_s).astype(int)):
        gps_s = float(samples.gps_s[rows].mean())
        if last_gps_s is not None:
            method.carry(fit, sites, last_gps_s, gps_s)
        last_gps_s, high = gps_s, rows[samples.elevation_deg[rows] >= method.mask_deg]
        if len(high):
            rays = samples[high]
            mapping = method.mapping(rays.elevation_deg)
            partials = _by_site(method.basis(rays, rays.gps_s) * mapping[:, None], site[high], states)
            fit.update(rays, partials, ray_variance_tecu2(rays, method.misfit_tecu * mapping), biased)
        yield rows, site[rows]


def _by_site(basis: FloatArray, site: IntArray, states: int) -> FloatArray:
    """Each row's terms, in the columns of its site."""
    spread = np.zeros((len(basis), states // basis.shape[1], basis.shape[1]))
    spread[np.arange(len(basis)), site] = basis
    return spread.reshape(len(basis), states)


def _table(rays: Samples, arc: IntArray, names: list[str], method: Method, held: BiasRows) -> TecTable:
    pierce_lat_deg, pierce_lon_deg = rays.pierce_deg(method.shell_height_m)
    return TecTable(
        gps_s=rays.gps_s,
        station=np.array(names)[rays.station],
        sat=rays.sat,
        pair=rays.pair,
        arc=arc,
        lat_deg=rays.lat_deg,
        lon_deg=rays.lon_deg,
        elevation_deg=rays.elevation_deg,
        azimuth_deg=rays.azimuth_deg,
        stec_tecu=rays.stec_tecu,
        vtec_tecu=rays.stec_tecu / method.mapping(rays.elevation_deg),
        roti_tecu_min=rays.roti_tecu_min,
        pierce_lat_deg=pierce_lat_deg,
        pierce_lon_deg=pierce_lon_deg,
        zenith_vtec_tecu=_second_pass(rays, method),
        level_sigma_tecu=np.sqrt(rays.level_variance_tecu2),
        biases_given=np.logical_and(*np.isin(bias_keys(rays), held.keys)),
    )
