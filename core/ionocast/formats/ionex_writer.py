"""Grids as IONEX 1.0 maps, on the grid's own shell and spacing, so that any program interpolates as a receiver does."""

from collections.abc import Iterator, Sequence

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
from ionocast.sbas.grid import Grid
from ionocast.sbas.points import place_number

_STEP_DEG = 5
_HEIGHT_KM = SBAS_SHELL_HEIGHT_M / 1000
_COMMENTS = (
    "Real-time grids: each map is predicted for the five minutes",
    "from its epoch. Epochs are GPS time. RMS is GIVE / 3.29.",
    "9999 is outside the service area, not monitored, or",
    "do-not-use. Not certified for safety-of-life use.",
)


def ionex_text(grids: Sequence[Grid], biases: CodeBiases) -> str:
    """A TEC map and an RMS map for each grid, and the GPS biases between L1 and L2."""
    return "".join(ionex_lines(grids, biases))


def ionex_lines(grids: Sequence[Grid], biases: CodeBiases) -> Iterator[str]:
    """The same, a line at a time."""
    return (f"{line}\n" for line in _lines(grids, biases))


def _lines(grids: Sequence[Grid], biases: CodeBiases) -> Iterator[str]:
    lat_deg, lon_deg = _axes(grids)
    nodes_deg = np.repeat(lat_deg, len(lon_deg)), np.tile(lon_deg, len(lat_deg))
    yield from _header(grids, lat_deg, lon_deg, biases)
    for kind in ("TEC", "RMS"):
        for count, grid in enumerate(grids, 1):
            values_m = grid.delay_m if kind == "TEC" else grid.give_m / GIVE_SIGMAS
            tenths = _at_nodes(grid, values_m, *nodes_deg) * 10 / L1_M_PER_TECU
            rows = np.nan_to_num(np.rint(tenths) if kind == "TEC" else np.ceil(tenths), nan=NO_VALUE).astype(int)
            yield _line(f"{count:6d}", f"START OF {kind} MAP")
            yield _line(_epoch(grid), "EPOCH OF CURRENT MAP")
            for lat, row in zip(lat_deg, rows.reshape(len(lat_deg), -1).tolist(), strict=True):
                yield _line(_reals(lat, lon_deg[0], lon_deg[-1], _STEP_DEG, _HEIGHT_KM), "LAT/LON1/LON2/DLON/H")
                yield from _value_lines(row)
            yield _line(f"{count:6d}", f"END OF {kind} MAP")
    yield _line("", "END OF FILE")


def _value_lines(row: list[int]) -> Iterator[str]:
    text, width = "%5d" * len(row) % tuple(row), 5 * VALUES_PER_LINE
    return (text[start : start + width] for start in range(0, len(text), width))


def _axes(grids: Sequence[Grid]) -> tuple[IntArray, IntArray]:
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


def _header(grids: Sequence[Grid], lat_deg: IntArray, lon_deg: IntArray, biases: CodeBiases) -> Iterator[str]:
    steps_s = set(np.diff([grid.gps_s for grid in grids]))
    yield _line(f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GNS", "IONEX VERSION / TYPE")
    yield _line(f"{'ionocast':40}{to_calendar(grids[-1].gps_s):%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE")
    yield from (_line(comment, "DESCRIPTION") for comment in _COMMENTS)
    if not all(grid.bounded for grid in grids):
        yield _line("A research setting was on: RMS is NO ERROR BOUND.", "DESCRIPTION")
    yield _line(_epoch(grids[0]), "EPOCH OF FIRST MAP")
    yield _line(_epoch(grids[-1]), "EPOCH OF LAST MAP")
    yield _line(f"{steps_s.pop() if len(steps_s) == 1 else 0:6.0f}", "INTERVAL")
    yield _line(f"{len(grids):6d}", "# OF MAPS IN FILE")
    yield _line("  COSZ", "MAPPING FUNCTION")
    yield _line(f"{0:8.1f}", "ELEVATION CUTOFF")
    yield _line("Carrier phase levelled to code", "OBSERVABLES USED")
    yield _line(f"{EARTH_RADIUS_M / 1000:8.1f}", "BASE RADIUS")
    yield _line(f"{2:6d}", "MAP DIMENSION")
    yield _line(_reals(_HEIGHT_KM, _HEIGHT_KM, 0), "HGT1 / HGT2 / DHGT")
    yield _line(_reals(lat_deg[0], lat_deg[-1], -_STEP_DEG), "LAT1 / LAT2 / DLAT")
    yield _line(_reals(lon_deg[0], lon_deg[-1], _STEP_DEG), "LON1 / LON2 / DLON")
    yield _line(f"{-1:6d}", "EXPONENT")
    yield from _bias_block(biases[(system_of(biases.sat) == System.GPS) & (biases.pair % 1000 // 100 == 2)])
    yield _line("", "END OF HEADER")


def _bias_block(biases: CodeBiases) -> Iterator[str]:
    """The format has room for one pair of signals: the commonest."""
    if not len(biases):
        return
    pairs, counts = np.unique(biases.pair, return_counts=True)
    biases = biases[biases.pair == pairs[counts.argmax()]]
    biases = biases[np.lexsort((biases.sat, biases.station))]
    yield _line("DIFFERENTIAL CODE BIASES", "START OF AUX DATA")
    yield _line(f"Reference observables for GPS: {pair_name(biases.pair[0])}", "COMMENT")
    for station, sat, bias_ns, sigma_ns in zip(
        biases.station, biases.sat, biases.bias_ns, biases.sigma_ns, strict=True
    ):
        owner = f"G  {plain_name(station, 4):20}" if station else satellite_name(sat)
        yield _line(f"   {owner}{bias_ns:10.3f}{sigma_ns:10.3f}", f"{'STATION' if station else 'PRN'} / BIAS / RMS")
    yield _line("DIFFERENTIAL CODE BIASES", "END OF AUX DATA")


def _line(text: str, label: str) -> str:
    return f"{text:60}{label:20}"


def _reals(*values: float) -> str:
    return "  " + "".join(f"{value:6.1f}" for value in values)


def _epoch(grid: Grid) -> str:
    return "".join(f"{part:6d}" for part in to_calendar(grid.gps_s).timetuple()[:6])
