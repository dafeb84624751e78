"""Orbits from any mix of files and folders."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

from ionocast.errors import InputError
from ionocast.formats.files import Content, Kind, list_files, open_file, usable_or_warn
from ionocast.formats.rinex_navigation import parse_navigation
from ionocast.formats.sp3 import parse_sp3
from ionocast.gnss.orbits import Orbits

ORBIT_KINDS = Kind.SP3, Kind.NAVIGATION, Kind.RTCM


def parse_orbits(content: Content, date: date | None = None) -> Orbits:
    """The orbits in an SP3 file, a navigation file or an RTCM recording."""
    content.expect("orbits", *ORBIT_KINDS)
    if content.kind == Kind.RTCM:
        from ionocast.formats.rtcm.recording import parse_rtcm

        return parse_rtcm(content, date).orbits
    return parse_sp3(content) if content.kind == Kind.SP3 else parse_navigation(content)


def read_orbits(paths: Iterable[Path], date: date | None = None) -> Orbits:
    """All the orbits. In a folder, files of other kinds are passed over. `date` is for RTCM that states no week."""
    paths, parts = list(paths), []
    for path, named in list_files(paths):
        with usable_or_warn(required=named):
            if named or open_file(path, head_only=True).kind in ORBIT_KINDS:
                parts.append(parse_orbits(open_file(path), date))
    orbits = Orbits.merge(parts)
    if not len(orbits.satellites):
        raise InputError(f"no SP3 orbits or broadcast ephemerides were found in {', '.join(map(str, paths))}")
    return orbits
