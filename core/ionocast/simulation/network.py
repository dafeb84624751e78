"""A made-up network in Central and South America. Its sites are at towns; none is a real receiver."""

from collections.abc import Iterable

import numpy as np

from ionocast.errors import InputError
from ionocast.files.tables import csv_lines
from ionocast.gnss.geodesy import to_cartesian_m
from ionocast.gnss.observations import Station
from ionocast.satellites.survey import antenna_offset_m

RECEIVER = "IONOCAST SIMULATOR"

# Name, latitude, longitude and height. The first few already form a network, and each later one widens or fills it.
_REFERENCE_SITES = (
    ("SBSB", -15.8, -47.9, 1100), ("SASU", -25.3, -57.6, 110), ("SCGB", -15.6, -56.1, 190),
    ("SRIO", -22.9, -43.2, 20), ("SPOA", -30.0, -51.2, 40), ("SPMW", -10.2, -48.3, 260),
    ("SSSA", -13.0, -38.5, 30), ("SVVI", -17.8, -63.2, 430), ("SBUE", -34.6, -58.4, 40),
    ("SMAO", -3.1, -60.0, 80), ("SBEL", -1.5, -48.5, 10), ("SFOR", -3.8, -38.5, 20),
    ("SLIM", -12.0, -77.0, 170), ("SSCL", -33.5, -70.7, 580), ("SANF", -23.6, -70.4, 70),
    ("SRBR", -10.0, -67.8, 170), ("SBOG", 4.7, -74.1, 2580), ("SUIO", -0.2, -78.5, 2870),
    ("SCCS", 10.5, -66.9, 890), ("SPBM", 5.8, -55.2, 0), ("SLET", -4.2, -69.9, 110),
    ("SPTY", 9.0, -79.5, 30), ("SMGA", 12.1, -86.3, 100), ("SGUA", 14.6, -90.5, 1500),
    ("SNQN", -39.0, -68.1, 290), ("SCRD", -45.9, -67.5, 60),
)  # fmt: skip
_MONITOR_SITES = (
    ("MON1", -20.5, -54.6, 570), ("MON2", -19.9, -43.9, 850), ("MON3", -31.4, -64.2, 420), ("MON4", 2.8, -60.7, 70),
)  # fmt: skip
_MOST_STATIONS = 10_000
_SCATTER_DEG = 4.0
_PLASTIC_NUMBER = 1.324717957244746  # its powers spread any number of points evenly over a square


def site(name: str, lat_deg: float, lon_deg: float, height_m: float = 0.0) -> Station:
    """A simulated receiver at a geodetic position."""
    return Station(name, to_cartesian_m(lat_deg, lon_deg, height_m), RECEIVER)


def reference_stations(count: int = len(_REFERENCE_SITES)) -> list[Station]:
    """The first `count` stations. Those beyond the named ones, 0026 onward, are scattered around them."""
    if not 0 <= count <= _MOST_STATIONS:
        raise InputError(f"the built-in network has up to {_MOST_STATIONS} stations, not {count}")
    stations = [site(*row) for row in _REFERENCE_SITES[:count]]
    for number in range(len(stations), count):
        _, lat_deg, lon_deg, _ = _REFERENCE_SITES[number % len(_REFERENCE_SITES)]
        north_deg, east_deg = _SCATTER_DEG * (2 * (number / _PLASTIC_NUMBER ** np.array([1, 2]) % 1) - 1)
        stations.append(site(f"{number:04d}", lat_deg + north_deg, lon_deg + east_deg, 200))
    return stations


def monitor_stations() -> list[Station]:
    """Sites between the reference stations, from which to judge a grid as a user would."""
    return [site(*row) for row in _MONITOR_SITES]


def markers_csv(stations: Iterable[Station]) -> bytes:
    """A file for `--stations`. A simulated site is its antenna's phase centre, and the marker lies just below that."""
    rows = [["station", "x_m", "y_m", "z_m"]]
    for station in stations:
        assert station.position_m is not None
        marker_m = station.position_m - antenna_offset_m(station.position_m, np.zeros(3))
        rows.append([station.name, *(f"{axis_m:.4f}" for axis_m in marker_m)])
    return b"".join(csv_lines(rows))
