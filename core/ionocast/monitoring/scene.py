"""What the operator's map shows of an update, as plain columns in which a missing value is None."""

import math

import numpy as np

from ionocast.arrays import BoolArray, FloatArray
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.model.modip import modip_deg
from ionocast.monitoring.summary import Json
from ionocast.products import Update
from ionocast.sbas.grid import Grid, Status


def scene(update: Update, grid: Grid) -> Json:
    """`grid` is the update's own, or what alerts have since made of it."""
    pierce = update.pierce_points
    return {
        "sequence": grid.sequence,
        "revision": grid.revision,
        "gps_s": grid.gps_s,
        "storm": update.storm,
        "points": {
            "lat_deg": grid.lat_deg.tolist(),
            "lon_deg": grid.lon_deg.tolist(),
            "status": [Status(status).name.lower() for status in grid.status],
            "raised": raised_points(update.grid, grid).tolist(),
            "vtec_tecu": _column(grid.delay_m / L1_M_PER_TECU, 1),
            "give_m": _column(grid.give_m, 1),
            "roti_tecu_min": _column(update.roti_tecu_min, 3),
        },
        "give_terms_m": {name: _column(term_m, 3) for name, term_m in update.give_terms_m.items()},
        "slant_terms_m": {name: _column(term_m, 3) for name, term_m in update.slant_terms_m.items()},
        "pierce_points": {"lat_deg": _column(pierce.lat_deg, 2), "lon_deg": _column(pierce.lon_deg, 2)},
        "stations": [
            {name: getattr(station, name) for name in ("name", "monitor", "state", "lat_deg", "lon_deg")}
            for station in update.stations
            if station.lat_deg is not None
        ],
        "magnetic_equator": _magnetic_equator(grid.gps_s),
    }


def raised_points(published: Grid, in_force: Grid) -> BoolArray:
    """Which points alerts have changed."""
    return np.asarray((published.givei != in_force.givei) | (published.delay_code != in_force.delay_code))


def _magnetic_equator(gps_s: float) -> Json:
    lon_deg, lat_deg = np.mgrid[-180:181:5, -30:31:2.5]
    crossings_deg = [np.interp(0, meridian, lat_deg[0]) for meridian in modip_deg(lat_deg, lon_deg, gps_s)]
    return {"lat_deg": _column(np.array(crossings_deg), 2), "lon_deg": lon_deg[:, 0].tolist()}


def _column(values: FloatArray, decimals: int) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.astype(float).round(decimals).tolist()]
