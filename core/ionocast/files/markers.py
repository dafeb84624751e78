"""Surveyed markers from SINEX and CSV files."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from ionocast.errors import InputError
from ionocast.files.opening import AnyPaths, as_paths, open_file
from ionocast.files.tables import STATION_NAMES, read_table
from ionocast.formats.content import FileKind
from ionocast.formats.sinex import parse_sinex
from ionocast.gnss.markers import Marker, Markers
from ionocast.gnss.observations import usual_name

MOST_MARKERS = 100_000
_GROUND_M = 6.34e6, 6.39e6
_FASTEST_M_YR = 2.0  # ten times the fastest plate, for the months after an earthquake
_AXES = "x_m", "y_m", "z_m"
_ALIASES = {"station": STATION_NAMES} | {axis: f"(ecef )?{axis[0]}( ecef)?( m)?" for axis in _AXES}


def read_markers(paths: AnyPaths) -> Markers:
    """From SINEX, or CSV with the columns station, x_m, y_m and z_m. For a station in two files the later stands.

    >>> read_markers("stations.csv").position_m("BRAZ", gps_s)
    """
    by_station: dict[str, list[Marker]] = {}
    for path in as_paths(paths):
        own: dict[str, list[Marker]] = {}
        for marker in _markers_in(path):
            own.setdefault(_key(marker.station), []).append(marker)
        by_station |= own
    return Markers(marker for markers in by_station.values() for marker in markers)


def _key(station: str) -> str:
    return usual_name(station).upper()


def _markers_in(path: Path) -> list[Marker]:
    is_sinex = open_file(path, head_only=True).kind == FileKind.SINEX
    markers = parse_sinex(open_file(path).lines(), str(path)) if is_sinex else _from_table(path)
    if not 0 < len(markers) <= MOST_MARKERS:
        raise InputError(f"{path}: it holds {len(markers)} positions, and from 1 to {MOST_MARKERS} are needed")
    for marker in markers:
        if not _GROUND_M[0] < math.hypot(*marker.position_m) < _GROUND_M[1]:
            raise InputError(f"{path}: station {marker.station[:20]!r} is not on the ground: give X, Y and Z in metres")
        if not math.hypot(*marker.velocity_m_yr) <= _FASTEST_M_YR:
            raise InputError(f"{path}: station {marker.station[:20]!r} moves more than {_FASTEST_M_YR:g} m a year")
    return markers


def _from_table(path: Path) -> list[Marker]:
    table = read_table(path, ["station", *_AXES], _ALIASES)
    positions_m = np.column_stack([table.numbers(axis, -_GROUND_M[1], _GROUND_M[1]) for axis in _AXES]).tolist()
    names = table.texts("station")
    if "" in names:
        raise InputError(f"{path}, line {table.line_numbers[names.index('')]}: the station has no name")
    markers = list(dict.fromkeys(Marker(_key(name), tuple(one)) for name, one in zip(names, positions_m, strict=True)))
    for name, count in Counter(marker.station for marker in markers).most_common(1):
        if count > 1:
            raise InputError(f"{path}: station {name[:20]!r} has two different positions")
    return markers
