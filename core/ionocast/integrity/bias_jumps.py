"""Telling a jump in a code bias from the ionosphere.

A bias that is estimated afresh takes up whatever its rays show, and would hide a front. So rays that have all moved
alike are only suspects, and go on raising the bounds, until there is evidence that the ionosphere cannot give:

- their code stepped while their phase did not;
- for a receiver, the step is the same along steep and shallow rays;
- for a satellite, it has stayed the same while the rays swept hundreds of kilometres.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import BoolArray, Columns, FloatArray, IntArray
from ionocast.gnss.satellites import satellite_name
from ionocast.model.bias_keys import StateKind, bias_keys, kind_of
from ionocast.model.estimator import Calibration, Estimator
from ionocast.model.kalman import ABSENT, find_keys
from ionocast.network.samples import Samples
from ionocast.products import Event

_JUMP_SIGMAS, _SMALLEST_JUMP_TECU = 3.5, 4.0
_NEW_ARC_S = 900
_TELLING_ELEVATION_DEG, _CALM_ROTI_TECU_MIN = 15.0, 0.5
_FEWEST_RAYS = 3
_LONGEST_BREAK_S = 95.0  # the tracker holds a doubtful sample back, so an arc's successor begins an epoch late
_STILL_SHARE = 0.3  # of a step: a change smaller than this share of it counts as none
_FEWEST_SHAPE_RAYS, _SHAPE_CHI2 = 5, 25.0
_SWEEP_S = 1800.0


@dataclass(frozen=True, eq=False)
class LinkEnds(Columns):
    """The newest ray of each station and satellite, and how its arc followed the one before. NaN: after a gap."""

    link: IntArray
    arc: IntArray
    gps_s: FloatArray
    phase_tecu: FloatArray
    level_tecu: FloatArray
    phase_step_tecu: FloatArray
    level_before_tecu: FloatArray


@dataclass(frozen=True, eq=False)
class Suspects(Columns):
    """Biases whose rays have stayed off by the same step since a time."""

    keys: IntArray
    step_tecu: FloatArray
    since_gps_s: FloatArray


@dataclass(eq=False)
class JumpEvidence:
    """What is remembered from update to update."""

    ends: LinkEnds = field(default_factory=LinkEnds.empty)
    suspects: Suspects = field(default_factory=Suspects.empty)

    def follow(self, samples: Samples) -> None:
        """Note the breaks between arcs in an interval's rays."""
        unknown = np.full(len(samples), np.nan)
        phase_tecu = samples.stec_tecu - samples.level_tecu
        new = LinkEnds(samples.link, samples.arc, samples.gps_s, phase_tecu, samples.level_tecu, unknown, unknown)
        rows = LinkEnds.concatenate([self.ends[np.isin(self.ends.link, samples.link)], new])
        rows = rows[np.argsort(rows.link, kind="stable")]
        same_link = np.diff(rows.link, prepend=-1) == 0
        begins = ~same_link | (np.diff(rows.arc, prepend=-1) != 0)
        joined = np.flatnonzero(begins & same_link & (np.diff(rows.gps_s, prepend=0) < _LONGEST_BREAK_S))
        rows.phase_step_tecu[joined] = rows.phase_tecu[joined] - rows.phase_tecu[joined - 1]
        rows.level_before_tecu[joined] = rows.level_tecu[joined - 1]
        last = np.flatnonzero(np.diff(rows.link, append=-1))
        first = np.flatnonzero(begins)[np.cumsum(begins)[last] - 1]
        self.ends = rows[last]
        self.ends.phase_step_tecu[:] = rows.phase_step_tecu[first]
        self.ends.level_before_tecu[:] = rows.level_before_tecu[first]

    def code_stepped_alone(self, samples: Samples, step_tecu: float) -> bool:
        """Whether these arcs took over from earlier ones with the same phase, and a level higher by the step."""
        row = find_keys(self.ends.link, samples.link)
        ends, still_tecu = self.ends[row[row != ABSENT]], _STILL_SHARE * abs(step_tecu)
        ends = ends[abs(ends.phase_step_tecu) < max(still_tecu, _SMALLEST_JUMP_TECU)]
        if len(ends) < _FEWEST_RAYS:
            return False
        return bool(abs(np.median(ends.level_tecu - ends.level_before_tecu) - step_tecu) < still_tecu)

    def suspected(self, key: int, step_tecu: float, gps_s: float) -> Suspects:
        """One row: the earlier suspicion of this bias if its step is still the same, or a new one."""
        same = abs(self.suspects.step_tecu - step_tecu) < _STILL_SHARE * abs(step_tecu)
        earlier = self.suspects[(self.suspects.keys == key) & same]
        return earlier or Suspects(np.array([key]), np.array([step_tecu]), np.array([gps_s]))


def reopen_jumped_biases(
    estimator: Estimator, samples: Samples, names: dict[int, str], evidence: JumpEvidence | None = None
) -> Iterator[Event]:
    """Estimate afresh each bias that is shown to have jumped. The samples are the newest, not yet in the filter."""
    evidence, gps_s, suspects = evidence or JumpEvidence(), estimator.gps_s, []
    samples = samples[(samples.elevation_deg > _TELLING_ELEVATION_DEG) & ~(samples.roti_tecu_min > _CALM_ROTI_TECU_MIN)]
    fresh, calibration = gps_s - samples.arc < _NEW_ARC_S, None
    for keys in reversed(bias_keys(samples)):
        labels, counts = np.unique(keys[fresh], return_counts=True)
        for key in np.union1d(labels[counts >= _FEWEST_RAYS], evidence.suspects.keys):
            if calibration is None:
                calibration = estimator.calibration(samples)
            own = (keys == key) & np.isfinite(calibration.stec_tecu)
            new = own if key in evidence.suspects.keys else own & fresh
            if (step_tecu := _common_step_tecu(estimator, samples, calibration, new, own & ~new)) is None:
                continue
            suspect, is_receiver = evidence.suspected(key, step_tecu, gps_s), kind_of(key) == StateKind.RECEIVER
            if not (
                evidence.code_stepped_alone(samples[new], step_tecu)
                or (is_receiver and _ignores_obliquity(estimator, samples[own], calibration[own]))
                or (not is_receiver and gps_s - suspect.since_gps_s[0] >= _SWEEP_S)
            ):
                suspects.append(suspect)
                continue
            estimator.reopen(key, step_tecu, int(samples.arc[new].min()))
            calibration.stec_tecu[new] -= step_tecu
            subject = names[samples.station[new][0]] if is_receiver else satellite_name(samples.sat[new][0])
            message = f"a code bias of {subject} jumped by {step_tecu:+.0f} TECU and is estimated afresh"
            yield Event(gps_s, "station_bias_jump" if is_receiver else "satellite_bias_step", subject, message)
    evidence.suspects = Suspects.concatenate(suspects)


def _weights(estimator: Estimator, samples: Samples, calibration: Calibration, roughness: float) -> FloatArray:
    return 1 / (calibration.variance_tecu2 + roughness * estimator.model_noise_tecu2(samples, calibration.model_tecu))


def _common_step_tecu(
    estimator: Estimator, samples: Samples, calibration: Calibration, new: BoolArray, old: BoolArray
) -> float | None:
    """The step by which the new arcs have all left the model, unless the old ones have gone with them."""
    if new.sum() < _FEWEST_RAYS:
        return None
    innovation_tecu = calibration.stec_tecu - calibration.model_tecu
    weight = _weights(estimator, samples[new], calibration[new], estimator.roughness)
    step_tecu = float(np.average(innovation_tecu[new], weights=weight))
    scatter_tecu = np.median(abs(innovation_tecu[new] - step_tecu))
    sigma_tecu = (weight.mean() * min(new.sum(), 6)) ** -0.5  # the rays' errors are not all independent
    significant = abs(step_tecu) > max(_SMALLEST_JUMP_TECU, _JUMP_SIGMAS * sigma_tecu, 2 * scatter_tecu)
    followed = significant and old.any() and np.median(innovation_tecu[old]) / step_tecu > 0.5
    return step_tecu if significant and not followed else None


def _ignores_obliquity(estimator: Estimator, samples: Samples, calibration: Calibration) -> bool:
    """Whether one slant step fits all of a receiver's rays, and fits them far better than one vertical step."""
    if len(samples) < _FEWEST_SHAPE_RAYS:
        return False
    innovation_tecu, weight = (
        calibration.stec_tecu - calibration.model_tecu,
        _weights(estimator, samples, calibration, 1),
    )
    as_bias, as_layer = (
        weight * (innovation_tecu - shape * ((weight * shape) @ innovation_tecu) / (weight @ shape**2)) ** 2
        for shape in (np.ones(len(samples)), samples.obliquity())
    )
    return bool(as_bias.max() < _JUMP_SIGMAS**2 and as_layer.sum() - as_bias.sum() > _SHAPE_CHI2)
