"""Code biases in Bias-SINEX, CODE's DCB files and IONEX headers."""

import functools
import logging
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

import numpy as np

from ionocast.errors import InputError
from ionocast.formats.bias_pairs import ABSOLUTE, ALWAYS, Interval, StatedBias
from ionocast.formats.content import Content, FileKind
from ionocast.formats.fields import calendar_s, number
from ionocast.formats.sinex import sinex_gps_s
from ionocast.gnss.biases import CodeBiases
from ionocast.gnss.observations import usual_name
from ionocast.gnss.satellites import SYSTEM_LETTERS, System, satellite_id, satellite_name, system_of
from ionocast.gnss.signals import pair_name, signal_id
from ionocast.gnss.time import DAY_S, from_calendar, to_calendar

BIAS_KINDS = FileKind.BIAS_SINEX, FileKind.CODE_DCB, FileKind.IONEX
_OLD_NAMES = {
    "G": {"P1": "1W", "P2": "2W", "C1": "1C", "C2": "2X"},
    "R": {"P1": "1P", "P2": "2P", "C1": "1C", "C2": "2C"},
}
_LETTERS = {system.name: system.letter for system in System}
_log = logging.getLogger(__name__)


def stated_biases(content: Content) -> list[StatedBias]:
    """The values as the file gives them."""
    return [entry for _, entry in dated_biases(content)]


def dated_biases(content: Content) -> list[tuple[Interval, StatedBias]]:
    """Each with the time over which it holds, which is always if the file does not say."""
    content.expect("code biases", *BIAS_KINDS)
    is_sinex, lines = content.kind == FileKind.BIAS_SINEX, content.lines()
    read_line = _sinex_line if is_sinex else _dcb_line if content.kind == FileKind.CODE_DCB else _ionex_line
    named: dict[str, tuple[str, str]] = {}  # the signals that earlier lines have said the values are for
    entries, unreadable, whole = list[tuple[Interval, StatedBias]](), [], ALWAYS
    with suppress(ValueError, OverflowError):
        whole = _dcb_interval(lines[0]) if content.kind == FileKind.CODE_DCB else _ionex_interval(lines[:200])
    for at, line in enumerate(lines, 1):
        try:
            entries += [(_sinex_interval(line[35:64]) if is_sinex else whole, one) for one in read_line(line, named)]
        except (ValueError, KeyError, IndexError):
            unreadable.append(at)
    if unreadable:
        _log.warning("%s: %d biases cannot be read, the first on line %d", content.path, len(unreadable), unreadable[0])
    if not entries:
        raise InputError(f"{content.path}: it holds no code biases")
    return entries


@functools.lru_cache(1024)
def _sinex_interval(text: str) -> Interval:
    start_s, end_s = map(sinex_gps_s, text.split())
    return start_s, math.inf if math.isinf(end_s) else end_s + (end_s % DAY_S == DAY_S - 1)


def _dcb_interval(title: str) -> Interval:
    if found := re.search(r"YEAR (\d{4}), MONTH +(\d\d?)", title):
        year, month = map(int, found.groups())
        return from_calendar(datetime(year, month, 1)), from_calendar(datetime(year + month // 12, month % 12 + 1, 1))
    if found := re.search(r"(\d+)-DAY .*ENDING (?:DAY +|D)(\d+), (\d{4})", title):
        days, last, year = map(int, found.groups())
        end_s = from_calendar(datetime(year, 1, 1)) + last * DAY_S
        return end_s - days * DAY_S, end_s
    return ALWAYS


def _ionex_interval(header: list[str]) -> Interval:
    """The whole days of its maps."""
    first_s, last_s = (calendar_s(line[:60]) for line in header if re.match("EPOCH OF (FIRST|LAST) MAP", line[60:]))
    return first_s // DAY_S * DAY_S, max(math.ceil(last_s / DAY_S), first_s // DAY_S + 1) * DAY_S


def _entry(station: str, owner: str, signals: tuple[str, str], values: str) -> StatedBias:
    sat = satellite_id(owner) if len(owner.strip()) > 1 else 100 * (SYSTEM_LETTERS.index(owner[0]) + 1)
    first, second = (signal_id(name) if name else ABSOLUTE for name in signals)
    if not all(re.fullmatch("([1-9][A-Z])?", name) for name in signals):
        raise ValueError("not a signal")
    bias_ns, sigma_ns = map(number, values.split()[:2])
    return StatedBias(usual_name(station.strip()), sat, first, second, bias_ns, sigma_ns)


def _sinex_line(line: str, _: dict[str, tuple[str, str]]) -> Iterator[StatedBias]:
    if line[:5] in (" DSB ", " OSB ") and line[25:26] == "C" and line[65:69].strip() == "ns":
        if len(line) < 91:
            raise ValueError("cut off")
        values = f"{line[70:91]} {line[91:103].strip() or 0}"
        yield _entry(line[15:24], line[11:14], (line[26:28], line[31:33].strip()), values)


def _dcb_line(line: str, named: dict[str, tuple[str, str]]) -> Iterator[StatedBias]:
    if title := re.search(r"DIFFERENTIAL \(([PC]\d)-([PC]\d)\)", line):
        named.update({letter: (names[title[1]], names[title[2]]) for letter, names in _OLD_NAMES.items()})
    elif re.match(r"[GR](\d\d|  )   ", line):
        yield _entry(line[6:10], line[:3], named[line[0]], line[26:])


def _ionex_line(line: str, named: dict[str, tuple[str, str]]) -> Iterator[StatedBias]:
    label, letter = line[60:].strip(), line[3:4].strip() or "G"
    if note := re.match(r"Reference observables for (\w+).*?(?:\((\w)\))? *: C(\w\w)-C(\w\w)", line):
        named[note[2] + note[1] if note[2] else _LETTERS.get(note[1].upper(), "")] = note[3], note[4]
    elif label == "COMMENT" and (own := re.match(r"Bias ([GRECJ](?:\d\d|  )) (.{4}) C(\w\w)-C(\w\w) (.*)", line[:60])):
        yield _entry(own[2], own[1], (own[3], own[4]), own[5])
    elif label in ("PRN / BIAS / RMS", "STATION / BIAS / RMS") and (letter in named or letter in _OLD_NAMES):
        signals = named.get(letter) or (_OLD_NAMES[letter]["P1"], _OLD_NAMES[letter]["P2"])
        if label.startswith("PRN"):
            yield _entry("", letter + line[4:6], signals, line[6:60])
        else:
            yield _entry(line[6:10], letter, named.get(letter + line[6:10], signals), line[26:60])


def plain_name(station: str, width: int) -> str:
    """A station's name as fixed-column ASCII can hold it."""
    return re.sub(r"[^!-~]", "_", station)[:width]


def bias_sinex_text(biases: CodeBiases, start_gps_s: float, end_gps_s: float) -> str:
    """A Bias-SINEX 1.00 file of differential biases, valid over a span of time."""
    start, end = (f"{to_calendar(gps_s):%Y:%j}:{gps_s % 86_400:05.0f}" for gps_s in (start_gps_s, end_gps_s))
    lines = [
        f"%=BIA 1.00 ION {end} ION {start} {end} R {len(biases):08d}",
        "+FILE/REFERENCE",
        " DESCRIPTION        Code biases estimated together with the ionosphere",
        " SOFTWARE           ionocast",
        "-FILE/REFERENCE",
        "+BIAS/DESCRIPTION",
        f" {'DETERMINATION_METHOD':39} IONOSPHERE_ANALYSIS",
        f" {'BIAS_MODE':39} RELATIVE",
        f" {'TIME_SYSTEM':39} G",
        "-BIAS/DESCRIPTION",
        "+BIAS/SOLUTION",
        "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____ _STD_DEV___",
    ]
    for row in np.lexsort((biases.pair, biases.sat, biases.station)):
        sat, (first, second) = biases.sat[row], pair_name(biases.pair[row]).split("-")
        letter = System(system_of(sat)).letter
        lines.append(
            f" DSB  {letter:4} {satellite_name(sat) if sat % 100 else letter:3} {plain_name(biases.station[row], 9):9} "
            f"{first:4} {second:4} {start} {end} ns   {biases.bias_ns[row]:21.4f} {biases.sigma_ns[row]:11.4f}"
        )
    return "\n".join([*lines, "-BIAS/SOLUTION", "%=ENDBIA", ""])
