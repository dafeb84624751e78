"""Where the land is, by Natural Earth's coastlines at 1:110m."""

import functools
import json
from pathlib import Path

import numpy as np

from ionocast.arrays import BoolArray, FloatArray
from ionocast.gnss.geodesy import wrap_deg

COASTLINES = Path(__file__).with_name("coastlines.json")


@functools.cache
def _segments() -> FloatArray:
    """Four rows: each piece of coast's first longitude and latitude, and its steps in both."""
    lines = [np.array(line) for line in json.loads(COASTLINES.read_bytes())["lines"]]
    segments = np.vstack([np.hstack([line[:-1], np.diff(line, axis=0)]) for line in lines]).T
    segments[2] = wrap_deg(segments[2])
    return segments


def is_land(lat_deg: FloatArray, lon_deg: FloatArray) -> BoolArray:
    """A place is on land if the way from it to the North Pole crosses an odd number of coasts."""
    from_lon, from_lat, lon_step, lat_step = _segments()
    land = np.zeros(len(lat_deg), bool)
    for meridian in np.unique(lon_deg):
        offset = wrap_deg(meridian + 1e-3 - from_lon)  # beside every corner, which lie on hundredths
        crossed = (offset * lon_step > 0) & (abs(offset) < abs(lon_step))
        coasts_deg = from_lat[crossed] + lat_step[crossed] * offset[crossed] / lon_step[crossed]
        land[lon_deg == meridian] = (coasts_deg > lat_deg[lon_deg == meridian, None]).sum(1) % 2 == 1
    return land
