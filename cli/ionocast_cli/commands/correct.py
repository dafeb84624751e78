"""`ionocast correct`"""

import codecs
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ionocast.errors import InputError
from ionocast.formats.files import HEAD_BYTES, Content, Kind, open_file
from ionocast.formats.orbit_files import read_orbits
from ionocast.formats.rinex_observations import parse_observations
from ionocast.formats.rinex_writer import observation_file
from ionocast.gnss.observations import Observations, Recording
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.time import to_iso
from ionocast.user.nmea import correct_nmea, is_nmea
from ionocast.user.position_correction import Receiver, Weighting
from ionocast.user.single_frequency import GridSource, is_first_band, remove_ionosphere
from ionocast_cli.grid_sources import open_grids

_COMMENT = "IONOSPHERE REMOVED BY IONOCAST: APPLY NO MODEL"
_COPIED_LABELS = b"ANT # / TYPE", b"ANTENNA: DELTA H/E/N", b"MARKER TYPE", b"OBSERVER / AGENCY"
_log = logging.getLogger(__name__)


def command(
    file: Annotated[Path, typer.Argument(metavar="RINEX_OR_NMEA", help="Observations, or a receiver's NMEA log.")],
    orbits: Annotated[list[Path], typer.Option(metavar="PATH", help="SP3 or navigation files or folders; may repeat.")],
    source: Annotated[str, typer.Option("--from", metavar="URL_OR_EMS", help="A service, or a log of SBAS messages.")],
    out: Annotated[Path, typer.Option(metavar="FILE")],
    klobuchar_applied: Annotated[
        bool | None, typer.Option(help="Needed for NMEA: whether the receiver used the broadcast model, as most do.")
    ] = None,
    weighting: Annotated[
        Weighting, typer.Option(help="For NMEA: how the receiver weights its ranges.")
    ] = Weighting.EQUAL,
    extrapolate: Annotated[
        bool, typer.Option(help="For RINEX: keep rays up to 1,000 km beyond the monitored area.")
    ] = True,
    key: Annotated[str | None, typer.Option(envvar="IONOCAST_KEY", help="The service's API key.")] = None,
) -> None:
    """Remove the ionosphere from single-frequency observations, or from the positions in an NMEA log."""
    content = open_file(file)
    if out.exists() and (out.is_dir() or out.samefile(file)):
        raise InputError(f"{out}: --out must name a file other than the input")
    if content.data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # a log captured in PowerShell
        content = replace(content, data=content.data.decode("utf-16", "replace").encode())
    nmea = content.kind != Kind.OBSERVATIONS and is_nmea(content.data[:HEAD_BYTES])
    if not nmea:
        content.expect("RINEX observations and no NMEA fixes", Kind.OBSERVATIONS)
    elif klobuchar_applied is None:
        raise InputError(
            f"{file}: NMEA does not say how it was made: give --klobuchar-applied or --no-klobuchar-applied"
        )
    known = read_orbits(orbits)
    with open_grids(source, key) as grid_at:
        if nmea:
            receiver = Receiver(bool(klobuchar_applied), weighting)
            _write_whole(out, correct_nmea(content.data.splitlines(keepends=True), known, grid_at, receiver))
        else:
            _write_whole(out, _corrected_rinex(content, known, grid_at, extrapolate))


def _corrected_rinex(content: Content, orbits: Orbits, grid_at: GridSource, extrapolate: bool) -> Iterator[bytes]:
    parts = list(parse_observations(content, is_first_band))
    observed = Observations.concatenate([part.observations for part in parts])
    if not len(observed):
        raise InputError(f"{content.path}: it has no observations on L1, G1, E1 or B1")
    corrected, outcomes = remove_ionosphere(
        Recording(parts[0].station, observed), orbits, grid_at, extrapolate=extrapolate
    )
    comment = _COMMENT
    if extrapolated := outcomes.pop("extrapolated", 0):
        comment += "\nUNBOUNDED: SOME DELAYS ARE FROM BEYOND THE MONITORED AREA"
        _log.warning("%d delays are extrapolated and unbounded: --no-extrapolate leaves them out", extrapolated)
    causes = ", ".join(f"{count} {cause}" for cause, count in outcomes.most_common() if cause != "ok")
    if not len(corrected):
        span = " to ".join(to_iso(gps_s) for gps_s in observed.gps_s[[0, -1]])
        raise InputError(f"{content.path}: none of its observations, from {span}, could be corrected: {causes}")
    if causes:
        left_out = len(observed) - len(corrected)
        _log.warning("%d of %d observations are left out: %s", left_out, len(observed), causes)
    header = content.data[: content.data.find(b"END OF HEADER")].splitlines()
    copied = {
        label.decode(): line[:60].decode("latin-1") for line in header if (label := line[60:].strip()) in _COPIED_LABELS
    }
    epochs_s = np.unique(observed.gps_s)
    interval_s = float(np.median(np.diff(epochs_s))) if len(epochs_s) > 1 else 0.0
    return observation_file(Recording(parts[0].station, corrected), interval_s, comment, copied)


def _write_whole(path: Path, pieces: Iterable[bytes]) -> None:
    """A failure on the way leaves an earlier file of that name as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as stream:
            stream.writelines(pieces)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
