"""How much room the bounds leave at withheld stations, in memory that does not grow with time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.monitoring.summary import Json
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.user.protection import VERTICAL_SIGMAS

PROMISED_SHARE = 0.999
_STEP_SIGMAS, _STEPS = 0.01, 5000


@dataclass(frozen=True)
class Bins:
    """Groups of a quantity. The last is open upward unless it has an end."""

    edges: tuple[int, ...]
    end: int | None = None

    @property
    def labels(self) -> list[str]:
        """Such as "10-15" and "800+"."""
        ends = [*self.edges[1:], self.end]
        return [f"{low}-{high}" if high else f"{low}+" for low, high in zip(self.edges, ends, strict=True)]

    def of(self, values: FloatArray) -> IntArray:
        """Each value's group."""
        return np.searchsorted(self.edges[1:], values, "right")


class MarginTally:
    """One outlet's errors, as a whole and by each of several groupings."""

    def __init__(self, groupings: Mapping[str, Sequence[str]]) -> None:
        self._labels = {"all": ["all"], **groupings}
        self._counts = {name: np.zeros((len(labels), _STEPS + 1), int) for name, labels in self._labels.items()}
        # Columns: the squared errors, the sigmas, the largest error over sigma, and the rays beyond their bound
        self._sums = {name: np.zeros((len(labels), 4)) for name, labels in self._labels.items()}

    def add(self, error_m: FloatArray, sigma_m: FloatArray, groups: Mapping[str, IntArray]) -> None:
        """`groups` gives each ray's place among the labels of each grouping."""
        sigmas = abs(error_m) / sigma_m
        step = np.minimum(np.ceil(sigmas / _STEP_SIGMAS), _STEPS).astype(int)
        for name, group in {"all": np.zeros(len(step), int), **groups}.items():
            sums = self._sums[name]
            np.add.at(self._counts[name], (group, step), 1)
            for column, values in ((0, error_m**2), (1, sigma_m), (3, sigmas > GIVE_SIGMAS)):
                sums[:, column] += np.bincount(group, values, len(sums))
            np.maximum.at(sums[:, 2], group, sigmas)

    def describe(self) -> dict[str, list[Json]]:
        """By grouping, a row for each group."""
        return {
            name: [
                {"group": label} | _figures(counts, *sums)
                for label, counts, sums in zip(labels, self._counts[name], self._sums[name].tolist(), strict=True)
            ]
            for name, labels in self._labels.items()
        }


def _figures(counts: IntArray, square_m2: float, sigma_m: float, worst_sigmas: float, beyond: float) -> Json:
    """The margin is the factor by which the errors could grow before either promise breaks."""
    if not (rays := int(counts.sum())):
        return {"rays": 0} | dict.fromkeys(("rms_m", "mean_bound_m", "bounded_share", "worst_sigmas", "margin"))
    step = int(counts.cumsum().searchsorted(PROMISED_SHARE * rays))
    promised_sigmas = _STEP_SIGMAS * step if step < _STEPS else worst_sigmas
    return {
        "rays": rays,
        "rms_m": (square_m2 / rays) ** 0.5,
        "mean_bound_m": GIVE_SIGMAS * sigma_m / rays,
        "bounded_share": 1 - beyond / rays,
        "worst_sigmas": worst_sigmas,
        "margin": 1 / max(promised_sigmas / GIVE_SIGMAS, worst_sigmas / VERTICAL_SIGMAS, 0.01),
    }
