"""Corrections of several kinds, scored at withheld stations."""

import json
import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING

from ionocast.conversion import optional_module
from ionocast.errors import InputError
from ionocast.files.account import Account
from ionocast.files.opening import AnyPaths, as_paths
from ionocast.files.reading import read_biases
from ionocast.files.recordings import station_names
from ionocast.jobs.arguments import AnyDay, AnyOrbits, AnyTime, as_gps_s, as_names
from ionocast.jobs.network import account_of, open_network
from ionocast.offline import Step, station_steps
from ionocast.research import comparison
from ionocast.research.contestants import broadcast_without, outside_contestants
from ionocast.research.monitors import withheld_rays
from ionocast.research.p1_c1 import fit_to_stations

if TYPE_CHECKING:
    import pandas

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ComparisonReport(comparison.Comparison):
    """A comparison, with the stations that it was scored at and how their rays were calibrated."""

    monitors: list[str]
    calibration: str
    account: Account = field(default_factory=Account)

    def to_markdown(self) -> str:
        """The figures as a table."""
        return comparison.markdown_table(self)

    def to_json(self) -> str:
        """All but the single rays' scores."""
        report = {name: getattr(self, name) for name in ("monitors", "calibration", "withheld_rays", "common_rays")}
        return json.dumps(report | {"figures": self._rows()}, indent=2) + "\n"

    def to_pandas(self) -> "pandas.DataFrame":
        """The figures, with a row for each correction."""
        return optional_module("pandas").DataFrame.from_dict(self._rows(), orient="index", dtype=float)

    def _rows(self) -> dict[str, dict[str, float | None]]:
        return {name: asdict(figures) for name, figures in self.figures.items()}


def compare(
    observations: AnyPaths,
    orbits: AnyOrbits,
    monitors: str | Iterable[str],
    *,
    ionex: AnyPaths = (),
    biases: AnyPaths | None = None,
    slant: bool = False,
    warm_up_hours: float = 2.0,
    until: AnyTime | None = None,
    date: AnyDay | None = None,
    progress: Callable[[Iterable[Step]], Iterable[Step]] = iter,
    stations: AnyPaths | None = None,
    sbas: AnyPaths = (),
) -> ComparisonReport:
    """Score the default, the presets, Klobuchar, no correction and IONEX maps on the rays of withheld `monitors`.

    `biases` are published ones of the monitors; without them, the errors are relative. `progress` may wrap the run's
    steps, as `tqdm` does. `slant` adds the slant outlet, and `sbas` logs of messages, such as WAAS's or EGNOS's.

    >>> print(ionocast.compare("obs/", "orbits/", "CHPI", ionex="codg3030.20i.Z").to_markdown())
    """
    if not 0 <= warm_up_hours < math.inf:
        raise InputError(f"the hours of warm-up must be a number, 0 or more, not {warm_up_hours}")
    until_gps_s, network = as_gps_s(until, "until"), open_network(observations, orbits, date, stations)
    files, known = network.stations, network.orbits
    names = set(station_names(files, as_names(monitors)))
    if len(names) in (0, len(files)):
        raise InputError("the monitors must be some of the stations, and leave others to make the grids")
    if not known.klobuchar:
        _log.warning("Klobuchar is left out: no GPS navigation file among the orbits has its coefficients")
    others = outside_contestants(known.klobuchar, as_paths(ionex), as_paths(sbas))
    withheld = [one for one in files if one.station.name in names]
    given = fit_to_stations(read_biases(biases), withheld) if biases else None
    scored_from_gps_s = min(one.next_gps_s for one in files) + 3600 * warm_up_hours

    broadcasts, batches = broadcast_without(progress(station_steps(files, known, until_gps_s)), names)
    rays = withheld_rays(batches, given, scored_from_gps_s)
    result = comparison.compare(
        rays, {**broadcasts, **({"slant": partial(broadcasts["default"], slant=True)} if slant else {}), **others}
    )
    calibration = "absolute, by the given biases" if rays.biases_given.all() else "relative, receiver biases left free"
    scored = sorted(set(rays.station.tolist()))
    for one in withheld:
        one.account.remark = one.account.remark or ("a monitor" if one.station.name in scored else "not scored")
    return ComparisonReport(**vars(result), monitors=scored, calibration=calibration, account=account_of(files))
