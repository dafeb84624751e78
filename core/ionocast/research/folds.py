"""Each station scored by a pipeline that it does not feed, all in one pass over the rays."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.geodesy import look_angles_deg, nearest_chord_km, to_geodetic, unit_vectors
from ionocast.gnss.markers import Markers
from ionocast.gnss.observations import Station
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.shell import pierce_point_deg
from ionocast.gnss.time import local_time_h
from ionocast.monitoring.position_tally import PositionTally
from ionocast.monitoring.scene import scene
from ionocast.monitoring.scoring import SCORED_ELEVATION_DEG
from ionocast.monitoring.summary import Json
from ionocast.offline import Step, run
from ionocast.pipeline import Pipeline
from ionocast.products import PiercePoints, PositionScores, Residuals, Update
from ionocast.research.margins import Bins, MarginTally
from ionocast.research.siting import Siting
from ionocast.sbas.grid import UPDATE_INTERVAL_S

BINS = {
    "local_time_h": Bins((0, 3, 6, 9, 12, 15, 18, 21), 24),
    "elevation_deg": Bins((10, 15, 20, 30, 50), 90),
    "distance_km": Bins((0, 100, 200, 400, 800)),  # from the pierce point to the nearest one that made the grid
}


def spread_folds(stations: Sequence[Station], count: int) -> list[list[str]]:
    """Neighbours go to different folds, so that a fold leaves no hole that the real network lacks."""
    places_m = np.array([np.zeros(3) if one.position_m is None else one.position_m for one in stations])
    left, order = np.ones(len(stations), bool), [0]
    while len(order) < len(stations):
        left[order[-1]] = False
        order.append(int(np.where(left, np.linalg.norm(places_m - places_m[order[-1]], axis=1), np.inf).argmin()))
    return [sorted(stations[row].name for row in order[fold::count]) for fold in range(min(count, len(stations)))]


@dataclass
class _Fold:
    pipeline: Pipeline
    scored: list[str]
    pierce_points: PiercePoints = field(default_factory=PiercePoints.empty)  # of the grid in force


class FoldedRun:
    """The settings' own monitors feed no pipeline, and are scored against the whole network."""

    def __init__(
        self,
        settings: PipelineSettings,
        folds: list[list[str]],
        orbits: Orbits,
        markers: Markers,
        priors: CodeBiases | None = None,
    ) -> None:
        self._orbits, self._names = orbits, sorted([*settings.monitors, *(name for fold in folds for name in fold)])
        self._folds = []
        for withheld in ([], *folds):
            pipeline = Pipeline(settings.model_copy(update={"monitors": (*settings.monitors, *withheld)}))
            self._folds.append(fold := _Fold(pipeline, withheld or list(settings.monitors)))
            pipeline.use_markers(markers)
            if fold.scored:
                pipeline.use_orbits(orbits)
            if priors:
                pipeline.use_priors(priors)
        groupings = {"station": self._names} | {name: bins.labels for name, bins in BINS.items()}
        self._tallies = {"grid": MarginTally(groupings), "slant": MarginTally(groupings)}
        self._ranges, self._positions, self._siting = (
            MarginTally({"station": self._names}),
            PositionTally(),
            Siting(orbits),
        )
        self._places_m: dict[str, FloatArray] = {}
        self._observed: Counter[str] = Counter()
        self._whole: list[Update] = []  # the first and the newest of the whole network

    def take(self, steps: Iterable[Step]) -> None:
        """Run every pipeline through the steps."""
        for step in steps:
            for batch in step[1]:
                rays = batch.rays
                if len(rays) and batch.station.position_m is not None:
                    self._places_m[batch.station.name] = batch.station.position_m
                # At an update's own epoch no grid is scored
                is_due = (rays.elevation_deg >= SCORED_ELEVATION_DEG) & (rays.gps_s % UPDATE_INTERVAL_S != 0)
                self._observed[batch.station.name] += int(is_due.sum())
            for fold in self._folds:
                for update in (one for one in run(fold.pipeline, [step]) if isinstance(one, Update)):
                    self._score(fold, update)
                    if fold is self._folds[0]:
                        self._whole = [*self._whole[:1], update]
                        self._siting.add(update, np.unique(np.concatenate([one.rays.sat for one in step[1]])))

    def _score(self, fold: _Fold, update: Update) -> None:
        for outlet, scores in (("grid", update.scores), ("slant", update.slant_scores)):
            if scores and len(rays := scores.residuals[np.isin(scores.residuals.station, fold.scored)]):
                groups = {name: BINS[name].of(values) for name, values in self._geometry(rays, fold).items()}
                groups["station"] = np.searchsorted(self._names, rays.station)
                self._tallies[outlet].add(rays.error_m / rays.obliquity, rays.sigma_uire_m / rays.obliquity, groups)
        if fixes := update.position_scores:
            positions = fixes.positions[np.isin(fixes.positions.station, fold.scored)]
            ranges = fixes.ranges[np.isin(fixes.ranges.station, fold.scored)]
            self._positions.add(PositionScores(positions, ranges))
            self._ranges.add(ranges.error_m, ranges.sigma_m, {"station": np.searchsorted(self._names, ranges.station)})
        fold.pierce_points = update.pierce_points

    def _geometry(self, rays: Residuals, fold: _Fold) -> dict[str, FloatArray]:
        satellites_m = self._orbits.positions_m(rays.sat.astype(int), rays.gps_s)
        elevation_deg, lat_deg, lon_deg = np.empty((3, len(rays)))
        for name in np.unique(rays.station).tolist():
            rows, place_m = rays.station == name, self._places_m[name]
            azimuth_deg, elevation_deg[rows] = look_angles_deg(place_m, satellites_m[rows])
            lat_deg[rows], lon_deg[rows] = pierce_point_deg(*to_geodetic(place_m)[:2], azimuth_deg, elevation_deg[rows])
        fed = unit_vectors(fold.pierce_points.lat_deg.astype(float), fold.pierce_points.lon_deg.astype(float))
        return {
            "local_time_h": np.asarray(local_time_h(rays.gps_s, lon_deg)),
            "elevation_deg": elevation_deg,
            "distance_km": nearest_chord_km(unit_vectors(lat_deg, lon_deg), fed),
        }

    def describe(self) -> Json:
        """Errors of the ionosphere's outlets are vertical, at L1."""
        outlets = {name: tally.describe() for name, tally in self._tallies.items()}
        for row in (row for tables in outlets.values() for row in tables["station"]):
            row["scored_share"] = row["rays"] / self._observed[row["group"]] if self._observed[row["group"]] else None
        last = self._whole[-1] if self._whole else None
        return {
            "from_gps_s": self._whole[0].grid.gps_s if last else None,
            "to_gps_s": last.grid.gps_s if last else None,
            "outlets": outlets | {"satellites": self._ranges.describe()},
            "positions": self._positions.describe(),
            "siting": self._siting.describe(),
            "scene": scene(last, last.grid) if last else None,
        }
