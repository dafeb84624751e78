"""IONEX maps of vertical TEC."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ionocast.arrays import FloatArray, Floats, IntArray
from ionocast.conversion import gps_times, optional_module
from ionocast.errors import InputError
from ionocast.formats.content import Content, FileKind
from ionocast.formats.fields import calendar_s, number
from ionocast.gnss.time import DAY_S

if TYPE_CHECKING:
    import xarray

NO_VALUE = 9999
VALUES_PER_LINE = 16
_LARGEST_MAP_POINTS = 10**7
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Ionex:
    """Maps by time, latitude and longitude, each axis rising. NaN is "no value"."""

    gps_s: FloatArray
    lat_deg: FloatArray
    lon_deg: FloatArray
    shell_height_m: float
    maps_tecu: FloatArray
    rms_tecu: FloatArray

    def vtec_tecu(self, gps_s: Floats, lat_deg: Floats, lon_deg: Floats) -> FloatArray:
        """Between the two maps around each time, each turned with the Sun. NaN outside the maps' time or area."""
        times_s, lat, lon = np.broadcast_arrays(*np.atleast_1d(gps_s, lat_deg, lon_deg))
        before, share = _bracket(self.gps_s, times_s)
        total_tecu = np.zeros(times_s.shape)
        for index, weight in ((before, 1 - share), (np.minimum(before + 1, len(self.gps_s) - 1), share)):
            turned_deg = lon + 360 * (times_s - self.gps_s[index]) / DAY_S
            total_tecu += _weighted(weight, self._at(index, lat, turned_deg))
        return total_tecu

    def to_xarray(self) -> "xarray.Dataset":
        """`vtec_tecu` and `rms_tecu` by `time` (on the GPS time scale), `lat_deg` and `lon_deg`."""
        axes = {"time": gps_times(self.gps_s), "lat_deg": self.lat_deg, "lon_deg": self.lon_deg}
        maps = {"vtec_tecu": (tuple(axes), self.maps_tecu), "rms_tecu": (tuple(axes), self.rms_tecu)}
        return optional_module("xarray").Dataset(maps, axes, {"shell_height_m": self.shell_height_m})

    def _at(self, index: IntArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        if self.lat_deg[0] <= -85 and self.lat_deg[-1] >= 85:  # a global map stops just short of the poles
            lat_deg = lat_deg.clip(self.lat_deg[0], self.lat_deg[-1])
        row, y = _bracket(self.lat_deg, lat_deg)
        column, x = _bracket(self.lon_deg, (lon_deg - self.lon_deg[0]) % 360 + self.lon_deg[0])
        north, east = np.minimum(row + 1, len(self.lat_deg) - 1), np.minimum(column + 1, len(self.lon_deg) - 1)
        corners = (
            (row, column, (1 - y) * (1 - x)),
            (row, east, (1 - y) * x),
            (north, column, y * (1 - x)),
            (north, east, y * x),
        )
        return np.asarray(sum(_weighted(weight, self.maps_tecu[index, i, j]) for i, j, weight in corners))


def _weighted(weight: FloatArray, values: FloatArray) -> FloatArray:
    return np.where(weight == 0, 0, weight * values)


def _bracket(axis: FloatArray, values: FloatArray) -> tuple[IntArray, FloatArray]:
    place = np.interp(values, axis, np.arange(len(axis)), left=np.nan, right=np.nan)
    index = np.nan_to_num(place).astype(int)
    return index, place - index


def parse_ionex(content: Content) -> Ionex:
    """The whole maps of a file."""
    content.expect("IONEX maps", FileKind.IONEX)
    lines = content.lines()
    header = {line[60:].strip(): line for line in reversed(lines[:5000])}
    try:
        height_km, top_km, _ = _numbers(header["HGT1 / HGT2 / DHGT"], 3)
        lat_deg, lon_deg = (
            _axis(*_numbers(header[label], 3)) for label in ("LAT1 / LAT2 / DLAT", "LON1 / LON2 / DLON")
        )
        if height_km != top_km or len(lat_deg) * len(lon_deg) > _LARGEST_MAP_POINTS:
            raise ValueError("only maps of one height and ordinary size are read")
    except KeyError as error:
        raise InputError(f"{content.path}: its header has no {error.args[0]} line") from None
    except ValueError as error:
        raise InputError(f"{content.path}: its grid cannot be read: {error}") from None
    maps: dict[tuple[str, float], FloatArray] = {}
    try:
        maps.update(_maps(iter(lines), lat_deg, len(lon_deg)))
    except ValueError as error:
        _log.warning("%s is cut off or damaged (%s): its first %d maps are kept", content.path, error, len(maps))
    times_s = sorted(gps_s for kind, gps_s in maps if kind == "TEC")
    if not times_s:
        raise InputError(f"{content.path}: it holds no whole TEC map")
    blank, rows, columns = np.full((len(lat_deg), len(lon_deg)), np.nan), np.argsort(lat_deg), np.argsort(lon_deg)
    tec, rms = (np.array([maps.get((kind, t), blank)[rows][:, columns] for t in times_s]) for kind in ("TEC", "RMS"))
    return Ionex(np.array(times_s), lat_deg[rows], lon_deg[columns], 1000 * height_km, tec, rms)


def _numbers(line: str, count: int) -> list[float]:
    """By column, since they may touch."""
    return [number(line[start : start + 6]) for start in range(2, 2 + 6 * count, 6)]


def _axis(first: float, last: float, step: float) -> FloatArray:
    count = round((last - first) / step) + 1 if abs(step) >= 0.01 and max(abs(first), abs(last)) <= 360 else 0
    if count < 1 and first != last:
        raise ValueError(f"{first} to {last} by {step} is no axis")
    return first + step * np.arange(max(count, 1))


def _maps(lines: Iterator[str], lat_deg: FloatArray, columns: int) -> Iterator[tuple[tuple[str, float], FloatArray]]:
    """Each map, by its kind and time. Raises ValueError at the first that is not whole."""
    scale, gps_s, rows = 0.1, np.nan, dict[int, FloatArray]()
    for line in lines:
        label = line[60:].strip()
        if label == "EXPONENT":
            scale = 10.0 ** max(-9, min(int(line[:6]), 9))
        elif label == "EPOCH OF CURRENT MAP":
            gps_s, rows = calendar_s(line[:60]), {}
        elif label == "LAT/LON1/LON2/DLON/H":
            values = _row(lines, columns)
            rows[int(abs(lat_deg - _numbers(line, 1)[0]).argmin())] = np.where(
                values == NO_VALUE, np.nan, scale * values
            )
        elif label in ("END OF TEC MAP", "END OF RMS MAP"):
            if len(rows) < len(lat_deg) or np.isnan(gps_s):
                raise ValueError("a map lacks its time or a row")
            yield (label[7:10], gps_s), np.array([rows[row] for row in range(len(lat_deg))])
            gps_s, rows = np.nan, {}
    if not np.isnan(gps_s):
        raise ValueError("it ends inside a map")


def _row(lines: Iterator[str], columns: int) -> IntArray:
    text = "".join(next(lines, "")[:80].ljust(80) for _ in range(0, columns, VALUES_PER_LINE))
    return np.array([int(text[start : start + 5]) for start in range(0, 5 * columns, 5)])
