"""The slant delay straight from the three-dimensional model, and its bound."""

import numpy as np

from ionocast.arrays import Floats
from ionocast.gnss.sightlines import RaisedSightlines
from ionocast.gnss.signals import L1_HZ, L1_M_PER_TECU
from ionocast.model.slant import SlantGrid
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import Corrections, Outcome, at_pierce_points, correct_rays


def correct_slant(
    grid: SlantGrid,
    gps_s: float,
    lat_deg: Floats,
    lon_deg: Floats,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    frequency_hz: Floats = L1_HZ,
    height_m: Floats = 0.0,
) -> Corrections:
    """As `correct_rays`, with the same states and time-out. The bound is interpolated and aged as a GIVE is."""
    given = np.atleast_1d(lat_deg, lon_deg, azimuth_deg, elevation_deg, height_m, frequency_hz)
    *line, frequency_hz = (column.astype(float) for column in np.broadcast_arrays(*given))
    lines, scale = RaisedSightlines(*line), (L1_HZ / frequency_hz) ** 2
    pierce_deg = lines.pierce_deg()
    outcome, (delay_m, sigma_m, uive_m) = at_pierce_points(
        grid, gps_s, *pierce_deg, scale * lines.obliquity(), slant=True
    )
    if (ok := outcome == Outcome.OK).any():
        delay_m[ok] = L1_M_PER_TECU * scale[ok] * grid.model.stec_tecu(lines[ok], gps_s)
    return Corrections(outcome, delay_m, sigma_m, uive_m, *pierce_deg)


def correct_by_outlet(
    grid: Grid,
    gps_s: float,
    lat_deg: Floats,
    lon_deg: Floats,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    frequency_hz: Floats = L1_HZ,
    height_m: Floats = 0.0,
) -> Corrections:
    """`correct_slant` with a SlantGrid. With any other grid `correct_rays`, which has no use for the height."""
    ray = lat_deg, lon_deg, azimuth_deg, elevation_deg, frequency_hz
    if isinstance(grid, SlantGrid):
        return correct_slant(grid, gps_s, *ray, height_m)
    return correct_rays(grid, gps_s, *ray)
