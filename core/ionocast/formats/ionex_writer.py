"""Grids as IONEX 1.0 maps, on the grid's own shell and spacing, so that any program interpolates as a receiver does."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.formats.bias_files import plain_name
from ionocast.formats.ionex import NO_VALUE, VALUES_PER_LINE
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.satellites import System, satellite_name, system_of
from ionocast.gnss.shell import EARTH_RADIUS_M, SBAS_SHELL_HEIGHT_M
from ionocast.gnss.signals import L1_M_PER_TECU, pair_name
from ionocast.gnss.time import to_calendar
from ionocast.sbas.cells import mask_of
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.sbas.grid import UPDATE_INTERVAL_S, Grid
from ionocast.sbas.points import place_number

_STEP_DEG = 5
_MOST_EMPTY_MAPS = 31 * 288
_P1_P2 = "C1W-C2W"
_NO_BOUND = "A research setting was on: RMS is NO ERROR BOUND."
_COMMENTS = (
    "Real-time grids: each map is predicted for the five minutes",
    "from its epoch. Epochs are GPS time. RMS is GIVE / 3.29.",
    "9999 is outside the service area, not monitored, or",
    "do-not-use. Not certified for safety-of-life use.",
)


class MapLayout(NamedTuple):
    """The times and nodes of a file's maps: north to south, and west to east."""

    gps_s: Sequence[float]
    lat_deg: FloatArray
    lon_deg: FloatArray
    shell_height_m: float
    comments: Sequence[str]


def ionex_text(grids: Sequence[Grid], biases: CodeBiases) -> str:
    """A TEC map and an RMS map for each grid, and the GPS biases between L1 and L2."""
    return "".join(ionex_lines(grids, biases))


def ionex_lines(grids: Sequence[Grid], biases: CodeBiases) -> Iterator[str]:
    """The same, a line at a time."""
    lat_deg, lon_deg = axes_around(grids)
    nodes_deg = np.repeat(lat_deg, len(lon_deg)), np.tile(lon_deg, len(lat_deg))
    comments = (*_COMMENTS, *(() if all(grid.bounded for grid in grids) else (_NO_BOUND,)))
    layout = MapLayout([grid.gps_s for grid in grids], 1.0 * lat_deg, 1.0 * lon_deg, SBAS_SHELL_HEIGHT_M, comments)
    tec_tecu = (_at_nodes(grid, grid.delay_m, *nodes_deg) / L1_M_PER_TECU for grid in grids)
    rms_tecu = (_at_nodes(grid, grid.give_m / GIVE_SIGMAS, *nodes_deg) / L1_M_PER_TECU for grid in grids)
    return map_lines(layout, tec_tecu, rms_tecu, biases)


def map_lines(
    layout: MapLayout, tec_tecu: Iterable[FloatArray], rms_tecu: Iterable[FloatArray], biases: CodeBiases
) -> Iterator[str]:
    """A file of any maps, each given row after row with NaN for no value. RMS is rounded up."""
    return (f"{line}\n" for line in _lines(layout, {"TEC": tec_tecu, "RMS": rms_tecu}, biases))


def _lines(layout: MapLayout, maps: dict[str, Iterable[FloatArray]], biases: CodeBiases) -> Iterator[str]:
    lat_deg, lon_deg = layout.lat_deg, layout.lon_deg
    row_head = lon_deg[0], lon_deg[-1], lon_deg[1] - lon_deg[0], layout.shell_height_m / 1000
    regular_s, blank_tecu = _regular_times_s(layout.gps_s), np.full(len(lat_deg) * len(lon_deg), np.nan)
    made_s = set(layout.gps_s)
    yield from _header(layout._replace(gps_s=regular_s), biases)
    for kind, each_tecu in maps.items():
        made_tecu = iter(each_tecu)
        for count, gps_s in enumerate(regular_s, 1):
            values_tecu = next(made_tecu) if gps_s in made_s else blank_tecu
            tenths = np.rint(10 * values_tecu) if kind == "TEC" else np.ceil(10 * values_tecu)
            rows = np.nan_to_num(tenths, nan=NO_VALUE).astype(int)
            yield _line(f"{count:6d}", f"START OF {kind} MAP")
            yield _line(_epoch(gps_s), "EPOCH OF CURRENT MAP")
            for lat, row in zip(lat_deg, rows.reshape(len(lat_deg), -1).tolist(), strict=True):
                yield _line(_reals(lat, *row_head), "LAT/LON1/LON2/DLON/H")
                yield from _value_lines(row)
            yield _line(f"{count:6d}", f"END OF {kind} MAP")
    yield _line("", "END OF FILE")


def _regular_times_s(times_s: Sequence[float]) -> Sequence[float]:
    """Some readers date maps by the interval alone, so a hole is filled with empty maps. A very long one is not."""
    step_s = math.gcd(*(round(one) for one in np.diff(times_s)))
    count = round(times_s[-1] - times_s[0]) // step_s + 1 if step_s else 0
    regular_s = [times_s[0] + step_s * at for at in range(count if count - len(times_s) <= _MOST_EMPTY_MAPS else 0)]
    return regular_s if set(regular_s) >= set(times_s) else times_s


def _value_lines(row: list[int]) -> Iterator[str]:
    text, width = "%5d" * len(row) % tuple(row), 5 * VALUES_PER_LINE
    return (text[start : start + width] for start in range(0, len(text), width))


def axes_around(grids: Sequence[Grid]) -> tuple[IntArray, IntArray]:
    """North to south and west to east around every mask, with a rim of empty nodes."""
    south, north = min(int(grid.lat_deg.min()) for grid in grids), max(int(grid.lat_deg.max()) for grid in grids)
    west, east = min(int(grid.lon_deg.min()) for grid in grids), max(int(grid.lon_deg.max()) for grid in grids)
    # RTKLIB takes the direction of an axis from the sign of its end, so both axes reach past zero.
    south, east = min(south - _STEP_DEG, -_STEP_DEG), max(east + _STEP_DEG, _STEP_DEG)
    lat_deg = np.arange(min(north + _STEP_DEG, 90), south - 1, -_STEP_DEG)
    return lat_deg, np.arange(max(west - _STEP_DEG, -180), east + 1, _STEP_DEG)


def _at_nodes(grid: Grid, values: FloatArray, lat_deg: IntArray, lon_deg: IntArray) -> FloatArray:
    lattice = np.full(37 * 72, np.nan)
    lattice[place_number(grid.lat_deg, grid.lon_deg)] = values
    at_nodes = lattice[place_number(lat_deg, lon_deg)]
    between = np.isnan(at_nodes) & (abs(lat_deg) > 60)  # where the grid is wider than the map's 5 degrees
    point, weight = mask_of(grid).weights(1.0 * lat_deg[between], 1.0 * lon_deg[between])
    at_nodes[between] = np.where(weight == 0, 0, weight * values[point]).sum(1)
    return at_nodes


def _header(layout: MapLayout, biases: CodeBiases) -> Iterator[str]:
    times_s, lat_deg, lon_deg, height_m, comments = layout
    steps_s = set(np.diff(times_s)) or {UPDATE_INTERVAL_S}
    yield _line(f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GNS", "IONEX VERSION / TYPE")
    yield _line(f"{'ionocast':40}{to_calendar(times_s[-1]):%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE")
    yield from (_line(comment, "DESCRIPTION") for comment in comments)
    yield _line(_epoch(times_s[0]), "EPOCH OF FIRST MAP")
    yield _line(_epoch(times_s[-1]), "EPOCH OF LAST MAP")
    yield _line(f"{steps_s.pop() if len(steps_s) == 1 else 0:6.0f}", "INTERVAL")
    yield _line(f"{len(times_s):6d}", "# OF MAPS IN FILE")
    yield _line("  COSZ", "MAPPING FUNCTION")
    yield _line(f"{0:8.1f}", "ELEVATION CUTOFF")
    yield _line("Carrier phase levelled to code", "OBSERVABLES USED")
    yield _line(f"{EARTH_RADIUS_M / 1000:8.1f}", "BASE RADIUS")
    yield _line(f"{2:6d}", "MAP DIMENSION")
    yield _line(_reals(height_m / 1000, height_m / 1000, 0), "HGT1 / HGT2 / DHGT")
    yield _line(_reals(lat_deg[0], lat_deg[-1], lat_deg[1] - lat_deg[0]), "LAT1 / LAT2 / DLAT")
    yield _line(_reals(lon_deg[0], lon_deg[-1], lon_deg[1] - lon_deg[0]), "LON1 / LON2 / DLON")
    yield _line(f"{-1:6d}", "EXPONENT")
    yield from _bias_block(biases[(system_of(biases.sat) == System.GPS) & (biases.pair % 1000 // 100 == 2)])
    yield _line("", "END OF HEADER")


def _bias_block(biases: CodeBiases) -> Iterator[str]:
    """Readers take the block for P1-P2, whatever it says. So the commonest pair, if it is another, goes in comments."""
    if not len(biases):
        return
    pairs, counts = np.unique(biases.pair, return_counts=True)
    biases = biases[biases.pair == pairs[counts.argmax()]]
    biases, signals = biases[np.lexsort((biases.sat, biases.station))], pair_name(biases.pair[0])
    rows = zip(biases.station, biases.sat, biases.bias_ns, biases.sigma_ns, strict=True)
    if signals != _P1_P2:
        yield _line("Code biases and their RMS, in ns. They are not P1-P2.", "COMMENT")
        for station, sat, bias_ns, sigma_ns in rows:
            owner = f"{'G' if station else satellite_name(sat):3} {plain_name(station, 4):4}"
            yield _line(f"Bias {owner} {signals} {bias_ns:10.3f}{sigma_ns:10.3f}", "COMMENT")
        return
    yield _line("DIFFERENTIAL CODE BIASES", "START OF AUX DATA")
    yield _line(f"Reference observables for GPS: {signals}", "COMMENT")
    for station, sat, bias_ns, sigma_ns in rows:
        owner = f"G  {plain_name(station, 4):20}" if station else satellite_name(sat)
        yield _line(f"   {owner}{bias_ns:10.3f}{sigma_ns:10.3f}", f"{'STATION' if station else 'PRN'} / BIAS / RMS")
    yield _line("DIFFERENTIAL CODE BIASES", "END OF AUX DATA")


def _line(text: str, label: str) -> str:
    return f"{text:60}{label:20}"


def _reals(*values: float) -> str:
    return "  " + "".join(f"{value:6.1f}" for value in values)


def _epoch(gps_s: float) -> str:
    return "".join(f"{part:6d}" for part in to_calendar(gps_s).timetuple()[:6])
