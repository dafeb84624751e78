"""Modified dip latitude: tan(modip) = dip / sqrt(cos(latitude)), with the magnetic dip in radians at 350 km."""

import functools
from importlib.resources import files

import numpy as np

from ionocast.arrays import FloatArray, compiled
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
    y, x = (np.asarray(lat_deg, float) + 90) / TABLE_STEP_DEG, (np.asarray(lon_deg, float) + 180) / TABLE_STEP_DEG
    y, x = np.broadcast_arrays(y, x)
    values_deg = _interpolated(_table_deg(int(gps_s // DAY_S)), y.flatten(), x.flatten())
    return np.asarray(values_deg.reshape(y.shape), np.result_type(lat_deg, np.float32))


@compiled
def _interpolated(table: FloatArray, rows: FloatArray, columns: FloatArray) -> FloatArray:
    """Between a table's entries. Its last column is its first again."""
    values, height, width = np.empty(len(rows)), table.shape[0] - 1, table.shape[1] - 1
    for at in range(len(rows)):
        y, x = rows[at], columns[at] - width * np.floor(columns[at] / width)
        row, column = (
            (min(max(int(y), 0), height - 1), min(max(int(x), 0), width - 1)) if np.isfinite(x + y) else (0, 0)
        )
        y, x = y - row, x - column
        south = (1 - x) * table[row, column] + x * table[row, column + 1]
        north = (1 - x) * table[row + 1, column] + x * table[row + 1, column + 1]
        values[at] = (1 - y) * south + y * north
    return values
