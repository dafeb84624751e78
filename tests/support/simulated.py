"""Rays of the built-in simulated network, epoch by epoch, as ingest would send them."""

from dataclasses import replace

from ionocast.simulation.generator import Generator
from ionocast.simulation.ionosphere import DemoIonosphere
from ionocast.simulation.network import reference_stations
from ionocast.tec.rays import EPOCH_S
from ionocast.tec.tracker import TecTracker


def simulated_epochs(after_gps_s, until_gps_s, *, stations, **options):
    """For each epoch's time, one StationRays for each station. `options` go to the Generator."""
    generator = Generator(reference_stations(stations), DemoIonosphere(), **options)
    orbits = generator.orbits(after_gps_s, until_gps_s)
    recordings = generator.recordings(after_gps_s + 1, until_gps_s + 1)
    whole = [TecTracker(recording.station).track(recording.observations, orbits) for recording in recordings]
    return {
        gps_s: [replace(one, rays=one.rays[one.rays.gps_s == gps_s], until_gps_s=gps_s, slips=0) for one in whole]
        for gps_s in map(float, range(int(after_gps_s) + EPOCH_S, int(until_gps_s) + 1, EPOCH_S))
    }
