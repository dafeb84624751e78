"""A fitted climatology where the grid is not monitored. Nothing here has an error bound."""

import numpy as np

from ionocast.arrays import FloatArray, Floats
from ionocast.climatology.fit import FittedClimatology, Scheme, fit_flux
from ionocast.climatology.models import Climatology
from ionocast.gnss.shell import obliquity
from ionocast.gnss.signals import L1_HZ, L1_M_PER_TECU
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid, Status

_STEP_DEG = 5


def fit_to_grid(climatology: Climatology, scheme: Scheme, grid: Grid) -> FittedClimatology:
    """The climatology matched to a grid's monitored points, for the middle of the grid's interval."""
    places_deg = grid.lat_deg.astype(float), grid.lon_deg.astype(float)
    return fit_flux(climatology, scheme, grid.gps_s + UPDATE_INTERVAL_S / 2, *places_deg, grid.delay_m / L1_M_PER_TECU)


def places_to_fill_deg(grid: Grid) -> tuple[FloatArray, FloatArray]:
    """The whole five-degree lattice, less the points that the grid serves and those that it forbids."""
    lat_deg, lon_deg = np.mgrid[-85:90:_STEP_DEG, -180:180:_STEP_DEG].astype(float)
    wanted = np.ones(lat_deg.shape, bool)
    taken = grid.status != Status.NOT_MONITORED
    wanted[
        (grid.lat_deg[taken].astype(int) + 85) // _STEP_DEG, (grid.lon_deg[taken].astype(int) + 180) // _STEP_DEG
    ] = False
    return lat_deg[wanted], lon_deg[wanted]


def slant_delays_m(
    fitted: FittedClimatology,
    pierce_lat_deg: FloatArray,
    pierce_lon_deg: FloatArray,
    elevation_deg: Floats,
    frequency_hz: Floats,
) -> FloatArray:
    """Delays along rays, through the same thin shell as the grid's."""
    vertical_m = fitted.vtec_tecu(pierce_lat_deg, pierce_lon_deg) * L1_M_PER_TECU * (L1_HZ / frequency_hz) ** 2
    return np.asarray(vertical_m * obliquity(elevation_deg))
