"""`ionocast simulate`"""

import shlex
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ionocast.errors import InputError

if TYPE_CHECKING:
    from ionocast.gnss.observations import Station
    from ionocast.gnss.orbits import Orbits
    from ionocast.gnss.satellites import System

_DEFAULT_START = datetime(2025, 3, 20, 12)
_SITE = "NAME,LAT,LON[,HEIGHT]"


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    orbits: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="SP3 or navigation files or folders; may repeat.", show_default="built in"),
    ] = None,
    site: Annotated[list[str] | None, typer.Option(metavar=_SITE, help="A reference station; may repeat.")] = None,
    sites: Annotated[Path | None, typer.Option(metavar="CSV", help="Reference stations, one on each line.")] = None,
    stations: Annotated[
        int | None, typer.Option(min=1, help="So many of the built-in network.", show_default="26 if no site is given")
    ] = None,
    user: Annotated[
        list[str] | None, typer.Option(metavar=_SITE, help="A site for users/ and the truth; may repeat.")
    ] = None,
    start: Annotated[
        datetime | None,
        typer.Option(parser=datetime.fromisoformat, metavar="ISO_GPS_TIME", help="By default, where the orbits begin."),
    ] = None,
    hours: Annotated[float, typer.Option(help="How long.")] = 6,
    interval_s: Annotated[float, typer.Option(help="Between epochs.")] = 30,
    ionosphere: Annotated[
        str, typer.Option(metavar="NAME_OR_IONEX", help="demo, quiet, none, klobuchar, nequick, iri or a file.")
    ] = "demo",
    flux_sfu: Annotated[float, typer.Option(help="The solar flux for nequick and iri.")] = 120,
    systems: Annotated[str, typer.Option(help="Some of the letters GRECJ.")] = "GRECJ",
    file_format: Annotated[Literal["rinex", "rtcm"], typer.Option("--format")] = "rinex",
    noise_free: Annotated[
        bool, typer.Option("--noise-free", help="No noise, multipath, unannounced biases or slips.")
    ] = False,
    seed: int = 0,
) -> None:
    """Write synthetic observations of any sites, with the true slant TEC."""
    from rich.console import Console
    from rich.progress import Progress

    from ionocast.files.orbits import read_orbits
    from ionocast.gnss.satellites import SYSTEM_LETTERS, System
    from ionocast.gnss.time import DAY_S, from_calendar, from_datetime, to_iso
    from ionocast.simulation.errors import BROADCAST_ERRORS, NO_ERRORS, Errors
    from ionocast.simulation.generator import Generator
    from ionocast.simulation.models import named_ionosphere
    from ionocast.simulation.output import FileFormat, write_navigation, write_network

    for name, value, lowest, highest in (
        ("--hours", hours, 0.001, 8784),
        ("--interval-s", interval_s, 0.05, 3600),
        ("--flux-sfu", flux_sfu, 50, 350),
    ):
        if not lowest <= value <= highest:
            raise InputError(f"{name} must lie between {lowest} and {highest}, not {value}")
    if not systems or set(systems.upper()) - set("GRECJ"):
        raise InputError(f"--systems takes some of the letters GRECJ, not {systems!r}")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: it is not an empty folder, and old files would mix with the new")
    references, users = _sites(site or [], sites, stations, user or [])
    known = read_orbits(orbits) if orbits else None
    start_gps_s = from_datetime(start) if start else _first_gps_s(known) if known else from_calendar(_DEFAULT_START)
    if not DAY_S <= start_gps_s < from_calendar(datetime(2100, 1, 1)):
        raise InputError("--start must lie between 1980-01-07 and 2100")
    span = start_gps_s, start_gps_s + 3600 * hours
    generator = Generator(
        references + users,
        named_ionosphere(ionosphere, known, start_gps_s, flux_sfu, seed),
        known,
        seed=seed,
        interval_s=interval_s,
        systems=[System(SYSTEM_LETTERS.index(letter) + 1) for letter in systems.upper()],
        errors=NO_ERRORS if noise_free else Errors() if known else BROADCAST_ERRORS,
    )
    console = Console(stderr=True)
    with Progress(console=console, disable=not console.is_terminal, transient=True) as progress:
        task = progress.add_task("Simulating", total=1)
        for share in write_network(out, generator, {station.name for station in users}, *span, FileFormat(file_format)):
            progress.update(task, completed=share)
    if known is None:
        write_navigation(out, generator, *span)
    orbit_options = [word for path in orbits or [out / "orbits"] for word in ("--orbits", str(path))]
    print(f"Simulated {len(references)} reference and {len(users)} user sites, {to_iso(span[0])} to {to_iso(span[1])}.")
    if known:
        _tell_systems(generator.systems, known.around(start_gps_s, DAY_S))
    print("Next: ionocast process", shlex.join([str(out / "obs"), *orbit_options, "--out", str(out / "products")]))


def _tell_systems(wanted: Sequence["System"], orbits: "Orbits") -> None:
    from ionocast.gnss.satellites import System, system_of

    has_orbits, has_channels = set(system_of(orbits.satellites).tolist()), len(orbits.glonass) > 0
    for system in wanted:
        if system not in has_orbits:
            print(f"{system.label} is left out: it has no orbits. Add its SP3 or navigation file to --orbits")
        elif system == System.GLONASS and not has_channels:
            print("GLONASS has no navigation file among --orbits, so its channels are not known")


def _sites(
    texts: list[str], path: Path | None, count: int | None, user_texts: list[str]
) -> tuple[list["Station"], list["Station"]]:
    from ionocast.simulation.network import monitor_stations, reference_stations
    from ionocast.simulation.sites import parse_site, read_sites

    own, users = [*map(parse_site, texts), *(read_sites(path) if path else [])], [*map(parse_site, user_texts)]
    if own:
        return own + reference_stations(count or 0), users
    return reference_stations(count) if count else reference_stations(), users or monitor_stations()


def _first_gps_s(orbits: "Orbits") -> float:
    """The first whole hour of the orbits. A navigation file holds a few stragglers from earlier days."""
    import numpy as np

    if len(orbits.precise):
        return float(np.ceil(orbits.precise.gps_s.min() / 3600) * 3600)
    return float(
        np.round(np.quantile(np.append(orbits.kepler.toe_gps_s, orbits.glonass.toe_gps_s), 0.015) / 3600) * 3600
    )
