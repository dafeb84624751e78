"""Satellites as small integers: 100 times the system's number, plus the number in the RINEX name."""

from enum import IntEnum
from typing import TypeVar

from ionocast.arrays import IntArray
from ionocast.errors import InputError


class System(IntEnum):
    """A constellation. `system_of` gives a satellite's."""

    GPS = 1
    GLONASS = 2
    GALILEO = 3
    BEIDOU = 4
    QZSS = 5
    SBAS = 6
    NAVIC = 7

    @property
    def letter(self) -> str:
        """The system's letter in RINEX."""
        return SYSTEM_LETTERS[self - 1]

    @property
    def label(self) -> str:
        """Its name as it is written."""
        return ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC")[self - 1]


SYSTEM_LETTERS = "GRECJSI"
SATELLITE_SLOTS = 800  # every satellite number is below this
_Satellites = TypeVar("_Satellites", int, IntArray)


def system_of(sat: _Satellites) -> _Satellites:
    """The number of the System that a satellite belongs to, or each of an array of them."""
    return sat // 100


def satellite_id(name: str) -> int:
    """The number of a satellite named as in RINEX: G05 is 105."""
    letter, digits = name[:1].upper(), name[1:].strip()
    if not (letter and letter in SYSTEM_LETTERS and digits.isdecimal() and len(digits) <= 2 and int(digits)):
        raise InputError(f"{name!r} is not a satellite: expected one of {SYSTEM_LETTERS} and a number, such as G05")
    return 100 * (SYSTEM_LETTERS.index(letter) + 1) + int(digits)


def satellite_name(sat: int) -> str:
    """The RINEX name of a satellite: 105 is G05."""
    return f"{SYSTEM_LETTERS[system_of(sat) - 1]}{sat % 100:02d}"
