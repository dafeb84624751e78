"""The pipeline on the built-in simulated network, scored against the generator's truth."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from ionocast.config.pipeline import PipelineSettings
from ionocast.gnss.satellites import System
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.gnss.time import from_calendar
from ionocast.packing import pack
from ionocast.pipeline import Pipeline
from ionocast.products import Alert, Update
from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere
from ionocast.simulation.network import site
from ionocast.tec.tracker import TecTracker
from ionocast.user.interpolation import correct_rays

START_S = from_calendar(datetime(2024, 3, 20, 15))
HOUR_S = 3600
SYSTEMS = System.GPS, System.GALILEO
STATIONS = [site(f"S{row}{column}X", -22 + 7 * row, -58 + 7 * column) for row in range(3) for column in range(3)]
USERS = [site("USR1", -18, -54), site("USR2", -12, -47), site("USR3", -15, -51.5)]


def generator(stations=STATIONS, disturbances=(), systems=SYSTEMS, **options):
    return Generator(stations, DemoIonosphere(disturbances=disturbances), systems=systems, **options)


def tracked(source, hours, start_s=START_S):
    """One batch for each station."""
    orbits, recordings = (
        source.orbits(start_s, start_s + hours * HOUR_S),
        source.recordings(start_s + 1, start_s + hours * HOUR_S + 1),
    )
    return [TecTracker(one.station).track(one.observations, orbits) for one in recordings]


def between(batch, after_s, until_s):
    rays = batch.rays[(batch.rays.gps_s > after_s) & (batch.rays.gps_s <= until_s)]
    return replace(batch, rays=rays, until_gps_s=min(until_s, batch.until_gps_s))


@dataclass
class Run:
    products: list
    pipeline: Pipeline

    @classmethod
    def of(cls, batches, priors=None, **settings):
        pipeline = Pipeline(PipelineSettings(**settings))
        if priors:
            pipeline.use_priors(priors)
        for batch in batches:
            pipeline.add(batch)
        return cls(list(pipeline.advance(max(batch.until_gps_s for batch in batches))), pipeline)

    @property
    def updates(self):
        return [product for product in self.products if isinstance(product, Update)]

    @property
    def alerts(self):
        return [product for product in self.products if isinstance(product, Alert)]

    def events(self, kind):
        return [event for update in self.updates for event in update.events if event.kind == kind]

    def grid_at(self, gps_s):
        return [one.grid for one in self.products if getattr(one, "gps_s", one.grid.gps_s) <= gps_s][-1]

    def errors(self, truth):
        """Slant error in TECU and in standard deviations, for each true ray; NaN where there is no correction."""
        error_m, sigma_m = np.empty((2, len(truth)))
        for gps_s in np.unique(truth.gps_s):
            rays = truth[now := truth.gps_s == gps_s]
            got = correct_rays(
                self.grid_at(gps_s), gps_s, rays.lat_deg, rays.lon_deg, rays.azimuth_deg, rays.elevation_deg
            )
            error_m[now], sigma_m[now] = got.slant_delay_m - L1_M_PER_TECU * rays.stec_tecu, got.sigma_uire_m
        return error_m / L1_M_PER_TECU, abs(error_m) / sigma_m


def broadcast(products):
    """All that a receiver would get, in a form that can be compared."""
    return [(getattr(one, "gps_s", None), pack(one.grid)) for one in products]
