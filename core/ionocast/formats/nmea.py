"""NMEA 0183 logs as epochs: when and where each fix was, and from which satellites. pynmeagps parses the sentences."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError, calc_checksum

from ionocast.gnss.satellites import System
from ionocast.gnss.time import from_utc

_SENTENCE = re.compile(rb"\$[A-Z]{2}(GGA|GSA|RMC|GLL|GNS|ZDA),[ -#%-)+-~]{1,200}\*[0-9A-Fa-f]{2}")
_LINES_IN_EPOCH = 1000  # a log with no times in it must not be held in memory
_GGA_NUMBERS = "lat", "lon", "alt", "quality", "numSV"
_GSA_SLOTS = 12
_GSA_LASTS_S = 5.0  # some receivers send GSA with every fifth fix
_TALKERS = {"GL": 2, "GA": 3, "GB": 4, "BD": 4, "GQ": 5, "QZ": 5, "GI": 6}  # to the system ID of NMEA 4.11
_SYSTEM_IDS = {2: System.GLONASS, 3: System.GALILEO, 4: System.BEIDOU, 5: System.QZSS, 6: System.NAVIC}
# First and last of each range of satellite numbers that needs no system ID, and the system whose first satellite it is
_NUMBERING = (
    (1, 32, System.GPS), (33, 64, System.SBAS), (65, 96, System.GLONASS), (193, 200, System.QZSS),
    (201, 263, System.BEIDOU), (301, 336, System.GALILEO), (401, 463, System.BEIDOU),
)  # fmt: skip
# Where latitude, height and the mode are in the sentences that hold a position, and the mode of a corrected fix
_FIELDS = {"GGA": (1, 8, 5, "2"), "RMC": (2, None, 11, "D"), "GLL": (0, None, 6, "D"), "GNS": (1, 8, 5, "D")}


@dataclass(frozen=True)
class Fix:
    """A receiver's own solution."""

    gps_s: float
    lat_deg: float
    lon_deg: float
    height_m: float
    sats: tuple[int, ...]


@dataclass
class Epoch:
    """The lines from one time tag to the next."""

    lines: list[bytes] = field(default_factory=list)
    sentences: dict[int, Any] = field(default_factory=dict)  # by line, as parsed
    utc: time | None = None
    fix: Fix | None = None
    problem: str = ""  # why there is no fix to correct

    def all(self, kind: str) -> list[Any]:
        """Its sentences of one kind."""
        return [sentence for sentence in self.sentences.values() if sentence.msgID == kind]


def is_nmea(head: bytes) -> bool:
    """Whether the start of a file holds a valid sentence about a fix."""
    return any(_parse(line) is not None for line in head.splitlines())


def gga_place(sentence: bytes) -> tuple[float, float, float] | None:
    """Latitude, longitude and height above the ellipsoid; None without a position. A missing height counts as 0."""
    gga = _parse(sentence)
    lat_deg, lon_deg, altitude_m, geoid_m = (_number(gga, name) for name in ("lat", "lon", "alt", "sep"))
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and (lat_deg or lon_deg)):
        return None
    return lat_deg, lon_deg, sum(one for one in (altitude_m, geoid_m) if math.isfinite(one))


def read_epochs(lines: Iterable[bytes]) -> Iterator[Epoch]:
    """Every line, in epochs. Lines that are damaged or of another kind are carried along unread."""
    moment: datetime | None = None
    listed: tuple[int, ...] | None = None
    listed_at = datetime.min
    for epoch in _group(lines):
        moment = _moment(epoch, moment)
        if fresh := bool(epoch.all("GSA")):
            listed, listed_at = _satellites(epoch.all("GSA")), moment or datetime.min
        recent = moment is not None and 0 <= (moment - listed_at).total_seconds() <= _GSA_LASTS_S
        epoch.fix, epoch.problem = _fix(epoch, moment, listed if recent else (), fresh)
        yield epoch


def moved_lines(epoch: Epoch, lat_deg: float, lon_deg: float, up_m: float) -> list[bytes]:
    """The epoch's lines with another position, marked as differential."""
    lines = list(epoch.lines)
    for at, sentence in epoch.sentences.items():
        if sentence.msgID in _FIELDS and isinstance(getattr(sentence, "lat", None), float):
            fields, (lat, height, mode, corrected) = list(sentence.payload), _FIELDS[sentence.msgID]
            fields[lat : lat + 4] = *_angle(lat_deg, 2, "NS"), *_angle(lon_deg, 3, "EW")
            if height is not None and isinstance(getattr(sentence, "alt", None), float):
                fields[height] = f"{sentence.alt + up_m:.3f}"
            if mode < len(fields):
                fields[mode] = corrected if sentence.msgID == "GGA" else fields[mode].replace("A", corrected)
            moved = sentence_text(sentence.talker + sentence.msgID, *fields)
            lines[at] = _SENTENCE.sub(moved.replace(b"\\", b"\\\\"), lines[at], count=1)
    return lines


def sentence_text(*fields: str) -> bytes:
    """A sentence with its checksum, and no line end."""
    content = ",".join(fields)
    return f"${content}*{calc_checksum(content)}".encode()


def _parse(line: bytes) -> Any:
    found = _SENTENCE.search(line)
    try:
        return NMEAReader.parse(found[0]) if found else None
    except (NMEAMessageError, NMEAParseError, NMEATypeError):
        return None


def _group(lines: Iterable[bytes]) -> Iterator[Epoch]:
    epoch = Epoch()
    for line in lines:
        sentence = _parse(line)
        utc = getattr(sentence, "time", None)
        timed = isinstance(utc, time)
        if (timed and epoch.utc not in (None, utc)) or len(epoch.lines) >= _LINES_IN_EPOCH:
            yield epoch
            epoch = Epoch()
        if timed:
            epoch.utc = utc
        if sentence is not None:
            epoch.sentences[len(epoch.lines)] = sentence
        epoch.lines.append(line)
    if epoch.lines:
        yield epoch


def _moment(epoch: Epoch, previous: datetime | None) -> datetime | None:
    """The date is the epoch's own if it has one, and otherwise follows on from the previous epoch."""
    if epoch.utc is None:
        return previous
    for sentence in epoch.all("RMC") + epoch.all("ZDA"):
        try:
            day = sentence.date if sentence.msgID == "RMC" else date(sentence.year, sentence.month, sentence.day)
            return datetime.combine(day, epoch.utc)
        except (AttributeError, OverflowError, TypeError, ValueError):
            continue
    if previous is None or previous.date() == date.max:
        return None
    moment = datetime.combine(previous.date(), epoch.utc)
    return moment + timedelta(days=1) if previous - moment > timedelta(hours=12) else moment


def _satellites(sentences: list[Any]) -> tuple[int, ...] | None:
    """The satellites of an epoch's GSA sentences; None if their numbers do not tell which they are."""
    sats: list[int] = []
    gps_is_complete = False
    for sentence in sentences:
        slots = sentence.payload[2 : 2 + _GSA_SLOTS]
        numbers = [int(text) for text in slots if text.isdecimal() and int(text)]
        stated = str(getattr(sentence, "systemId", ""))
        system = _SYSTEM_IDS.get(int(stated) if stated.isdecimal() else _TALKERS.get(sentence.talker, 1))
        if sentence.talker == "GN" and not stated and any(number <= 32 for number in numbers):
            if gps_is_complete:  # so these are Galileo's or BeiDou's, and nothing says which
                return None
            gps_is_complete = len(numbers) < _GSA_SLOTS
        sats += [_satellite(number, system) for number in numbers]
    return None if 0 in sats else tuple(dict.fromkeys(sats))


def _satellite(number: int, system: System | None) -> int:
    if system is not None and number <= 64:
        return 100 * system + number
    for first, last, owner in _NUMBERING:
        if first <= number <= last and system in (None, owner):
            return 100 * owner + number - first + 1
    return 0


def _fix(epoch: Epoch, moment: datetime | None, sats: tuple[int, ...] | None, fresh: bool) -> tuple[Fix | None, str]:
    gga = next(iter(epoch.all("GGA")), None)
    lat_deg, lon_deg, altitude_m, quality, count = (_number(gga, name) for name in _GGA_NUMBERS)
    if not (quality > 0 and epoch.utc and abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and abs(altitude_m) < 1e5):
        return None, "no_fix"
    if quality != 1:
        return None, "not_autonomous"  # a differential or RTK fix has had its ionosphere removed already
    if moment is None:
        return None, "no_date"
    if sats is None:
        return None, "satellites_ambiguous"
    # GGA's count stops at 12 in many receivers, so only a fresh list may be longer
    if not sats or len(sats) < count or (len(sats) > count and not fresh):
        return None, "satellites_not_listed"
    return Fix(from_utc(moment), lat_deg, lon_deg, altitude_m, sats), ""


def _number(sentence: Any, name: str) -> float:
    value = getattr(sentence, name, None)
    return value if isinstance(value, int | float) else math.nan


def _angle(angle_deg: float, width: int, signs: str) -> tuple[str, str]:
    degrees, fine_minutes = divmod(round(abs(angle_deg) * 60e7), 60 * 10**7)
    return f"{degrees:0{width}d}{fine_minutes / 1e7:010.7f}", signs[int(angle_deg < 0)]
