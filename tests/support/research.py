"""Small simulated sites under an ionosphere that every thin-shell method can follow."""

import numpy as np

from ionocast.gnss.satellites import System
from ionocast.gnss.time import DAY_S
from ionocast.simulation.generator import Generator
from ionocast.simulation.network import site
from ionocast.tec.tracker import TecTracker

START_GPS_S = 16_500.0 * DAY_S
SITES = [site("WEST", 46, 5), site("EAST", 47, 14), site("NRTH", 52, 9), site("SUTH", 42, 10), site("MIDL", 47, 9)]


class SmoothShell:
    """One shell at 400 km, with a day and a slope in latitude."""

    def vtec_tecu(self, gps_s, lat_deg, lon_deg):
        return 18 - 7 * np.cos(2 * np.pi * (gps_s % DAY_S / DAY_S + lon_deg / 360)) - 0.2 * (lat_deg - 45)

    def stec_tecu(self, lines):
        return lines.obliquity(400e3) * self.vtec_tecu(lines.gps_s, *lines.pierce_deg(400e3))


def simulate(sites, hours, systems=(System.GPS,), **options):
    """The generator, and each site's rays."""
    generator, span = Generator(sites, SmoothShell(), systems=systems, **options), span_of(hours)
    orbits = generator.orbits(*span)
    return generator, [TecTracker(one.station).track(one.observations, orbits) for one in generator.recordings(*span)]


def span_of(hours):
    return START_GPS_S, START_GPS_S + 3600 * hours


def true_stec_tecu(generator, hours, table):
    truth = generator.truth(*span_of(hours))
    known = dict(zip(zip(truth.station, truth.gps_s, truth.sat, strict=True), truth.stec_tecu, strict=True))
    return np.array([known[ray] for ray in zip(table.station, table.gps_s, table.sat, strict=True)])
