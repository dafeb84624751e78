"""An offline run, with its progress bar."""

from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

from ionocast.errors import InputError
from ionocast.formats.product_files import write_products
from ionocast.formats.recordings import StationFiles
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import DAY_S, to_iso
from ionocast.integrity.run_report import RunReport
from ionocast.offline import run, station_steps
from ionocast.pipeline import Pipeline
from ionocast.products import Alert, Update


def process(
    pipeline: Pipeline, stations: list[StationFiles], orbits: Orbits, out: Path, until_gps_s: float | None
) -> None:
    """Write every product of the stations' files into a folder."""
    if all(one.station.name in pipeline.settings.monitors for one in stations):
        raise InputError("every station is a monitor, so none is left to make a grid from")
    report, first_gps_s = RunReport(pipeline.settings, orbits), min(one.next_gps_s for one in stations)
    last_begins_gps_s = max(one.files[-1][0] for one in stations)
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()

    def watched(bar: Progress) -> Iterator[Update | Alert]:
        task = bar.add_task(f"Reading {len(stations)} stations", total=None)
        for product in run(pipeline, station_steps(stations, orbits, until_gps_s)):
            # Where the last file ends is known only once it has been read.
            unread_gps_s = last_begins_gps_s + DAY_S if any(one.files for one in stations) else 0
            end_gps_s = min(max(unread_gps_s, *(one.last_gps_s for one in stations)), until_gps_s or float("inf"))
            done_s = product.grid.gps_s - first_gps_s
            bar.update(task, description=to_iso(product.grid.gps_s), completed=done_s, total=end_gps_s - first_gps_s)
            report.add(product)
            yield product

    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        updates = write_products(out, watched(bar), report.files)
    if not updates:
        raise InputError("no grid was made: the reference stations' rays do not reach a multiple of five minutes")
    print(f"Wrote {updates} grids from {len(stations)} stations to {out}")
