"""Modified dip latitude: tan(modip) = dip / sqrt(cos(latitude)), with the magnetic dip in radians at 350 km."""

import functools
from importlib.resources import files

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.time import DAY_S

# The layout of modip.npy, which tools/make_modip_table.py computes from IGRF-14, in hundredths of a degree
TABLE_YEARS = (2000, 2010, 2020, 2030)
TABLE_STEP_DEG = 2.5


@functools.lru_cache(maxsize=4)
def _table_deg(gps_day: int) -> FloatArray:
    with (files(__package__) / "modip.npy").open("rb") as stream:
        tables = np.load(stream) / 100
    weights = [np.interp(1980 + gps_day / 365.25, TABLE_YEARS, unit) for unit in np.eye(len(TABLE_YEARS))]
    return np.asarray(sum(weight * table for weight, table in zip(weights, tables, strict=True)))


def modip_deg(lat_deg: FloatArray, lon_deg: FloatArray, gps_s: float) -> FloatArray:
    """Modip at points, for the field of that day. It is zero on the magnetic equator."""
    table = _table_deg(int(gps_s // DAY_S))
    y, x = (lat_deg + 90) / TABLE_STEP_DEG, (lon_deg + 180) % 360 / TABLE_STEP_DEG
    row, column = np.minimum(y.astype(int), table.shape[0] - 2), np.minimum(x.astype(int), table.shape[1] - 2)
    y, x, at = y - row, x - column, row * table.shape[1] + column
    south, north = ((1 - x) * table.take(west) + x * table.take(west + 1) for west in (at, at + table.shape[1]))
    return np.asarray((1 - y) * south + y * north, np.result_type(lat_deg, np.float32))
