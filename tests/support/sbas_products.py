"""Products for the SBAS stream: a known sky, broadcast ephemerides that are metres off, and corrections to them."""

import heapq
from dataclasses import replace

import numpy as np

from ionocast.gnss.ephemerides import KeplerEphemerides
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.observations import Observations
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.signals import SPEED_OF_LIGHT_M_S, signal_id
from ionocast.satellites.corrections import SatelliteCorrections, SatelliteTable
from ionocast.sbas.give import Degradation
from ionocast.sbas.grid import Grid, Status
from ionocast.sbas.points import select_points
from ionocast.simulation.constellation import nominal_orbits

START = 16_500 * 86_400
USER_DEG = -15.0, -60.0
USER_M = to_cartesian_m(*USER_DEG)
_STATIONS_M = to_cartesian_m(np.array([-15.0, 5, -35, -10, -20]), np.array([-60.0, -70, -60, -40, -72]))


def states_m(records, gps_s):
    """X, Y, Z and minus the clock of the C/A code."""
    states = records.states(np.broadcast_to(np.asarray(gps_s, float), len(records)))
    return np.column_stack([states[:, :3], -SPEED_OF_LIGHT_M_S * (states[:, 3] - records.tgd_s)])


class KnownSky:
    """32 GPS satellites. Each has a new ephemeris every two hours: satellite n at 600 + 20 n seconds past."""

    def __init__(self, span_s):
        nominal = nominal_orbits(START - 7200, START + span_s + 7200).kepler
        extra = nominal[nominal.sat <= 102]
        extra = replace(extra, sat=extra.sat + 30, m0=extra.m0 + 0.6)
        self.true = true = KeplerEphemerides.concatenate([nominal[nominal.sat < 200], extra]).tidied()
        off = np.random.default_rng(0).normal(0, 1, (4, len(true)))
        errors = {"af0": 5e-9, "m0": 5e-8, "omega0": 5e-8, "tgd_s": 1e-9}
        changes = {
            name: getattr(true, name) + size * row for (name, size), row in zip(errors.items(), off, strict=True)
        }
        self.broadcast = replace(true, sent_gps_s=true.toe_gps_s - 6600 + 20 * (true.sat - 100), **changes)
        self.orbits = Orbits(kepler=self.broadcast)

    def rows(self, sat, gps_s):
        """Of the ephemerides that had last been sent by then."""
        sent = self.broadcast.sat * 1e10 + self.broadcast.sent_gps_s
        return np.searchsorted(sent, np.asarray(sat) * 1e10 + gps_s, "right") - 1

    def corrections(self, first_s, last_s, *, wait_s=120, everywhere=False, noise_m=0.05):
        """One product each 30 s, for the satellites in view. The issue changes `wait_s` after a new one."""
        epochs_s = START + np.arange(first_s, last_s, 30.0)
        sat, gps_s = np.tile(np.arange(101, 133), len(epochs_s)), epochs_s.repeat(32)
        rows = self.rows(sat, gps_s - wait_s)
        records, true_m = self.broadcast[rows], states_m(self.true[rows], gps_s)
        error_m = true_m - states_m(records, gps_s) + np.random.default_rng(1).normal(0, noise_m, (len(sat), 4))
        toward = true_m[:, None, :3] - _STATIONS_M
        toward /= np.linalg.norm(toward, axis=-1, keepdims=True)
        seen = ((toward * _STATIONS_M).sum(-1) > 3e6) | everywhere
        h = np.dstack([toward, np.ones(seen.shape)]) * seen[..., None]
        covariance_m2 = np.linalg.inv(h.swapaxes(1, 2) @ h / 0.15**2 + np.eye(4) / 1.5**2) + np.diag([0, 0, 0, 0.2**2])
        status = np.where(seen.any(1), Status.OK, Status.NOT_MONITORED)
        figures = error_m[:, :3], -error_m[:, 3], covariance_m2, np.ones(len(sat))
        table = SatelliteTable(sat, status, np.full(len(sat), ""), seen.sum(1), *figures)
        return [
            SatelliteCorrections(at_s, table[32 * k : 32 * k + 32], records[32 * k : 32 * k + 32])
            for k, at_s in enumerate(epochs_s.tolist())
        ]


def revised(product, sat, after_s, *, status=Status.OK, gain=1.0):
    """What an alert on one satellite leaves of a product."""
    own, table = product.table.sat == sat, product.table
    covariance_m2 = table.covariance_m2 * np.where(own, gain**2, 1)[:, None, None]
    table = replace(table, status=np.where(own, status, table.status), covariance_m2=covariance_m2)
    return replace(product, table=table, revision=product.revision + 1, alert_gps_s=product.gps_s + after_s)


def box_grid(after_s, *, west=-90, east=-30, south=-45, north=20, givei=5, delay_code=16, iodi=0, step_m=0.2):
    """Every point of a box, all alike. By default there are 182, in 13 blocks."""
    places = select_points(lambda lat, lon: (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north))
    values = np.full(len(places[0]), delay_code, np.uint16), np.full(len(places[0]), givei, np.uint8)
    return Grid(1 + after_s // 300, float(START + after_s), iodi, *places, *values, Degradation(step_m))


def grids(first_s, last_s, **options):
    return [box_grid(after_s, **options) for after_s in range(first_s, last_s, 300)]


def time_of(product):
    return getattr(product, "since_gps_s", product.gps_s)


def in_order(*series):
    return list(heapq.merge(*(sorted(one, key=time_of) for one in series), key=time_of))


def observations(gps_s, sat, code_m, phase_cycles=np.nan, lost_lock=False):
    gps_s, sat, code_m, phase_cycles, lost_lock = np.broadcast_arrays(gps_s, sat, code_m, phase_cycles, lost_lock)
    signal = np.full(len(sat), signal_id("1C"))
    return Observations(gps_s.astype(float), sat, signal, 0 * signal, code_m, phase_cycles, lost_lock)
