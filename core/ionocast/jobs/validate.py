"""Whether the bounds hold on a user's own network, with its stations withheld in turn."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from ionocast.config.loader import load_config
from ionocast.config.pipeline import LARGEST_BOUND_SCALE, PipelineSettings
from ionocast.errors import InputError
from ionocast.files.account import Account
from ionocast.files.opening import AnyPath, AnyPaths
from ionocast.files.reading import read_biases
from ionocast.files.recordings import StationFiles
from ionocast.gnss.biases import CodeBiases
from ionocast.jobs.arguments import AnyDay, AnyOrbits, AnyTime, as_gps_s, monitors_among
from ionocast.jobs.network import RecordedNetwork, account_of, open_network
from ionocast.monitoring.summary import Json
from ionocast.offline import Step, station_steps
from ionocast.research.folds import FoldedRun, spread_folds

FORMAT_VERSION = 1
MOST_FOLDS = 50
THIN_MARGIN = 1.1  # another day's errors are easily a tenth larger
_WANTED_MARGIN = 1.25
_FEWEST_RAYS = 1000  # fewer cannot show a share of 99.9 %
_MOST_RERUNS = 3


class Verdict(StrEnum):
    """One event can spoil a small group of rays, so only an outlet as a whole can fail."""

    HOLDS = "holds"
    THIN = "thin"  # in some group of enough rays
    FAILS = "fails"
    UNKNOWN = "unknown"  # too few rays were scored


@dataclass(frozen=True)
class Validation:
    """`figures` is what validation.json holds."""

    figures: dict[str, Any]
    account: Account = field(default_factory=Account)

    @property
    def verdict(self) -> Verdict:
        """Whether the bounds held."""
        return Verdict(self.figures["verdict"])

    def __str__(self) -> str:
        return "\n".join(_summary(self.figures))


def validate(
    observations: AnyPaths,
    orbits: AnyOrbits,
    *,
    stations: AnyPaths | None = None,
    biases: AnyPaths | None = None,
    folds: int = 10,
    until: AnyTime | None = None,
    date: AnyDay | None = None,
    config: AnyPath | None = None,
    settings: PipelineSettings | None = None,
    progress: Callable[[Iterable[Step]], Iterable[Step]] = iter,
) -> Validation:
    """Score every station against corrections made without it: one at a time, or with more than `folds` in groups.

    If the margin is thin, the run is repeated with wider bounds until it is not, and the report gives that
    `bound_scale`. `settings` takes the place of the configuration's [pipeline].

    >>> print(ionocast.validate("obs/", "orbits/", stations="stations.csv"))
    """
    if not 2 <= folds <= MOST_FOLDS:
        raise InputError(f"folds must be 2 to {MOST_FOLDS}, not {folds}")
    until_gps_s, loaded = as_gps_s(until, "until"), load_config(Path(config) if config else None)
    network = open_network(observations, orbits, date, stations or loaded.estimator.stations, loaded.ingest)
    settings = settings or loaded.pipeline
    settings = settings.model_copy(update={"monitors": monitors_among(network.stations, settings.monitors, ())})
    references = [one.station for one in network.stations if one.station.name not in settings.monitors]
    if len(references) < 2:
        raise InputError("it takes two reference stations to withhold one")
    if settings.model.bounds != "full":
        raise InputError('pipeline.model.bounds is "covariance", which gives no bound to validate')
    priors = read_biases(paths) if (paths := biases or loaded.estimator.biases) else None
    runs = _Runs(network, settings, spread_folds(references, folds), priors, until_gps_s, progress)

    figures, files = runs.with_scale(settings.bound_scale)
    account = account_of(files)
    is_short = figures["verdict"] in (Verdict.THIN, Verdict.FAILS)
    advice = runs.wide_enough(settings.bound_scale, figures["least"]["margin"]) if is_short else None
    head = {"format_version": FORMAT_VERSION, "settings": settings.model_dump(mode="json"), "folds": runs.folds}
    head["limits"] = {"thin_margin": THIN_MARGIN, "fewest_rays": _FEWEST_RAYS}
    return Validation(head | figures | {"advice": advice, "account": account.describe()}, account)


@dataclass(frozen=True)
class _Runs:
    network: RecordedNetwork
    settings: PipelineSettings
    folds: list[list[str]]
    priors: CodeBiases | None
    until_gps_s: float | None
    progress: Callable[[Iterable[Step]], Iterable[Step]]

    def with_scale(self, bound_scale: float) -> tuple[Json, list[StationFiles]]:
        network, settings = self.network, self.settings.model_copy(update={"bound_scale": bound_scale})
        files = copy.deepcopy(network.stations, {id(network.orbits): network.orbits})  # reading uses them up
        run = FoldedRun(settings, self.folds, network.orbits, network.markers, self.priors)
        run.take(self.progress(station_steps(files, network.orbits, self.until_gps_s)))
        figures = run.describe()
        least = _least_margin(figures["outlets"])
        return {"verdict": _verdict(figures["outlets"], least), "least": least} | figures, files

    def wide_enough(self, bound_scale: float, margin: float) -> Json:
        """Alerts make up for part of a narrow bound, so a scale is tried, not only worked out."""
        for _ in range(_MOST_RERUNS):
            bound_scale = min(max(math.ceil(20 * bound_scale * _WANTED_MARGIN / margin) / 20, 1), LARGEST_BOUND_SCALE)
            least = self.with_scale(bound_scale)[0]["least"]
            margin = least["margin"] if least else 0
            if not least or margin >= THIN_MARGIN or bound_scale == LARGEST_BOUND_SCALE:
                break
        return {"bound_scale": bound_scale, "margin": margin or None, "is_enough": margin >= THIN_MARGIN}


def _least_margin(outlets: Json) -> Json | None:
    rows = [
        {"outlet": outlet, "by": grouping, "group": row["group"], "margin": row["margin"]}
        for outlet, tables in outlets.items()
        for grouping, table in tables.items()
        for row in table
        if row["rays"] >= _FEWEST_RAYS
    ]
    return min(rows, key=lambda row: row["margin"], default=None)


def _verdict(outlets: Json, least: Json | None) -> Verdict:
    if least is None:
        return Verdict.UNKNOWN
    if any(
        whole["rays"] >= _FEWEST_RAYS and whole["margin"] < 1 for tables in outlets.values() for whole in tables["all"]
    ):
        return Verdict.FAILS
    return Verdict.THIN if least["margin"] < THIN_MARGIN else Verdict.HOLDS


def _summary(figures: Json) -> Iterator[str]:
    for outlet, tables in figures["outlets"].items():
        if (row := tables["all"][0])["rays"]:
            yield (
                f"{outlet:<11}{row['rays']:>9} rays  RMS {row['rms_m']:.2f} m  "
                f"{row['bounded_share'] * 1e4 // 1 / 100:.2f} % bounded  margin {row['margin']:.2f}"
                + ("" if row["rays"] >= _FEWEST_RAYS else "  (too few rays to count)")
            )
    if not (least := figures["least"]):
        yield f"UNKNOWN: fewer than {_FEWEST_RAYS} rays could be scored. Give a longer time, or closer stations."
        return
    place = f"{least['outlet']}" + (f", {least['by']} {least['group']}" if least["by"] != "all" else "")
    verdict = {
        "holds": "The bounds hold",
        "thin": "THIN: the bounds hold as a whole, with too little room",
        "fails": "FAILS: they do not hold",
    }
    yield f"{verdict[figures['verdict']]}. The smallest margin is {least['margin']:.2f} ({place})."
    if (advice := figures["advice"]) and advice["is_enough"]:
        yield f"Set pipeline.bound_scale = {advice['bound_scale']:g}. Run with that, it is {advice['margin']:.2f}."
    elif advice:
        yield f"Even pipeline.bound_scale = {advice['bound_scale']:g} is not enough. Look at the stations' own data."
    if (sites := figures["siting"]["sites"])["gain"]:
        lat_deg, lon_deg, gain = (sites[name][0] for name in ("lat_deg", "lon_deg", "gain"))
        yield f"One more station would help most near {lat_deg:.0f}, {lon_deg:.0f}: GIVE over land falls by {gain:.0%}."
