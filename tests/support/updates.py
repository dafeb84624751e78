"""Plausible products and rays over South America, for tests that need no estimator."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.observations import Station
from ionocast.gnss.signals import pair_id, signal_id
from ionocast.gnss.time import from_calendar
from ionocast.model.harmonics import harmonic_terms
from ionocast.model.vtec_map import VtecMap
from ionocast.products import Alert, Fixes, PiercePoints, Residuals, Scores, StationHealth, StationState, Update
from ionocast.sbas.give import GIVE_M, NOT_MONITORED_GIVEI, Degradation
from ionocast.sbas.grid import DELAY_STEP_M, DO_NOT_USE_CODE, Grid
from ionocast.tec.rays import Rays, StationRays

START_GPS_S = from_calendar(datetime(2024, 3, 20, 15))
SITES = {"BRAZ": (-15.9, -47.9), "BOGT": (4.6, -74.1), "AREG": (-16.5, -71.5), "MON1": (-10.0, -60.0)}
PAIR = pair_id(signal_id("1C"), signal_id("2W"))
L1_M_PER_TECU = 0.162372


def make_model(gps_s):
    degrees, _ = harmonic_terms(4, 4)
    coefficients_tecu = np.random.default_rng(0).normal(0, 4, len(degrees)) / (1 + degrees) ** 1.5
    coefficients_tecu[0] = 25
    return VtecMap(gps_s, 4, 4, (350e3,), coefficients_tecu[None])


def make_grid(sequence=1, gps_s=None, *, givei=5, **changes):
    """Every point from 45 S to 20 N and 90 W to 30 W. The westernmost column is not monitored."""
    gps_s = float(START_GPS_S + 300 * sequence if gps_s is None else gps_s)
    lon_deg, lat_deg = np.mgrid[-90:-25:5, -45:25:5].reshape(2, -1).astype(np.int16)
    delay_m = L1_M_PER_TECU * make_model(gps_s).vtec_tecu(lat_deg.astype(float), lon_deg.astype(float))
    grid = Grid(
        sequence=sequence,
        gps_s=gps_s,
        iodi=0,
        band=(lon_deg + 180) // 40,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        delay_code=np.rint(delay_m / DELAY_STEP_M).astype(np.int16),
        givei=np.where(lon_deg == -90, NOT_MONITORED_GIVEI, givei).astype(np.uint8),
        degradation=Degradation(),
    )
    return replace(grid, **changes)


def make_update(sequence=1, gps_s=None, *, grid=None, **changes):
    """An Update round a grid. Keywords replace its fields."""
    grid = grid or make_grid(sequence, gps_s)
    gps_s, random, model = grid.gps_s, np.random.default_rng(grid.sequence), make_model(grid.gps_s)
    epochs_s, sats = gps_s - 30.0 * np.arange(10)[::-1], np.arange(101, 109)
    pierce_deg = np.repeat(list(SITES.values()), 8, 0).T + random.uniform(-7, 7, (2, 8 * len(SITES)))
    obliquity = random.uniform(1, 2.5, 80)
    update = Update(
        grid=grid,
        give_terms_m={"filter": 0.54 * GIVE_M[grid.givei], "undersampling": 0.72 * GIVE_M[grid.givei]},
        roti_tecu_min=np.where(grid.usable, random.uniform(0.02, 0.2, len(grid.givei)), np.nan),
        storm=False,
        model=model,
        biases=CodeBiases(
            station=np.array([""] * 8 + list(SITES)),
            sat=np.append(sats, [100] * len(SITES)),
            pair=np.full(8 + len(SITES), PAIR),
            bias_ns=np.linspace(-6, 6, 8 + len(SITES)),
            sigma_ns=np.full(8 + len(SITES), 0.2),
        ),
        stations=[
            StationHealth(name, name == "MON1", StationState.OK, "", *place, gps_s, 8, 0, 1.1, 4.0)
            for name, place in SITES.items()
        ],
        pierce_points=PiercePoints(*pierce_deg, model.vtec_tecu(*pierce_deg), np.full(8 * len(SITES), 0.1)),
        scores=Scores(
            from_monitors=True,
            residuals=Residuals(
                gps_s=np.repeat(epochs_s, 8),
                station=np.full(80, "MON1"),
                sat=np.tile(sats, 10),
                error_m=random.normal(0, 0.25, 80) * obliquity,
                sigma_uire_m=0.55 * obliquity,
                obliquity=obliquity,
            ),
            fixes=Fixes(
                epochs_s, np.full(10, "MON1"), random.normal(0, 0.6, 10), *random.uniform((12, 7), (22, 12), (10, 2)).T
            ),
        ),
        events=[],
    )
    return replace(update, **changes)


def make_alert(grid, gps_s=None, *, points=(60, 61), givei=13, do_not_use=False, reason="a ray exceeds its bound"):
    """An Alert that raises some points of a grid, by default 30 s after the last change."""
    points, raised, delay_code = np.array(points), grid.givei.copy(), grid.delay_code.copy()
    raised[points] = np.maximum(raised[points], givei)
    if do_not_use:
        delay_code[points] = DO_NOT_USE_CODE
    grid = replace(grid, givei=raised, delay_code=delay_code, revision=grid.revision + 1)
    return Alert(float(grid.gps_s + 30 * grid.revision if gps_s is None else gps_s), grid, points, reason)


def make_rays(name, gps_s, place=None):
    """One epoch of eight GPS rays through 25 TECU, from one of SITES or any latitude and longitude."""
    sats = np.arange(101, 109, dtype=np.int16)
    elevation_deg = np.linspace(20, 85, 8, dtype=np.float32)
    obliquity = 1 / np.sqrt(1 - (0.948 * np.cos(np.radians(elevation_deg, dtype=float))) ** 2)
    rays = Rays(
        gps_s=np.full(8, float(gps_s)),
        sat=sats,
        pair=np.full(8, PAIR, np.int32),
        channel=np.zeros(8, np.int8),
        arc=np.full(8, int(gps_s // 86400 * 86400), np.int64),
        azimuth_deg=((135 * np.arange(8) + gps_s / 120) % 360).astype(np.float32),
        elevation_deg=elevation_deg,
        stec_tecu=25 * obliquity,
        level_tecu=np.zeros(8),
        level_variance_tecu2=np.full(8, 0.5, np.float32),
        roti_tecu_min=np.full(8, 0.05, np.float32),
        code_m=np.full(8, 2.2e7),
        tag_offset_s=np.zeros(8, np.float32),
        range_m=np.full(8, 2.2e7),
        code_noise_tecu=np.full(8, 2.0, np.float32),
    )
    return StationRays(Station(name, to_cartesian_m(*(place or SITES[name]))), rays, float(gps_s))
