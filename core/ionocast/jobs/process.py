"""Recorded observations to the service's products."""

import functools
import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ionocast.config.loader import load_config
from ionocast.config.service import SbasSettings
from ionocast.errors import InputError
from ionocast.files.account import Account
from ionocast.files.child_process import has_spare_core
from ionocast.files.opening import AnyPath, AnyPaths
from ionocast.files.products import write_products
from ionocast.files.reading import read_biases
from ionocast.files.recordings import StationFiles
from ionocast.gnss.biases import REACH_S, DatedBiases
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import DAY_S
from ionocast.jobs.arguments import AnyDay, AnyOrbits, AnyTime, as_gps_s, as_names, monitors_among, satellites_named
from ionocast.jobs.network import account_of, open_network
from ionocast.monitoring.run_report import REPORT_FILE, RunReport
from ionocast.offline import all_products, station_steps
from ionocast.pipeline import Pipeline
from ionocast.products import Product, Update
from ionocast.satellites.survey import MarkerState, StationSurvey

OnProgress = Callable[[float, float], None]
"""Told the GPS time that a run has reached, and the share of it that is done."""
_LONG_RUN_S = 8 * 3600
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ProcessedRun:
    """What `process` wrote. It stands for its folder wherever a path is taken."""

    folder: Path
    updates: int
    stations: list[str]
    account: Account = field(default_factory=Account, compare=False)

    def __fspath__(self) -> str:
        return str(self.folder)

    def report(self) -> dict[str, Any]:
        """The figures in report.json."""
        return dict(orjson.loads((self.folder / REPORT_FILE).read_bytes()))

    def doubtful_markers(self) -> list[StationSurvey]:
        """The stations whose surveyed marker is missing, or disagrees with their own data."""
        surveys = [StationSurvey(**one) for one in self.report()["surveys"]]
        return sorted((one for one in surveys if one.marker != MarkerState.AGREES), key=lambda one: one.marker)


def process(
    observations: AnyPaths,
    orbits: AnyOrbits,
    out: AnyPath,
    *,
    preset: str | None = None,
    monitors: str | Iterable[str] = (),
    biases: AnyPaths | None = None,
    until: AnyTime | None = None,
    date: AnyDay | None = None,
    config: AnyPath | None = None,
    stations: AnyPaths | None = None,
    progress: OnProgress | None = None,
    without: str = "",
) -> ProcessedRun:
    """Make the service's products from RINEX or RTCM files and folders, and write them into the folder `out`.

    `monitors` score the grid and never feed it. `biases` are files to start from, `stations` are SINEX or CSV
    files of surveyed markers, and `config` is a TOML file. `without` names systems and satellites to leave out.

    >>> run = ionocast.process("obs/", "orbits/", "products/", monitors=["CHPI"])
    >>> run.updates, run.report()["alerts"]
    """
    until_gps_s, loaded = as_gps_s(until, "until"), load_config(Path(config) if config else None)
    network = open_network(observations, orbits, date, stations or loaded.estimator.stations, loaded.ingest)
    found, settings = network.stations, loaded.pipeline
    if (unwanted := satellites_named(without)).any():
        for files in found:
            files.adapt = lambda observed: observed[~unwanted[observed.sat]]
    changes: dict[str, object] = {"monitors": monitors_among(found, settings.monitors, as_names(monitors))}
    if preset:
        changes["model"] = settings.preset(preset).model
    pipeline = Pipeline(settings.model_copy(update=changes))
    if bias_paths := biases or loaded.estimator.biases:
        pipeline.use_priors(_priors(read_biases(bias_paths), found))
    pipeline.use_markers(network.markers)
    return write_run(pipeline, found, network.orbits, Path(out), until_gps_s, progress, loaded.sbas)


def _priors(biases: DatedBiases, stations: list[StationFiles]) -> DatedBiases:
    """Those that can serve when some file begins."""
    starts_s = np.array([gps_s for one in stations for gps_s, _ in one.files])
    if misdating := biases.misdating(starts_s.min(keepdims=True)):
        _log.warning("%s", misdating)
    return biases[biases.gaps_s(starts_s.min(), starts_s.max()) <= REACH_S]


def write_run(
    pipeline: Pipeline,
    stations: list[StationFiles],
    orbits: Orbits,
    out: Path,
    until_gps_s: float | None,
    progress: OnProgress | None = None,
    sbas: SbasSettings | None = None,
) -> ProcessedRun:
    """Write every product of the stations' files into a folder."""
    if all(one.station.name in pipeline.settings.monitors for one in stations):
        raise InputError("every station is a monitor, so none is left to make a grid from")
    report, first_gps_s = RunReport(pipeline.settings, orbits), min(one.next_gps_s for one in stations)
    last_begins_gps_s = max(one.files[-1][0] for one in stations)

    def reported() -> Iterator[Product]:
        pipeline.use_orbits(orbits)
        steps = station_steps(stations, orbits, until_gps_s)
        for product in pipeline.products_of(steps) if has_spare_core() else all_products(pipeline, steps):
            if progress and isinstance(product, Update):
                # Where the last file ends is known only once it has been read.
                unread_gps_s = last_begins_gps_s + DAY_S if any(one.files for one in stations) else 0
                end_gps_s = max(unread_gps_s, *(one.last_gps_s for one in stations))
                span_s = min(end_gps_s, until_gps_s or end_gps_s) - first_gps_s
                progress(product.grid.gps_s, min((product.grid.gps_s - first_gps_s) / max(span_s, 1), 1))
            report.add(product)
            yield product

    @functools.cache
    def account() -> Account:
        _remark_on(stations, report, pipeline.settings.monitors)
        return account_of(stations)

    def extras() -> dict[str, bytes]:
        return report.files(account().describe())

    def is_long() -> bool:
        known_gps_s = max(last_begins_gps_s, *(one.last_gps_s for one in stations))
        return min(known_gps_s, until_gps_s or known_gps_s) - first_gps_s >= _LONG_RUN_S

    if not (updates := write_products(out, reported(), extras, sbas or SbasSettings(), is_long)):
        raise InputError("no grid was made: the reference stations' rays do not reach a multiple of five minutes")
    return ProcessedRun(out, updates, [one.station.name for one in stations], account())


def _remark_on(stations: list[StationFiles], report: RunReport, monitors: Collection[str]) -> None:
    for files in stations:
        name, account = files.station.name, files.account
        if aside := report.set_aside.get(name):
            account.remark = f"set aside in {aside.updates} of {report.updates} updates: {aside.reason}"
            _log.warning("station %s was %s. Check its position, antenna and receiver", name, account.remark)
        elif name in monitors and not account.remark:
            account.remark = "a monitor"
