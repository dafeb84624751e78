"""Which station each observation file belongs to, and where that station is."""

import itertools
import logging
import operator
import os
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.files.heads import FileHead, OtherInputs
from ionocast.files.rtcm_days import is_same_stream, name_stem
from ionocast.formats.content import FileKind
from ionocast.gnss.geodesy import is_on_ground
from ionocast.gnss.observations import Station, is_same_name, site_code

_CODE_REACH_M = 200.0  # several times the worst error of a fix with no model of the ionosphere
_PLAINLY_CODED = re.compile(r"[A-Z0-9]{4}( +[-(].*|00[A-Z]{3}\d?([\W_].*)?)")
_log = logging.getLogger(__name__)


def by_station(heads: list[FileHead], known: OtherInputs) -> dict[str, list[FileHead]]:
    """The files of each station, by its name. Both are in order."""
    stations = defaultdict[str, list[FileHead]](list)
    placed = _placed(heads, known)
    for head, stated in zip(placed, _with_codes(placed, _stream_names(placed)), strict=True):
        name, others = stated, 1
        while name in stations and not _is_same_site(stations[name], head):
            name, others = f"{stated}-{others + 1}", others + 1
        if name != stated and name not in stations:
            _log.warning("%s: another site is named %s too, so this one is called %s", head.path, stated, name)
        stations[name].append(head)
    return dict(sorted(stations.items()))


def _is_same_site(heads: list[FileHead], head: FileHead) -> bool:
    return next((one.placed for one in heads if one.placed.position_m is not None), head.placed).is_near(head.placed)


def _placed(heads: list[FileHead], known: OtherInputs) -> list[FileHead]:
    """Each position checked against the code, once for each name and stated position."""
    found: dict[tuple[str, bytes], FloatArray | None] = {}
    by_code = defaultdict[str, list[FloatArray]](list)  # a station's other files may know, or have been solved
    for head in heads:
        if (stated_m := head.station.position_m) is not None:
            by_code[name_stem(head.station.name)].append(stated_m)
    placed = []
    for head in heads:
        name, stated_m = head.station.name, head.station.position_m
        key = name, os.fsencode(head.path.parent) if stated_m is None else stated_m.tobytes()
        if key not in found:
            found[key] = _better_position_m(head, known, by_code[name_stem(name)])
        placed.append(replace(head, position_m=found[key]))
    return placed


def _better_position_m(head: FileHead, known: OtherInputs, others_m: list[FloatArray]) -> FloatArray | None:
    """None where the stated position stands, or nothing better is known."""
    name, stated_m, solved_m = head.station.name, head.station.position_m, known.locate(head.sample)

    def fits(position_m: FloatArray) -> bool:
        return is_on_ground(position_m) if solved_m is None else _apart_m(position_m, solved_m) < _CODE_REACH_M

    configured = (one for key, one in known.positions_m.items() if is_same_name(key, name))
    if (given_m := known.positions_m.get(name, next(configured, None))) is not None:
        if solved_m is not None and not fits(given_m):
            apart = _distance(given_m, solved_m)
            _log.warning("station %s: its position_m is %s from where its code puts it, and is used", name, apart)
        return given_m
    if stated_m is not None and fits(stated_m):
        return None
    if solved_m is not None and (other_m := next(filter(fits, others_m), None)) is not None:
        better_m, source = other_m, "that of its other files"
    elif fits(marker_m := known.markers.position_m(name, head.gps_s)):
        better_m, source = marker_m, "its surveyed marker"
    elif solved_m is not None:
        others_m.append(better_m := solved_m)
        source = "the one solved from its code, {:.0f} {:.0f} {:.0f},".format(*solved_m)
    else:
        return None
    if stated_m is not None:
        fault = "not on the ground" if solved_m is None else f"{_distance(stated_m, solved_m)} from the code's solution"
        _log.warning("%s: the position that it states for %s is %s: %s is used", head.path, name, fault, source)
    elif better_m is solved_m:
        _log.warning("%s states no position for %s: %s is used", head.path, name, source)
    return better_m


def _apart_m(one_m: FloatArray, other_m: FloatArray) -> float:
    return float(np.linalg.norm(one_m - other_m))


def _distance(one_m: FloatArray, other_m: FloatArray) -> str:
    apart_m = _apart_m(one_m, other_m)
    return f"{apart_m / 1000:.0f} km" if apart_m >= 10_000 else f"{apart_m:.0f} m"


def _stream_names(heads: list[FileHead]) -> list[str]:
    """An RTCM stream is named after its first file. A file with no position joins the one with the likest paths."""
    streams: list[list[int]] = []
    recorded = [at for at, head in enumerate(heads) if head.kind == FileKind.RTCM]
    for at in sorted(recorded, key=lambda at: heads[at].station.position_m is None):
        kin = [one for one in streams if is_same_stream(heads[one[0]].station, heads[at].station)]
        kin = [one for one in kin if heads[one[0]].placed.is_near(heads[at].placed)]
        if kin:
            max(kin, key=lambda one: _shared_letters(heads[one[0]], heads[at])).append(at)
        else:
            streams.append([at])
    names = {at: heads[min(stream)].station.name for stream in streams for at in stream}
    return [names.get(at, head.station.name) for at, head in enumerate(heads)]


def _shared_letters(one: FileHead, other: FileHead) -> int:
    return len([*itertools.takewhile(bool, map(operator.eq, str(one.path), str(other.path)))])


def _with_codes(heads: list[FileHead], names: list[str]) -> list[str]:
    """A longer name becomes its code where it plainly is one, or where the same receiver goes by the code too."""
    bare = {name: head.placed for name, head in zip(names, heads, strict=True) if len(name) == 4}

    def is_coded(name: str, station: Station) -> bool:
        twin = bare.get(site_code(name))
        if not (twin and twin.is_near(station)):
            return bool(_PLAINLY_CODED.fullmatch(name))
        return len({word for one in (twin, station) for word in one.receiver.upper().split()[:1]}) <= 1

    return [site_code(name) if is_coded(name, head.placed) else name for name, head in zip(names, heads, strict=True)]
