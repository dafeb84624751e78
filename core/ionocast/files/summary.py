"""What a file holds, in a few figures."""

from collections import Counter
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.errors import InputError
from ionocast.files.opening import list_files, open_file, usable_or_warn
from ionocast.files.orbits import parse_orbits
from ionocast.formats.bias_files import stated_biases
from ionocast.formats.bias_pairs import ABSOLUTE
from ionocast.formats.content import Content, FileKind
from ionocast.formats.ionex import parse_ionex
from ionocast.formats.ntrip.client import recorded_body
from ionocast.formats.ntrip.source_table import parse_source_table
from ionocast.formats.rinex.observations import whole_recording
from ionocast.formats.rtcm.cells import decode_cells
from ionocast.formats.rtcm.frames import split_frames
from ionocast.formats.rtcm.recording import NoDateError, parse_rtcm
from ionocast.formats.sbas.logs import parse_sbas_log
from ionocast.formats.sinex import parse_sinex
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.observations import Recording
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.satellites import System, satellite_name, system_of
from ionocast.gnss.signals import signal_name
from ionocast.gnss.time import to_iso

Summary = dict[str, Any]


def summarise(path: Path, date: date | None = None) -> Summary:
    """`kind`, and what suits that kind. Times are ISO text in GPS time. The whole file is decoded."""
    if len(files := [one for one, _ in list_files(path)]) > 1:
        return {"kind": "folder" if path.is_dir() else "archive", "files": len(files), "kinds": _kinds(files)}
    content = open_file(files[0] if files else path)
    return {"kind": content.kind.value} | _details(content, date)


def _kinds(files: list[Path]) -> dict[str, int]:
    kinds = Counter[str]()
    for file in files:
        with usable_or_warn():
            kinds[open_file(file, head_only=True).kind.value] += 1
    return dict(sorted(kinds.items()))


def _details(content: Content, date: date | None) -> Summary:
    match content.kind:
        case FileKind.OBSERVATIONS:
            return _observations(whole_recording(content))
        case FileKind.RTCM:
            return _rtcm(content, date)
        case FileKind.SP3 | FileKind.NAVIGATION:
            return _orbits(parse_orbits(content))
        case FileKind.IONEX:
            return _maps(content)
        case FileKind.BIAS_SINEX | FileKind.CODE_DCB:
            return _biases(content)
        case FileKind.SBAS_LOG:
            log = parse_sbas_log(content)
            times_s, messages = np.array([gps_s for gps_s, _ in log]), [message.kind for _, message in log]
            return {"messages": _tally(messages), **_span(times_s)}
        case FileKind.SINEX:
            markers = parse_sinex(content.lines(), str(content.path))
            return {"stations": len({marker.station for marker in markers}), "solutions": len(markers)}
        case FileKind.SOURCE_TABLE:
            sources = parse_source_table(content.data.decode("latin-1"))
            return {"mounts": len(sources), "dual_frequency_mounts": sum(source.is_usable for source in sources)}
    cause = "it is not RINEX, SP3, RTCM 3, IONEX, a bias file or an SBAS log" if content.data else "it is empty"
    raise InputError(f"{content.path}: {cause}")


def _observations(recording: Recording) -> Summary:
    station, observed = recording.station, recording.observations
    epochs_s, place = np.unique(observed.gps_s), None if station.position_m is None else to_geodetic(station.position_m)
    signals: dict[str, list[str]] = {}
    for code in np.flatnonzero(np.bincount(system_of(observed.sat) * 1000 + observed.signal)).tolist():
        signals.setdefault(System(code // 1000).letter, []).append(signal_name(code % 1000))
    return {
        "station": station.name,
        "receiver": station.receiver,
        "position": place and dict(zip(("lat_deg", "lon_deg", "height_m"), np.round(place, 6).tolist(), strict=True)),
        "epochs": len(epochs_s),
        **_span(epochs_s),
        "interval_s": round(float(np.median(np.diff(epochs_s))), 3) if len(epochs_s) > 1 else None,
        "satellites": _names(observed.sat),
        "signals": signals,
    }


def _rtcm(content: Content, date: date | None) -> Summary:
    frames = split_frames(recorded_body(content.data))
    summary = {"messages": _tally(frames.table[:, 2].tolist()), "skipped_bytes": frames.skipped_bytes}
    try:
        whole = parse_rtcm(content, date)
    except NoDateError:
        if len(decode_cells(frames)[0]):
            raise
        return summary
    counts = {"cells": whole.counts["cells"], "malformed_messages": whole.counts["malformed"]}
    return _observations(whole.recording) | summary | counts | {"ephemerides": _orbits(whole.orbits)["records"]}


def _maps(content: Content) -> Summary:
    maps = parse_ionex(content)
    area_deg = [float(axis[end]) for end in (0, -1) for axis in (maps.lon_deg, maps.lat_deg)]
    return {"maps": len(maps.gps_s), **_span(maps.gps_s), "area_deg": area_deg, "shell_height_m": maps.shell_height_m}


def _biases(content: Content) -> Summary:
    stated = stated_biases(content)
    pairs = {(one.first, one.second) for one in stated}
    return {
        "biases": len(stated),
        "codes": sorted("-".join(f"C{signal_name(one)}" for one in pair if one != ABSOLUTE) for pair in pairs),
        "stations": len({one.station for one in stated} - {""}),
        "satellites": _names(np.array([one.sat for one in stated if not one.station], int)),
    }


def _orbits(orbits: Orbits) -> Summary:
    times_s = np.concatenate([orbits.precise.gps_s, orbits.kepler.toe_gps_s, orbits.glonass.toe_gps_s])
    return {"records": len(times_s), **_span(times_s), "satellites": _names(orbits.satellites)}


def _span(gps_s: FloatArray) -> Summary:
    return {"first": to_iso(gps_s.min()), "last": to_iso(gps_s.max())} if len(gps_s) else {"first": None, "last": None}


def _names(sat: IntArray) -> list[str]:
    return sorted(satellite_name(one) for one in np.flatnonzero(np.bincount(sat)).tolist())


def _tally(kinds: list[int]) -> dict[str, int]:
    return {str(kind): count for kind, count in sorted(Counter(kinds).items())}
