"""Recorded observations to calibrated TEC."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ionocast.errors import InputError
from ionocast.files.account import Account
from ionocast.files.opening import AnyPath, AnyPaths
from ionocast.files.reading import read_biases
from ionocast.files.writing import write_whole
from ionocast.gnss.satellites import system_of
from ionocast.jobs.arguments import AnyDay, AnyOrbits, AnyTime, as_gps_s
from ionocast.jobs.network import account_of, open_network
from ionocast.offline import station_steps
from ionocast.research.arcs import TrackedNetwork
from ionocast.research.methods import named_method
from ionocast.research.p1_c1 import fit_to_stations
from ionocast.research.station_tec import StationTec, calibrate
from ionocast.research.tec_files import bias_files, tec_csv, tec_plot

if TYPE_CHECKING:
    import pandas

_IMAGE_FORMATS = "png", "svg", "pdf"


@dataclass(frozen=True, eq=False)
class CalibratedTec(StationTec):
    """Rays in `table`, code biases in `spans`, and what was left out in `account`."""

    account: Account = field(default_factory=Account)

    def to_pandas(self) -> "pandas.DataFrame":
        """The table as a DataFrame."""
        return self.table.to_pandas()

    def save(
        self, csv: AnyPath | None = None, *, biases: AnyPath | None = None, plot: AnyPath | None = None
    ) -> list[Path]:
        """Write the rays as CSV, the biases as Bias-SINEX, or a picture, and return the files' names."""
        files = {Path(csv): tec_csv(self.table)} if csv else {}
        files |= bias_files(Path(biases), self.spans) if biases else {}
        files |= {Path(plot): tec_plot(self.table, image_format(Path(plot)))} if plot else {}
        write_whole(files)
        return list(files)


def station_tec(
    observations: AnyPaths,
    orbits: AnyOrbits,
    *,
    method: str = "sardon",
    biases: AnyPaths | None = None,
    until: AnyTime | None = None,
    date: AnyDay | None = None,
    stations: AnyPaths | None = None,
) -> CalibratedTec:
    """Calibrated slant and vertical TEC, ROTI and code biases of one station or a few, from their own rays alone.

    `method` is "sardon", "mod-ion" or "quadratic". The `biases` in the given files are held, and others are estimated.
    `stations` are files of markers, for stations whose own files give no position or a wrong one.

    >>> tec = ionocast.station_tec("BELE.crx.gz", "BRDC.rnx.gz")
    >>> tec.table.vtec_tecu.max(), tec.save("tec.csv", plot="tec.png")
    """
    chosen, until_gps_s = named_method(method), as_gps_s(until, "until")
    network = open_network(observations, orbits, date, stations)
    given = fit_to_stations(read_biases(biases), network.stations) if biases else None
    steps = station_steps(network.stations, network.orbits, until_gps_s)
    result = calibrate(TrackedNetwork.of(batch for _, batches in steps for batch in batches), chosen, given)
    for files in network.stations:
        files.account.keep_only(set(system_of(result.table.sat[result.table.station == files.station.name]).tolist()))
    return CalibratedTec(result.table, result.spans, account_of(network.stations))


def image_format(path: Path) -> str:
    """The format that a picture's name asks for. Raises InputError if it cannot be drawn."""
    if path.suffix[1:].lower() not in _IMAGE_FORMATS:
        raise InputError(f"{path}: the name of a plot must end in .{', .'.join(_IMAGE_FORMATS)}")
    if not find_spec("matplotlib"):
        raise InputError("a plot needs matplotlib: install ionocast with its extra, ionocast[plot]")
    return path.suffix[1:].lower()
