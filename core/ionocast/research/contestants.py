"""The corrections that `compare` sets side by side."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.config.pipeline import PRESETS, PipelineSettings
from ionocast.errors import InputError
from ionocast.files.opening import files_of
from ionocast.files.reading import read_ionex, read_sbas_log
from ionocast.formats.content import FileKind
from ionocast.formats.ionex import Ionex
from ionocast.formats.sbas.receiver import LogReceiver
from ionocast.gnss.klobuchar import Klobuchar
from ionocast.gnss.shell import obliquity, pierce_point_deg
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.model.slant import SlantGrid, SlantModel
from ionocast.offline import Step, run
from ionocast.pipeline import Pipeline
from ionocast.products import Alert, Update
from ionocast.research.station_tec import TecTable
from ionocast.sbas.grid import Grid
from ionocast.tec.rays import StationRays
from ionocast.user.position_correction import correct_timed_rays


@dataclass(frozen=True, eq=False)
class Delays:
    """Slant delays at L1, NaN where none is served, and their standard deviations if the source states any."""

    delay_m: FloatArray
    sigma_m: FloatArray | None = None


Contestant = Callable[[TecTable], Delays]


class Broadcast:
    """A pipeline's grids, each applied as a receiver would from the time that it came into force."""

    def __init__(self, settings: PipelineSettings) -> None:
        self._pipeline = Pipeline(settings)
        self._grids: list[tuple[float, Grid]] = []
        self._models: dict[float, SlantModel | None] = {}

    def feed(self, step: Step) -> None:
        """Run the pipeline over the next step."""
        for product in run(self._pipeline, [step]):
            self._grids.append((product.gps_s if isinstance(product, Alert) else product.grid.gps_s, product.grid))
            if isinstance(product, Update):
                self._models[product.grid.gps_s] = product.slant

    def __call__(self, rays: TecTable, slant: bool = False) -> Delays:
        delay_m, sigma_m = np.full((2, len(rays)), np.nan)
        in_force = np.searchsorted([gps_s for gps_s, _ in self._grids], rays.gps_s, "right") - 1
        for index in np.unique(in_force[in_force >= 0]):
            rows = np.flatnonzero(in_force == index)
            rows = rows[np.argsort(rays.gps_s[rows], kind="stable")]
            grid = self._grids[index][1]
            grid = SlantGrid.of(grid, self._models[grid.gps_s]) if slant else grid
            served = correct_timed_rays(grid, rays.gps_s[rows], *_lines(rays[rows]))
            delay_m[rows], sigma_m[rows] = served.slant_delay_m, served.sigma_uire_m
        return Delays(delay_m, sigma_m)


def broadcast_without(steps: Iterable[Step], monitors: set[str]) -> tuple[dict[str, Broadcast], list[StationRays]]:
    """Run every preset on one pass over the rays. Those of the monitors reach none of them, and are returned."""
    broadcasts = {name: Broadcast(PipelineSettings.preset(name)) for name in PRESETS}
    withheld = []
    for gps_s, batches in steps:
        withheld += [batch for batch in batches if batch.station.name in monitors]
        for broadcast in broadcasts.values():
            broadcast.feed((gps_s, [batch for batch in batches if batch.station.name not in monitors]))
    return broadcasts, withheld


def outside_contestants(
    klobuchar: Klobuchar | None, ionex_paths: list[Path], sbas_paths: Sequence[Path] = ()
) -> dict[str, Contestant]:
    """Each IONEX file and SBAS log, the broadcast model of GPS, and no correction. Only SBAS states a bound."""
    contestants = {
        f"IONEX {name}": ionex_contestant(read_ionex(path)) for name, path in _named(ionex_paths, FileKind.IONEX)
    }
    contestants |= {f"SBAS {name}": sbas_contestant(path) for name, path in _named(sbas_paths, FileKind.SBAS_LOG)}
    if klobuchar:
        contestants["Klobuchar"] = lambda rays: Delays(klobuchar.delay_m(rays.gps_s, *_lines(rays)))
    return contestants | {"none": lambda rays: Delays(np.zeros(len(rays)))}


def _named(paths: Sequence[Path], kind: FileKind) -> list[tuple[str, Path]]:
    files = [path for path, _ in files_of(paths, kind)]
    if paths and not files:
        raise InputError(f"no file of kind {kind} was found in {', '.join(map(str, paths))}")
    names = Counter(path.name for path in files)
    return [(path.name if names[path.name] == 1 else str(path), path) for path in files]


def sbas_contestant(path: Path) -> Contestant:
    """The ionospheric grid in a log of SBAS messages, as a receiver holds it at each ray's time."""
    receiver = LogReceiver(read_sbas_log(path))

    def delays(rays: TecTable) -> Delays:
        delay_m, sigma_m = np.full((2, len(rays)), np.nan)
        order = np.argsort(rays.gps_s, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(rays.gps_s[order])) + 1):
            if grid := receiver.grid_at(float(rays.gps_s[rows[0]])):
                served = correct_timed_rays(grid, rays.gps_s[rows], *_lines(rays[rows]))
                delay_m[rows], sigma_m[rows] = served.slant_delay_m, served.sigma_uire_m
        return Delays(delay_m, sigma_m)

    return delays


def ionex_contestant(maps: Ionex) -> Contestant:
    """A file's maps, on their own shell."""

    def delays(rays: TecTable) -> Delays:
        vtec_tecu = maps.vtec_tecu(rays.gps_s, *pierce_point_deg(*_lines(rays), maps.shell_height_m))
        return Delays(L1_M_PER_TECU * vtec_tecu * obliquity(rays.elevation_deg, maps.shell_height_m))

    return delays


def _lines(rays: TecTable) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    return rays.lat_deg, rays.lon_deg, rays.azimuth_deg, rays.elevation_deg
