"""From the satellites' corrections to the codes that carry them, and the UDREI that covers every mix of those.

An error is a vector d of X, Y, Z and minus the clock, so that a range is off by h'd. With the product's covariance P,
|h'd| is at most sqrt(d' P^-1 d) of that range's own sigma, wherever the user is. So no geometry is needed here.
"""

from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, FloatArray, IntArray
from ionocast.formats.sbas.ephemeris_issues import EphemerisIssues
from ionocast.formats.sbas.held_corrections import Codes, HeldCorrections
from ionocast.formats.sbas.source_frames import STREAM_SLOTS
from ionocast.gnss.satellites import System
from ionocast.satellites.corrections import SatelliteCorrections, SatelliteTable
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.sbas.grid import Status
from ionocast.sbas.udre import (
    CLOCK_STEP_M,
    DO_NOT_USE_UDREI,
    NOT_MONITORED_UDREI,
    ORBIT_STEP_M,
    PRC_STEP_M,
    shape_codes,
    shape_matrices,
    udrei_covering,
)

_LONG_TERM_STEPS_M = np.array([ORBIT_STEP_M] * 3 + [-CLOCK_STEP_M])
_LARGEST_ORBIT, _LARGEST_CLOCK, _LARGEST_PRC, _LARGEST_IODE = 255, 511, 2047, 255  # what the fields hold
_FLOOR_M2 = (PRC_STEP_M / 2) ** 2 * np.eye(4)  # no code is truer than its step, and it keeps P from being singular
_LARGEST_VARIANCE_M2 = 1e8
_NEIGHBOURS = np.indices((3, 3, 3)).reshape(3, -1).T - 1


@dataclass(frozen=True)
class SatellitePlan:
    """What to send. Lists are in the order of the slots; only a satellite that is corrected is in the dictionaries."""

    udrei: list[int] = field(default_factory=lambda: [NOT_MONITORED_UDREI] * STREAM_SLOTS)
    prc: list[int] = field(default_factory=lambda: [0] * STREAM_SLOTS)
    long_terms: dict[int, Codes] = field(default_factory=dict)
    shapes: dict[int, Codes] = field(default_factory=dict)


def unmonitored_plan(table: SatelliteTable) -> SatellitePlan:
    """No satellite is corrected. One that is do-not-use stays so."""
    plan = SatellitePlan()
    for sat in table.sat[_in_mask(table) & (table.status == Status.DO_NOT_USE)].tolist():
        plan.udrei[sat % 100 - 1] = DO_NOT_USE_UDREI
    return plan


def plan_satellites(
    product: SatelliteCorrections, held: HeldCorrections, issues: EphemerisIssues, gps_s: int
) -> SatellitePlan:
    """The plan from the frame that ends at a time. A row that cannot be carried or bounded is not monitored."""
    table, plan, rows = product.table, unmonitored_plan(product.table), _sound_rows(product)
    if not len(rows):
        return plan
    slot, old = table.sat[rows].astype(np.int64) % 100, held.long_terms.table()
    may_name = issues.learn(product, rows, old, gps_s)
    target_m = table.error_m[rows]
    root_m = np.linalg.cholesky(table.covariance_m2[rows] + _FLOOR_M2)
    whitening = np.linalg.inv(root_m)
    best_h = whitening[:, 3] / whitening[:, 3, 3:]  # the range that is best known: the fast correction is for that

    old, whose = _of_slots(old, slot)
    old_m = old[:, 2:] * _LONG_TERM_STEPS_M + issues.shifts_m(old[:, :2], product, rows[whose]) - target_m[whose]
    old_m, whose = old_m.reshape(-1, 4), np.tile(whose, 2)
    # The new long-term clock is chosen to need the same fast correction as the old ones, even of another ephemeris.
    common_m = _midranges((best_h[whose] * old_m).sum(1), whose, len(rows))
    wanted_m = target_m + common_m[:, None] * [0, 0, 0, 1]
    new = np.column_stack([slot, product.ephemerides.iode[rows], _long_term_codes(wanted_m, whitening, best_h)])
    miss_m = np.vstack([old_m, (new[:, 2:] * _LONG_TERM_STEPS_M - target_m)[may_name]])
    whose = np.append(whose, np.flatnonzero(may_name))
    prc = _codes(_midranges((best_h[whose] * miss_m).sum(1), whose, len(rows)) / PRC_STEP_M, _LARGEST_PRC)

    # As in WAAS, the matrix is 1 for the best-known range, so a UDREI means the same beside an old one and a new one.
    shapes = np.column_stack([slot, shape_codes(root_m.swapaxes(1, 2) / root_m[:, 3:, 3:])])
    gain = _bias_gain(whitening[whose], miss_m, whose, held.fast.table(), slot, prc)
    udrei = udrei_covering(gain * _udre_sigma_m(root_m, np.vstack([held.shapes.table(), shapes]), slot))
    columns = slot.tolist(), udrei.tolist(), prc.tolist(), new.tolist(), shapes.tolist(), may_name.tolist()
    for number, indicator, fast, long_term, shape, is_named in zip(*columns, strict=True):
        if indicator < NOT_MONITORED_UDREI:
            plan.udrei[number - 1], plan.prc[number - 1], plan.shapes[number] = indicator, fast, tuple(shape)
            plan.long_terms[number] = tuple(long_term) if is_named else held.long_terms.latest[number]
    return plan


def _in_mask(table: SatelliteTable) -> BoolArray:
    return np.asarray((table.sat > 100 * System.GPS) & (table.sat <= 100 * System.GPS + STREAM_SLOTS))


def _sound_rows(product: SatelliteCorrections) -> IntArray:
    table, records = product.table, product.ephemerides
    rows = np.flatnonzero(_in_mask(table) & table.usable)
    if not len(rows) or len(records) != len(table):
        return rows[:0]
    sound = (records.sat == table.sat) & (records.iode >= 0) & (records.iode <= _LARGEST_IODE)
    sound &= np.isfinite(table.orbit_m.sum(1) + table.clock_m)
    rows = rows[(sound & (abs(table.covariance_m2) < _LARGEST_VARIANCE_M2).all((1, 2)))[rows]]
    covariance_m2 = table.covariance_m2[rows] + _FLOOR_M2 / 100
    try:
        np.linalg.cholesky(covariance_m2)
    except np.linalg.LinAlgError:
        return np.asarray(rows[np.linalg.eigvalsh(covariance_m2)[:, 0] > 0])
    return np.asarray(rows)


def _of_slots(codes: IntArray, slot: IntArray) -> tuple[IntArray, IntArray]:
    """The rows of codes that are of these slots, and the index of the slot of each."""
    index = np.full(STREAM_SLOTS + 1, -1)
    index[slot] = np.arange(len(slot))
    whose = index[codes[:, 0]]
    return codes[whose >= 0], whose[whose >= 0]


def _long_term_codes(wanted_m: FloatArray, whitening: FloatArray, best_h: FloatArray) -> IntArray:
    """The nearest as P measures it: a step of the poorly known orbit can make up for the clock's rounding."""
    orbit = _codes(wanted_m[:, None, :3] / ORBIT_STEP_M + _NEIGHBOURS, _LARGEST_ORBIT)
    orbit_miss_m = ((orbit * ORBIT_STEP_M - wanted_m[:, None, :3]) @ best_h[:, :3, None])[..., 0]
    codes = np.dstack([orbit, _codes((orbit_miss_m - wanted_m[:, 3:]) / CLOCK_STEP_M, _LARGEST_CLOCK)])
    white = (codes * _LONG_TERM_STEPS_M - wanted_m[:, None]) @ whitening.swapaxes(1, 2)
    return np.asarray(codes[np.arange(len(codes)), (white**2).sum(2).argmin(1)])


def _codes(steps: FloatArray, largest: int) -> IntArray:
    """What is clipped here is a miss like any other, and raises the bound."""
    return np.asarray(np.rint(steps.clip(-largest, largest)), np.int64)


def _greatest(values: FloatArray, whose: IntArray, count: int) -> FloatArray:
    """Of each satellite's values; NaN if it has none, or one of them is."""
    greatest = np.full(count, -np.inf)
    np.maximum.at(greatest, whose, np.where(np.isnan(values), np.inf, values))
    return np.where(np.isfinite(greatest), greatest, np.nan)


def _midranges(values: FloatArray, whose: IntArray, count: int) -> FloatArray:
    middle = (_greatest(values, whose, count) - _greatest(-values, whose, count)) / 2
    return np.where(np.isnan(middle), 0.0, middle)


def _bias_gain(
    whitening: FloatArray, miss_m: FloatArray, whose: IntArray, held_fast: IntArray, slot: IntArray, prc: IntArray
) -> FloatArray:
    """By how much each sigma must grow to cover the worst pair of a long-term and a fast correction."""
    fast, owner = _of_slots(np.vstack([held_fast, np.column_stack([slot, prc])]), slot)
    white, worst = (whitening @ miss_m[..., None])[..., 0], np.zeros(len(whose))
    for sign in (1, -1):
        extreme_m = sign * _greatest(sign * PRC_STEP_M * fast[:, 1], owner, len(slot))
        worst = np.maximum(worst, ((white - whitening[:, :, 3] * extreme_m[whose, None]) ** 2).sum(1))
    sigmas = np.sqrt(_greatest(worst, whose, len(slot)))
    # The first keeps the 99.9 % bound and all beyond it, the second the mean square.
    return np.maximum(1 + sigmas / GIVE_SIGMAS, np.hypot(1, sigmas))


def _udre_sigma_m(root_m: FloatArray, shapes: IntArray, slot: IntArray) -> FloatArray:
    """The least sigma that, with any of a satellite's matrices as they are rounded, covers P in every direction."""
    shapes, whose = _of_slots(shapes, slot)
    relative_m = root_m[whose].swapaxes(1, 2) @ np.linalg.inv(shape_matrices(shapes[:, 1:]))
    return np.sqrt(_greatest(np.linalg.eigvalsh(relative_m @ relative_m.swapaxes(1, 2))[:, -1], whose, len(slot)))
