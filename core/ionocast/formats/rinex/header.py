"""The header of a RINEX 2, 3 or 4 observation file, and the changes that event records make to it."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from ionocast.arrays import FloatArray, IntArray
from ionocast.formats.fields import number
from ionocast.gnss.observations import Station, usual_name
from ionocast.gnss.satellites import SATELLITE_SLOTS, SYSTEM_LETTERS, System, satellite_id, system_of
from ionocast.gnss.signals import UNKNOWN_CHANNEL, signal_id

# The RINEX 3 signal that a RINEX 2 code stands for. Those not listed are "X" on their band.
_RINEX2_SIGNALS = {
    "G": {"C1": "1C", "P1": "1W", "P2": "2W"},
    "R": {"C1": "1C", "P1": "1P", "C2": "2C", "P2": "2P"},
    "C": {"C1": "2I", "C2": "2I", "C6": "6I", "C7": "7I"},
    "J": {"C1": "1C"},
    "S": {"C1": "1C"},
}
# RINEX 2.12 names the civil signals by a letter in place of the band
_LETTERED_SIGNALS = {"A": "1C", "B": "1X", "C": "2X", "D": "2C"}
ABSENT = -1
# Found from the line's end, because writers count an accented letter as one column or as two.
_LABEL = re.compile(
    r"(RINEX VERSION / TYPE|MARKER NAME|REC # / TYPE / VERS|APPROX POSITION XYZ|TIME OF FIRST OBS|# / TYPES OF OBSERV"
    r"|SYS / # / OBS TYPES|SYS / SCALE FACTOR|GLONASS SLOT / FRQ #|ANTENNA: DELTA H/E/N|LEAP SECONDS|MARKER TYPE)\s*$",
    re.IGNORECASE,
)


def describes_observations(line: str) -> bool:
    """Whether a header line is one of those that ObservationHeader takes in."""
    return bool(_LABEL.search(line, 40, 200))


def _three_numbers(text: str) -> list[float]:
    return [number(one) for one in re.findall(r"[-+]?[\d.]+(?:[EeDd].?\d+)?", text)[:3]]  # they may touch


@dataclass
class ObservationHeader:
    """What the records that follow need in order to be read."""

    version: float = 0.0
    marker: str = ""
    receiver: str = ""
    position_m: FloatArray | None = None
    time_system: str = "GPS"
    types: dict[str, list[str]] = field(default_factory=dict)  # by system letter; RINEX 2 has one list, under " "
    scales: dict[tuple[str, str], float] = field(default_factory=dict)  # by system and type; "" is every type
    channels: dict[int, int] = field(default_factory=dict)
    antenna_enu_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    leap_s: int | None = None
    is_virtual: bool = False

    def apply(self, lines: Iterable[str]) -> None:
        """Take in header lines. One that cannot be read is passed over. Lists go by their entries, not their counts."""
        system, factor = " ", 1.0
        for line in lines:
            if not (labelled := _LABEL.search(line, 40, 200)):
                continue
            text, label = line[: labelled.start()], labelled[1].upper()
            with suppress(ValueError):
                if label.startswith("RINEX VERSION"):
                    self.version = number(text[:20])
                    self.types, self.scales = {}, {}
                    self.time_system = {"R": "GLO", "C": "BDT"}.get(text[40:41], "GPS")
                elif label == "MARKER NAME":
                    self.marker = text.strip()
                elif label == "MARKER TYPE":
                    self.is_virtual = text.strip().upper() == "NON_PHYSICAL"
                elif label == "LEAP SECONDS":
                    self.leap_s = int(text[:6])
                elif label.startswith("REC #"):
                    self.receiver = " ".join(text[20:].split())
                elif label == "APPROX POSITION XYZ":
                    position_m = np.array(_three_numbers(text))
                    self.position_m = position_m if len(position_m) == 3 and position_m.any() else None
                elif label.startswith("ANTENNA"):
                    up_m, east_m, north_m, *_ = *_three_numbers(text), 0.0, 0.0, 0.0
                    self.antenna_enu_m = east_m, north_m, up_m
                elif label == "TIME OF FIRST OBS":
                    self.time_system = text[48:51].strip() or self.time_system
                elif label in ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES"):
                    if text[:6].strip():
                        system = text[0] if label.startswith("SYS") else " "
                        self.types[system] = []
                    self.types.setdefault(system, []).extend(text[6:].upper().split())
                elif label == "SYS / SCALE FACTOR":
                    system, factor = (text[0], int(text[1:6]) or 1) if text[0] != " " else (system, factor)
                    self.scales |= {(system, name): factor for name in text[10:].split() or [""]}
                elif label == "GLONASS SLOT / FRQ #":
                    found = re.findall(r"(R[ \d]\d) +(-?[0-7])\b", text)
                    self.channels |= {satellite_id(name): int(channel) for name, channel in found}

    def station(self, fallback_name: str) -> Station:
        """The station as the header now describes it."""
        name = usual_name(self.marker or fallback_name)
        return Station(name, self.position_m, self.receiver, self.antenna_enu_m, is_virtual=self.is_virtual)

    def channels_by_satellite(self) -> IntArray:
        """What Observations.channel holds for each satellite number."""
        channels = np.where(system_of(np.arange(SATELLITE_SLOTS)) == System.GLONASS, UNKNOWN_CHANNEL, 0).astype(np.int8)
        channels[list(self.channels)] = list(self.channels.values())
        return channels

    def signal_fields(self) -> list[tuple[int, int, int, int, float, float]]:
        """System, signal, the field of its code and of its phase (or ABSENT), and what to divide each by."""
        rows = []
        for system, letter in enumerate(SYSTEM_LETTERS, 1):
            types = self.types.get(" " if self.version < 3 else letter, [])
            for name, code, phase in (
                _rinex2_signals(letter, types) if self.version < 3 else self._signals(letter, types)
            ):
                fields = (types.index(one) if one in types else ABSENT for one in (code, phase))
                scales = (self.scales.get((letter, one), self.scales.get((letter, ""), 1.0)) for one in (code, phase))
                rows.append((system, signal_id(name), next(fields), next(fields), next(scales), next(scales)))
        return rows

    def _signals(self, letter: str, types: list[str]) -> list[tuple[str, str, str]]:
        """Each signal, with the types of its code and its phase."""
        signals = {}
        for name in (one[1:] for one in types if re.fullmatch(r"[CL][1-9][A-Z]", one)):
            # RINEX 3.02 called BeiDou's B1I band 1, which later became B1C.
            b1i = letter == "C" and (name in ("1I", "1Q") or (name == "1X" and self.version < 3.04))
            signals[f"2{name[1]}" if b1i else name] = f"C{name}", f"L{name}"
        return [(name, *columns) for name, columns in signals.items()]


def _rinex2_signals(letter: str, types: list[str]) -> list[tuple[str, str, str]]:
    """The same for RINEX 2, where the codes of a band may share one phase."""
    bands = {f"L{key}": name[0] for key, name in _LETTERED_SIGNALS.items()}
    signals = []
    for code in sorted((one for one in set(types) if re.fullmatch(r"[CP][1-9]|C[A-D]", one)), reverse=True):
        name = _RINEX2_SIGNALS.get(letter, {}).get(code) or _LETTERED_SIGNALS.get(code[1], f"{code[1]}X")
        band = code[1] if code[1].isdecimal() else name[0]
        phases = f"L{code[1]}", f"L{band}", *(phase for phase in bands if bands[phase] == band)
        signals.append((name, code, next((phase for phase in phases if phase in types), "")))
    return signals
