"""A run's products, and other corrections beside them, scored against known slant TEC."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from ionocast.errors import InputError
from ionocast.files.orbits import read_orbits
from ionocast.jobs.arguments import satellites_named
from ionocast.jobs.correct import correct_rays
from ionocast.research.contestants import Delays, outside_contestants
from ionocast.research.station_tec import TecTable
from ionocast.research.truth import TruthScore, read_truth, score_delays


@dataclass(frozen=True, eq=False)
class ScoredRun:
    """The rays that count, and by correction their delays and their figures."""

    truth: TecTable
    delays: dict[str, Delays]
    scores: dict[str, TruthScore]

    def to_markdown(self) -> str:
        """The figures as a table."""
        rows = [["correction", *(one.name for one in fields(TruthScore))]]
        rows.append(["---"] * len(rows[0]))
        for name, figures in self.scores.items():
            rows.append([name, *("" if value is None else f"{value:.3f}" for value in astuple(figures))])
        return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def score(
    folder: Path,
    truth: Path,
    *,
    only: str = "",
    relative: bool = False,
    warm_up_hours: float = 2.0,
    ionex: Sequence[Path] = (),
    sbas: Sequence[Path] = (),
    navigation: Path | None = None,
) -> ScoredRun:
    """Score the grid and the slant outlet in a folder of products. `only` names the satellites that count."""
    if not 0 <= warm_up_hours < math.inf:
        raise InputError(f"the hours of warm-up must be a number, 0 or more, not {warm_up_hours}")
    if not folder.is_dir():
        raise InputError(f"{folder}: give the folder that `ionocast process --out` wrote")
    rays = read_truth(truth)
    rays = rays[rays.gps_s >= rays.gps_s.min() + 3600 * warm_up_hours]
    if not len(rays := rays[satellites_named(only)[rays.sat]] if only else rays):
        raise InputError(f"{truth}: no ray is left after the warm-up{' among those satellites' * bool(only)}")
    delays = {}
    for outlet in ("grid", "slant"):
        lines = rays.gps_s, rays.lat_deg, rays.lon_deg, rays.azimuth_deg, rays.elevation_deg
        served = correct_rays(folder, *lines, slant=outlet == "slant")
        delays[outlet] = Delays(served.slant_delay_m, served.sigma_uire_m)
    others = outside_contestants(read_orbits(navigation).klobuchar if navigation else None, list(ionex), sbas)
    if navigation and "Klobuchar" not in others:
        raise InputError(f"{navigation}: it has no Klobuchar coefficients")
    delays |= {name: contestant(rays) for name, contestant in others.items() if name != "none"}
    return ScoredRun(rays, delays, {name: score_delays(rays, one, relative=relative) for name, one in delays.items()})
