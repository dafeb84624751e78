"""Orbits from any mix of files and folders."""

from datetime import date

from ionocast.errors import InputError
from ionocast.files.opening import AnyPaths, as_paths, list_files, open_file, usable_or_warn
from ionocast.formats.content import Content, FileKind
from ionocast.formats.rinex.navigation import parse_navigation
from ionocast.formats.sp3 import parse_sp3
from ionocast.gnss.orbits import Orbits

ORBIT_KINDS = FileKind.SP3, FileKind.NAVIGATION, FileKind.RTCM


def parse_orbits(content: Content, date: date | None = None) -> Orbits:
    """The orbits in an SP3 file, a navigation file or an RTCM recording."""
    content.expect("orbits", *ORBIT_KINDS)
    if content.kind == FileKind.RTCM:
        from ionocast.formats.rtcm.recording import parse_rtcm

        return parse_rtcm(content, date).orbits
    return parse_sp3(content) if content.kind == FileKind.SP3 else parse_navigation(content)


def read_orbits(paths: AnyPaths, date: date | None = None) -> Orbits:
    """The orbits in SP3 files, navigation files, RTCM recordings and folders, where other files are passed over.

    `date` is the first day of RTCM that states no week.

    >>> orbits = ionocast.read_orbits("brdc3030.20n.gz")
    >>> orbits.positions_m(orbits.satellites[:1], numpy.array([1288008000.0]))
    """
    paths, parts = as_paths(paths), []
    for path, named in list_files(paths):
        with usable_or_warn(required=named):
            if named or open_file(path, head_only=True).kind in ORBIT_KINDS:
                parts.append(parse_orbits(open_file(path), date))
    orbits = Orbits.merge(parts)
    if not len(orbits.satellites):
        raise InputError(f"no SP3 orbits or broadcast ephemerides were found in {', '.join(map(str, paths))}")
    return orbits
