"""A grid as JSON and as GeoJSON. A point that may not be used has null for its delay and bound, never zero."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ionocast.errors import InputError
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.gnss.time import to_utc
from ionocast.sbas.give import NOT_MONITORED_GIVEI, Degradation
from ionocast.sbas.grid import ASK_AGAIN_S, DELAY_STEP_M, DO_NOT_USE_CODE, Grid, Status

_EXTRAS = "model_vtec_tecu", "slant_sigma_m"  # by point, and not in the SBAS messages


def utc_text(gps_s: float) -> str:
    """ISO 8601 civil time, with its Z."""
    return f"{to_utc(gps_s):%Y-%m-%dT%H:%M:%S}Z"


def grid_to_json(grid: Grid) -> dict[str, Any]:
    """Everything that a receiver needs, as plain values."""
    columns = grid.lat_deg, grid.lon_deg, grid.band, grid.delay_m, grid.give_m, grid.givei, grid.status
    unknown = np.full(len(grid.givei), np.nan)
    extras = [
        np.where(grid.usable, unknown if (one := getattr(grid, name)) is None else one, np.nan) for name in _EXTRAS
    ]
    points = [
        {
            "lat_deg": lat_deg,
            "lon_deg": lon_deg,
            "band": band,
            "delay_m": delay_m if status == Status.OK else None,
            "vtec_tecu": round(delay_m / L1_M_PER_TECU, 2) if status == Status.OK else None,
            "give_m": give_m if status == Status.OK else None,
            "givei": givei,
            "status": Status(status).name.lower(),
        }
        for lat_deg, lon_deg, band, delay_m, give_m, givei, status in zip(*(c.tolist() for c in columns), strict=True)
    ]
    for name, values in zip(_EXTRAS, extras, strict=True):
        for point, value in zip(points, values.tolist(), strict=True):
            point[name] = None if math.isnan(value) else value
    return {
        "sequence": int(grid.sequence),
        "revision": int(grid.revision),
        "gps_s": float(grid.gps_s),
        "time": utc_text(grid.gps_s),
        "valid_until": utc_text(grid.valid_until_gps_s),
        "valid_until_gps_s": float(grid.valid_until_gps_s),
        "ask_again_s": ASK_AGAIN_S,
        "bounded": grid.bounded,
        "iodi": int(grid.iodi),
        "degradation": asdict(grid.degradation),
        "igps": points,
    }


def grid_from_json(fields: Mapping[str, Any]) -> Grid:
    """The grid that `grid_to_json` described. Raises InputError for anything else."""
    try:
        rows = [(point["band"], point["lat_deg"], point["lon_deg"], *_codes(point)) for point in fields["igps"]]
        band, lat_deg, lon_deg, delay_code, givei = np.array(rows, np.int16).reshape(-1, 5).T.copy()
        head = int(fields["sequence"]), float(fields["gps_s"]), int(fields["iodi"])
        rule = Degradation(**{name: fields["degradation"][name] for name in asdict(Degradation())})
        revision, bounded = int(fields["revision"]), bool(fields.get("bounded", True))
        grid = checked(Grid(*head, band, lat_deg, lon_deg, delay_code, givei, rule, revision, bounded=bounded))
        columns = {name: np.array([point.get(name) for point in fields["igps"]], float) for name in _EXTRAS}
        known: dict[str, Any] = {name: values for name, values in columns.items() if np.isfinite(values).any()}
        return replace(grid, **known)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the JSON is not a grid: {error!r}") from None


def _codes(point: Mapping[str, Any]) -> tuple[int, int]:
    if point["status"] == "ok":
        return round(point["delay_m"] / DELAY_STEP_M), point["givei"]
    return (DO_NOT_USE_CODE, point["givei"]) if point["status"] == "do_not_use" else (0, NOT_MONITORED_GIVEI)


def checked(grid: Grid) -> Grid:
    """A grid from outside, once every value is one that SBAS could carry. Raises InputError otherwise."""
    rule = grid.degradation
    sound = {
        "time": 0 <= grid.gps_s < 1e10,
        "degradation": 0 <= rule.step_m < 1e3 and 0 <= rule.ramp_m_s < 1 and 0 < rule.interval_s < 1e6,
        "latitude": ((grid.lat_deg >= -85) & (grid.lat_deg <= 85) & (grid.lat_deg % 5 == 0)).all(),
        "longitude": ((grid.lon_deg >= -180) & (grid.lon_deg < 180) & (grid.lon_deg % 5 == 0)).all(),
        "delay": ((grid.delay_code >= 0) & (grid.delay_code <= DO_NOT_USE_CODE)).all(),
        "GIVEI": ((grid.givei >= 0) & (grid.givei <= NOT_MONITORED_GIVEI)).all(),
    }
    if faults := [name for name, holds in sound.items() if not holds]:
        raise InputError(f"the grid has an impossible {' and '.join(faults)}")
    return grid


def grid_to_geojson(grid: Grid) -> dict[str, Any]:
    """A FeatureCollection (RFC 7946) of points, with the grid's other fields as foreign members."""
    fields = grid_to_json(grid)
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [point["lon_deg"], point["lat_deg"]]},
            "properties": point,
        }
        for point in fields.pop("igps")
    ]
    return {"type": "FeatureCollection", **fields, "features": features}
