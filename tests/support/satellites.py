"""The satellite corrections of a simulated network whose broadcast orbits and clocks are wrong."""

import functools
from dataclasses import dataclass

import numpy as np

from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.geodesy import local_frames, unit_vectors
from ionocast.gnss.markers import Marker, Markers
from ionocast.model.slant import SlantGrid
from ionocast.pipeline import Pipeline
from ionocast.products import PositionScores, Update
from ionocast.satellites.corrections import SatelliteCorrections
from ionocast.satellites.survey import antenna_offset_m
from ionocast.simulation.errors import BROADCAST_ERRORS
from ionocast.simulation.network import site
from tests.support.runs import HOUR_S, START_S, between, generator, tracked

REFERENCES = [
    site("BRAS", -16, -48, 1100),
    site("ASUN", -25, -58),
    site("RIOJ", -23, -43),
    site("MANA", -3, -60),
    site("FORT", -4, -39),
    site("SCRU", -18, -63, 400),
]
MONITORS = [site("USR1", -18, -52, 700), site("USR2", -12, -47)]
SETTINGS = PipelineSettings(monitors=("USR1", "USR2"), model={"degree": 8, "order": 6})
SETTLED_S, END_S = START_S + 2700, START_S + 4200  # the ephemerides change at 3660 s


def simulated(faults=(), stations=REFERENCES + MONITORS, **options):
    return generator(stations, errors=BROADCAST_ERRORS, faults=faults, **options)


def marker_m(station):
    return station.position_m - antenna_offset_m(station.position_m, np.zeros(3))


def markers(**changes):
    """True ones, but for offsets by station name; None leaves a station out."""
    given = {one.name: (marker_m(one), changes.get(one.name, 0)) for one in REFERENCES + MONITORS}
    return Markers(Marker(name, tuple(at_m + by_m)) for name, (at_m, by_m) in given.items() if by_m is not None)


@functools.cache
def batches(faults=()):
    return tracked(simulated(faults), (END_S - START_S) / HOUR_S)


@dataclass
class SatelliteRun:
    products: list
    checkpoint: bytes

    @classmethod
    def of(cls, rays, until_s, *, resumed=None, surveyed=None, orbits=None):
        pipeline = Pipeline.restore(resumed.checkpoint, SETTINGS) if resumed else Pipeline(SETTINGS)
        pipeline.use_orbits(orbits or simulated().orbits(START_S, END_S))
        pipeline.use_markers(markers() if surveyed is None else surveyed)
        for batch in rays:
            pipeline.add(between(batch, pipeline.gps_s or 0, until_s))
        return cls(list(pipeline.products(until_s)), pipeline.checkpoint())

    @property
    def epochs(self):
        return [one for one in self.products if isinstance(one, SatelliteCorrections)]

    @property
    def updates(self):
        return [one for one in self.products if isinstance(one, Update)]

    @property
    def scores(self):
        return PositionScores.join([one.position_scores for one in self.updates if one.position_scores])

    def slant_at(self, gps_s):
        update = [one for one in self.updates if one.grid.gps_s <= gps_s][-1]
        return SlantGrid.of(update.grid, update.slant)

    def events(self, kind):
        return [event for update in self.updates for event in update.events if event.kind == kind]


@functools.cache
def settling():
    return SatelliteRun.of(batches(), SETTLED_S)


@functools.cache
def settled():
    """What follows `settling`."""
    return SatelliteRun.of(batches(), END_S, resumed=settling())


def directions(truth):
    """Earth-fixed unit vectors along true rays."""
    local = unit_vectors(truth.elevation_deg, 90 - truth.azimuth_deg)
    return np.einsum("ni,nij->nj", local, local_frames(truth.lat_deg, truth.lon_deg))


def highest_gps_satellite(gps_s=SETTLED_S + 300):
    truth = simulated().only(["USR1"]).truth(gps_s, gps_s + 1)
    truth = truth[truth.sat < 200]
    return int(truth.sat[truth.elevation_deg.argmax()])
