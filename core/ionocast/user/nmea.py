"""Correcting the positions in an NMEA log."""

import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ionocast.errors import InputError
from ionocast.formats.nmea import Epoch, is_nmea, moved_lines, read_epochs, sentence_text
from ionocast.gnss.geodesy import local_frames, to_cartesian_m, to_geodetic
from ionocast.gnss.orbits import Orbits
from ionocast.sbas.grid import Grid
from ionocast.user.position_correction import FinishedFixes, PositionCorrections, ReceiverSettings, correct_fixes

__all__ = ["correct_nmea", "is_nmea"]

_EPOCHS_AT_ONCE = 500


def correct_nmea(
    lines: Iterable[bytes],
    orbits: Orbits,
    grid_at: Callable[[float], Grid | None],
    receiver: ReceiverSettings,
) -> Iterator[bytes]:
    """The same lines, ends included, with every position that can be corrected moved and marked differential.

    Each epoch gains `$PIONC,time,status,north,east,up,HPL,VPL`, where the status is `ok` or says why the epoch is
    unchanged. A log in which nothing could be corrected raises InputError after its last line.
    """
    outcomes: Counter[str] = Counter()
    epochs = read_epochs(lines)
    while batch := list(itertools.islice(epochs, _EPOCHS_AT_ONCE)):
        grids = [grid_at(epoch.fix.gps_s) if epoch.fix else None for epoch in batch]
        for _, run in itertools.groupby(zip(grids, batch, strict=True), key=lambda pair: id(pair[0])):
            (grid, *_), group = zip(*run, strict=True)
            corrections = None if grid is None else correct_fixes(grid, orbits, _fixes(group), receiver)
            for row, epoch in enumerate(group):
                status = (epoch.problem or "no_grid") if corrections is None else str(corrections.reason[row]) or "ok"
                outcomes[status] += epoch.utc is not None
                yield from _lines(epoch, status, corrections[row : row + 1] if corrections and status == "ok" else None)
    _report(+outcomes)


def _fixes(epochs: Iterable[Epoch]) -> FinishedFixes:
    fixes = [epoch.fix for epoch in epochs if epoch.fix]
    sat = np.array(list(itertools.zip_longest(*(fix.sats for fix in fixes), fillvalue=0))).T
    gps_s, lat_deg, lon_deg, height_m = np.array(
        [(fix.gps_s, fix.lat_deg, fix.lon_deg, fix.height_m) for fix in fixes]
    ).T
    return FinishedFixes(gps_s, lat_deg, lon_deg, height_m, sat)


def _lines(epoch: Epoch, status: str, correction: PositionCorrections | None) -> list[bytes]:
    if epoch.utc is None:
        return epoch.lines
    lines, figures = list(epoch.lines), [""] * 5
    if correction and epoch.fix:
        place = epoch.fix.lat_deg, epoch.fix.lon_deg
        east_m, north_m, up_m = shift_m = correction.east_north_up_m[0]
        lat_deg, lon_deg, _ = to_geodetic(to_cartesian_m(*place, epoch.fix.height_m) + shift_m @ local_frames(*place))
        lines = moved_lines(epoch, float(lat_deg), float(lon_deg), up_m)
        figures = [f"{value_m:.3f}" for value_m in (north_m, east_m, up_m, correction.hpl_m[0], correction.vpl_m[0])]
    line_end = b"\n" if lines[0].endswith(b"\n") and not lines[0].endswith(b"\r\n") else b"\r\n"
    if not lines[-1].endswith((b"\r", b"\n")):
        lines[-1] += line_end
    return [*lines, sentence_text("PIONC", f"{epoch.utc:%H%M%S.%f}"[:-4], status, *figures) + line_end]


def _report(outcomes: Counter[str]) -> None:
    total, corrected = outcomes.total(), outcomes.pop("ok", 0)
    causes = ", ".join(f"{count} {cause}" for cause, count in outcomes.most_common())
    if not corrected:
        raise InputError(f"no fix in the NMEA log could be corrected: {causes or 'it has no sentence with a time'}")
    if outcomes:
        logging.getLogger(__name__).warning("%d of %d fixes are unchanged: %s", total - corrected, total, causes)
