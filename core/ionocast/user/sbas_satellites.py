"""The satellites' part of an SBAS receiver: what it has heard of each, and the correction and bound that follow."""

import math
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.layouts import FieldValues, MessageType, half_fields
from ionocast.gnss.satellites import System
from ionocast.sbas.intervals import ALERT_REPEATS, FRAME_S, PRN_MASK_LIFE, SLOW_LIFE
from ionocast.sbas.udre import (
    COVARIANCE_SCALE_BIAS,
    MASK_SLOTS,
    PRC_STEP_M,
    SLOTS_PER_FAST_MESSAGE,
    UDRE_SIGMA_M,
    shape_matrices,
)
from ionocast.user.sbas_fast import FastRule, FastTrack, UnusableSatelliteError
from ionocast.user.sbas_slow import LongTermCorrection, SatelliteDegradation, ServiceRegions

_MASK_BITS, _LAST_GPS_NUMBER = 210, 37


@dataclass(frozen=True, eq=False)
class HeardCorrection:
    """Of one satellite at one time. It applies to the C/A code, with the broadcast group delay."""

    iode: int
    orbit_m: FloatArray  # add it to the broadcast position
    clock_m: float  # long-term and fast together: add it to the broadcast clock
    udrei: int
    losses_m: tuple[float, ...]  # the degradation of the fast correction, its rate, the long-term one, and en route
    root_sum_square: bool
    shape: FloatArray | None  # type 28's matrix
    factor: float  # of UDRE: type 27's, or what is added to the matrix's

    def sigma_m(self, direction: FloatArray) -> float:
        """The standard's sigma_flt, along an Earth-fixed unit vector from the user to the satellite."""
        gain = self.factor + (0.0 if self.shape is None else math.hypot(*self.shape @ np.append(direction, 1)))
        terms_m = float(UDRE_SIGMA_M[self.udrei]) * gain, *self.losses_m
        return math.hypot(*terms_m) if self.root_sum_square else sum(terms_m)


@dataclass
class _MaskIssue:
    """What has been heard under one IODP, by slot. It may come before the mask itself."""

    numbers: list[int] = field(default_factory=list)
    mask_gps_s: float = -math.inf
    rules: tuple[float, FieldValues] | None = None  # type 7
    fast: defaultdict[int, FastTrack] = field(default_factory=lambda: defaultdict(FastTrack))
    long_terms: dict[int, list[LongTermCorrection]] = field(default_factory=dict)  # the newest, and the last issue's
    shapes: dict[int, tuple[float, list[int]]] = field(default_factory=dict)


class HeardSatellites:
    """Hears messages in order, each with the time at which its frame ended. Only GPS satellites are corrected."""

    def __init__(self, precision_approach: bool = True) -> None:
        self._precision_approach, self._slow_timeout_s = precision_approach, SLOW_LIFE.timeout_s(precision_approach)
        self._issues = [_MaskIssue() for _ in range(4)]
        self._fast_iodp, self._last_gps_s = 0, -math.inf
        self._degradation: tuple[float, SatelliteDegradation] | None = None
        self._regions, self._has_shapes = ServiceRegions(), False

    def hear(self, gps_s: float, message: Message) -> None:
        """Any message but type 0, which is for the whole receiver."""
        if gps_s - self._last_gps_s > ALERT_REPEATS * FRAME_S + 0.5:  # the lost frames may have held an alert
            for issue in self._issues:
                issue.fast.clear()
        self._last_gps_s, fields = gps_s, message.fields()
        match message.kind:
            case MessageType.PRN_MASK:
                self._hear_mask(gps_s, fields["iodp"][0], fields["mask"][0])
            case 2 | 3 | 4 | 5:
                self._hear_fast(gps_s, message.kind - MessageType.FAST_2, fields)
            case MessageType.MIXED:
                self._hear_fast(gps_s, fields["block"][0], fields)
            case MessageType.INTEGRITY:
                for slot, track in self._issues[self._fast_iodp].fast.items():
                    block = (slot - 1) // SLOTS_PER_FAST_MESSAGE
                    track.hear_integrity(gps_s, fields["iodf"][block], fields["udrei"][slot - 1])
            case MessageType.FAST_DEGRADATION:
                self._issues[fields["iodp"][0]].rules = gps_s, fields
            case MessageType.DEGRADATION:
                self._degradation = gps_s, SatelliteDegradation.of(fields)
            case MessageType.SERVICE_REGIONS:
                self._regions.hear(gps_s, fields)
            case MessageType.COVARIANCE:
                self._has_shapes = True
                for k, slot in enumerate(fields["slot"]):
                    codes = [fields["scale"][k], *fields["diagonal"][4 * k :][:4], *fields["upper"][6 * k :][:6]]
                    self._issues[fields["iodp"][0]].shapes[slot] = gps_s, codes
        for half in map(half_fields, fields.get("halves", ())):
            held = self._issues[half["iodp"][0]].long_terms
            for place, slot in enumerate(half["slot"]):
                new = LongTermCorrection(gps_s, half, place)
                held[slot] = [new, *[old for old in held.get(slot, ()) if old.iode != new.iode][:1]]

    def _hear_mask(self, gps_s: float, iodp: int, mask: int) -> None:
        numbers = [number for number in range(1, _MASK_BITS + 1) if mask >> _MASK_BITS - number & 1][:MASK_SLOTS]
        if self._issues[iodp].numbers not in ([], numbers):  # the IODP has come round
            self._issues[iodp] = _MaskIssue()
        self._issues[iodp].numbers, self._issues[iodp].mask_gps_s = numbers, gps_s

    def _hear_fast(self, gps_s: float, block: int, fields: FieldValues) -> None:
        self._fast_iodp, first = fields["iodp"][0], block * SLOTS_PER_FAST_MESSAGE + 1
        for slot, prc, udrei in zip(range(first, MASK_SLOTS + 1), fields["prc"], fields["udrei"], strict=False):
            self._issues[self._fast_iodp].fast[slot].hear(gps_s, PRC_STEP_M * prc, fields["iodf"][0], udrei)

    def correction(
        self, sat: int, gps_s: float, iodes: Container[int], lat_deg: float, lon_deg: float
    ) -> HeardCorrection:
        """For a user at a place who holds the ephemerides `iodes`. Raises UnusableSatelliteError, which says why."""
        if gps_s - self._last_gps_s > (ALERT_REPEATS + 1) * FRAME_S:
            raise UnusableSatelliteError("the stream is silent")
        slots = self._slots(sat, gps_s)
        if not self._degradation or gps_s - self._degradation[0] > self._slow_timeout_s:
            raise UnusableSatelliteError("no type 10 is in force")
        rule, oldest_gps_s = self._degradation[1], gps_s - self._slow_timeout_s
        tracks = [issue.fast[slot] for issue, slot in slots if slot in issue.fast]
        rules = [(*issue.rules, slot, len(issue.numbers)) for issue, slot in slots if issue.rules]
        if not tracks or not (rules := [one for one in rules if one[0] >= oldest_gps_s]):
            raise UnusableSatelliteError("no type 7 is in force" if tracks else "it has no fast correction")
        _, fields, slot, count = max(rules, key=lambda one: one[0])
        fast_rule = FastRule(fields["ai"][slot - 1], max(fields["ai"][:count]), fields["latency"][0], rule.b_rrc_m)
        fast = max(tracks, key=lambda track: track.udrei_gps_s).at(gps_s, fast_rule, self._precision_approach)

        held = [
            one for issue, slot in slots for one in issue.long_terms.get(slot, ()) if one.heard_gps_s >= oldest_gps_s
        ]
        if not (known := [one for one in held if one.iode in iodes]):
            raise UnusableSatelliteError("its ephemeris is not at hand" if held else "it has no long-term correction")
        long_term = max(known, key=lambda one: one.heard_gps_s)
        orbit_m, clock_m, loss_m = long_term.at(gps_s, rule)

        shape, factor, heard_gps_s = None, 1.0, long_term.heard_gps_s
        if self._has_shapes and self._regions.heard_gps_s is None:  # a source that sends both is given neither
            shape_gps_s, codes = max((issue.shapes.get(slot, (-math.inf, [])) for issue, slot in slots))
            if shape_gps_s < oldest_gps_s:
                raise UnusableSatelliteError("it has no covariance matrix")
            shape, heard_gps_s = shape_matrices(np.array([codes]))[0], min(heard_gps_s, shape_gps_s)
            factor = rule.c_covariance * 2.0 ** (codes[0] - COVARIANCE_SCALE_BIAS)
        elif not self._has_shapes and self._regions.heard_gps_s is not None:
            factor = self._regions.factor(gps_s, lat_deg, lon_deg)
        is_old = fast.is_beyond_approach or gps_s - heard_gps_s > SLOW_LIFE.approach_s
        losses_m, clock_m = (*fast.losses_m, loss_m, rule.c_er_m * is_old), clock_m + fast.correction_m
        return HeardCorrection(
            long_term.iode, orbit_m, clock_m, fast.udrei, losses_m, rule.root_sum_square, shape, factor
        )

    def _slots(self, sat: int, gps_s: float) -> list[tuple[_MaskIssue, int]]:
        """The satellite's slot in each mask in force: while a mask changes, its data are under both."""
        number, issues = sat - 100 * System.GPS, self._issues
        if not (issues := [issue for issue in issues if gps_s - issue.mask_gps_s <= PRN_MASK_LIFE.approach_s]):
            raise UnusableSatelliteError("no mask is in force")
        slots = [(issue, issue.numbers.index(number) + 1) for issue in issues if number in issue.numbers]
        if not slots or number > _LAST_GPS_NUMBER:
            raise UnusableSatelliteError("it is not a GPS satellite of the mask")
        return slots
