"""Past grids applied to rays, to single-frequency observations and to NMEA logs."""

import codecs
import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from ionocast.arrays import Floats
from ionocast.errors import InputError
from ionocast.files.account import Account, StationAccount
from ionocast.files.opening import HEAD_BYTES, AnyPath, open_one
from ionocast.files.reading import read_sbas_log
from ionocast.files.slant_log import SLANT_FILE, SlantLog
from ionocast.files.writing import write_whole
from ionocast.formats.content import Content, FileKind
from ionocast.formats.rinex.observation_writer import observation_file
from ionocast.formats.rinex.observations import parse_observations
from ionocast.formats.sbas.receiver import LogReceiver
from ionocast.gnss.observations import Recording, merged
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import system_of
from ionocast.gnss.signals import L1_HZ
from ionocast.gnss.time import to_iso
from ionocast.jobs.arguments import AnyOrbits, AnyTime, as_gps_s, as_orbits
from ionocast.sbas.grid import Grid
from ionocast.user.interpolation import Corrections, ray_columns, uncorrected
from ionocast.user.nmea import correct_nmea, is_nmea
from ionocast.user.position_correction import ReceiverSettings, Weighting
from ionocast.user.single_frequency import GridSource, is_first_band, remove_ionosphere
from ionocast.user.slant import correct_by_outlet

_COMMENT = "IONOSPHERE REMOVED BY IONOCAST: APPLY NO MODEL"
_COPIED_LABELS = b"ANT # / TYPE", b"ANTENNA: DELTA H/E/N", b"MARKER TYPE", b"OBSERVER / AGENCY"
_log = logging.getLogger(__name__)


def read_grids(path: AnyPath, *, slant: bool = False) -> GridSource:
    """The grids in a log of SBAS messages, or in the folder that `process` wrote, as a function of GPS seconds.

    It gives None where no grid is in force, and the same object for as long as the grid is the same. With
    `slant`, they are the slant outlet's, from a folder: delays then come straight from the three-dimensional model.

    >>> grid = ionocast.read_grids("products/")(1288008000)
    >>> grid.to_xarray().delay_m.plot()
    """
    path = Path(path)
    if slant:
        return SlantLog(path / SLANT_FILE if path.is_dir() else path)
    receiver, held = LogReceiver(read_sbas_log(path / "messages.ems" if path.is_dir() else path)), None

    def grid_at(gps_s: float) -> Grid | None:
        nonlocal held
        grid = receiver.grid_at(gps_s)
        if not (grid and held and (grid.gps_s, len(grid.givei)) == (held.gps_s, len(held.givei))):
            held = grid
        return held

    return grid_at


def correct_rays(
    grid: Grid | GridSource | AnyPath,
    gps_s: Floats | AnyTime,
    lat_deg: Floats,
    lon_deg: Floats,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    frequency_hz: Floats = L1_HZ,
    *,
    slant: bool = False,
    height_m: Floats = 0.0,
) -> Corrections:
    """Slant delays and their bounds, as an SBAS receiver computes them. Subtract a delay from code, add it to phase.

    `grid` is one grid, what `read_grids` gave, or a path for it to read. The other arguments broadcast together into
    one row of rays. A ray with no correction has NaN, and its `outcome` says why. With `slant`, a path's delays come
    from the slant outlet, which alone uses the ellipsoidal `height_m`.

    >>> rays = ionocast.correct_rays("products/", "2020-10-29T18:00", -22.7, -45.0, [0, 90, 180], 30)
    >>> rays.slant_delay_m, rays.sigma_uire_m
    """
    grid_at = (lambda _: grid) if isinstance(grid, Grid) else grid if callable(grid) else read_grids(grid, slant=slant)
    when = np.asarray(as_gps_s(gps_s, "gps_s") if isinstance(gps_s, str | datetime) else gps_s, float)
    *ray, when = ray_columns(lat_deg, lon_deg, azimuth_deg, elevation_deg, frequency_hz, height_m, when)
    order = np.argsort(when, kind="stable")
    parts = []
    for rows in np.split(order, np.flatnonzero(np.diff(when[order])) + 1) if len(order) else ():
        now_gps_s, own = float(when[rows[0]]), [column[rows] for column in ray]
        in_force = grid_at(now_gps_s) if np.isfinite(now_gps_s) else None
        parts.append(correct_by_outlet(in_force, now_gps_s, *own) if in_force else uncorrected(*own[:4]))
    return Corrections.concatenate(parts)[np.argsort(order)]


def correct_file(
    file: AnyPath,
    orbits: AnyOrbits,
    grids: GridSource | AnyPath,
    out: AnyPath,
    *,
    klobuchar_applied: bool | None = None,
    weighting: Weighting = Weighting.EQUAL,
    extrapolate: bool = True,
    slant: bool = False,
) -> Account:
    """Remove the ionosphere from single-frequency RINEX observations, or from the positions in an NMEA log.

    NMEA needs `klobuchar_applied`. With `extrapolate`, RINEX keeps rays just beyond the monitored area, with no bound.
    `slant` is as for `read_grids`. Returns what was used of a RINEX file.

    >>> ionocast.correct_file("rover.obs", "brdc3030.20n.gz", "products/", "corrected.obs")
    """
    content, out = open_one(file, "RINEX observations", FileKind.OBSERVATIONS), Path(out)
    if out.exists() and (
        out.is_dir()
        or any(one.is_file() and out.samefile(one) for one in (content.path, Path(file), *Path(file).parents))
    ):
        raise InputError(f"{out}: --out must name a file other than the input")
    if content.data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # a log captured in PowerShell
        content = replace(content, data=content.data.decode("utf-16", "replace").encode())
    nmea = content.kind != FileKind.OBSERVATIONS and is_nmea(content.data[:HEAD_BYTES])
    if not nmea:
        content.expect("RINEX observations and no NMEA fixes", FileKind.OBSERVATIONS)
    elif klobuchar_applied is None:
        raise InputError(
            f"{file}: NMEA does not say how it was made: give --klobuchar-applied or --no-klobuchar-applied"
        )
    known, grid_at = as_orbits(orbits), grids if callable(grids) else read_grids(grids, slant=slant)
    if nmea:
        receiver = ReceiverSettings(bool(klobuchar_applied), Weighting(weighting))
        write_whole({out: correct_nmea(content.data.splitlines(keepends=True), known, grid_at, receiver)})
        return Account()
    lines, account = _corrected_rinex(content, known, grid_at, extrapolate)
    write_whole({out: lines})
    account.warn()
    return account


def _corrected_rinex(
    content: Content, orbits: Orbits, grid_at: GridSource, extrapolate: bool
) -> tuple[Iterator[bytes], Account]:
    parts = list(parse_observations(content, is_first_band))
    observed = merged([part.observations for part in parts])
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
    own = StationAccount(needs_pair=False)
    own.add(observed, orbits)
    own.keep_only(set(system_of(corrected.sat).tolist()))
    lines = observation_file(Recording(parts[0].station, corrected), interval_s, comment, copied)
    return lines, Account({parts[0].station.name: own})
