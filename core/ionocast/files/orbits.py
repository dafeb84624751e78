"""Orbits from any mix of files and folders."""

import logging
from datetime import date
from pathlib import Path

from ionocast.errors import InputError
from ionocast.files.opening import AnyPaths, as_paths, files_of, open_file, usable_or_warn
from ionocast.files.rtcm_days import RecordingDays, natural_order
from ionocast.formats.content import Content, FileKind
from ionocast.formats.rinex.navigation import parse_navigation
from ionocast.formats.sp3 import parse_sp3
from ionocast.gnss.orbits import Orbits

ORBIT_KINDS = FileKind.SP3, FileKind.NAVIGATION, FileKind.RTCM
_log = logging.getLogger(__name__)


def parse_orbits(content: Content, date: date | None = None) -> Orbits:
    """The orbits in an SP3 file, a navigation file or an RTCM recording."""
    content.expect("orbits", *ORBIT_KINDS)
    if content.kind == FileKind.RTCM:
        from ionocast.formats.rtcm.recording import parse_rtcm

        return parse_rtcm(content, date).orbits
    return parse_sp3(content) if content.kind == FileKind.SP3 else parse_navigation(content)


def read_orbits(paths: AnyPaths, date: date | None = None) -> Orbits:
    """The orbits in SP3, navigation and RTCM files. In folders and archives, other files are passed over.

    `date` is the first day of RTCM that states no week.

    >>> orbits = ionocast.read_orbits("brdc3030.20n.gz")
    >>> orbits.positions_m(orbits.satellites[:1], numpy.array([1288008000.0]))
    """
    paths, parts, days = as_paths(paths), dict[Path, Orbits](), RecordingDays(date)
    files = dict(files_of(paths, *ORBIT_KINDS))
    for path in sorted(files, key=natural_order):
        with usable_or_warn(required=files[path]):
            content = open_file(path)
            parts[path] = days.parse(content)[0].orbits if content.kind == FileKind.RTCM else parse_orbits(content)
            if content.kind != FileKind.RTCM and not len(parts[path].satellites):
                _log.warning("%s holds no orbit of GPS, GLONASS, Galileo, BeiDou or QZSS", path)
    orbits = Orbits.merge(parts[path] for path in files if path in parts)
    if not len(orbits.satellites):
        raise InputError(f"no SP3 orbits or broadcast ephemerides were found in {', '.join(map(str, paths))}")
    return orbits
