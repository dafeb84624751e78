"""A caster's list of its streams. Its fields are typed by hand, so each may be blank or out of place."""

import re
from dataclasses import dataclass

from ionocast.gnss.geodesy import wrap_deg

_TWO_FREQUENCIES = {1003, 1004, 1011, 1012}
_MSM = {tens + kind for tens in range(1070, 1140, 10) for kind in range(1, 8)}
_OTHER_OBSERVATIONS = {1001, 1002, 1009, 1010}
_OF_A_NETWORK = {1014, 1015, 1016, 1017, 1030, 1031, 1032, 1034, 1035, 1037, 1038, 1039}
_LATITUDE = 9


@dataclass(frozen=True)
class SourceTableEntry:
    """A stream in a source table."""

    mount: str
    identifier: str
    format: str
    carriers: int  # 2 for two frequencies; 0 where it is not stated
    systems: str
    lat_deg: float
    lon_deg: float
    wants_gga: bool
    needs_login: bool
    messages: tuple[int, ...] = ()
    is_network: bool = False  # a virtual station, or a network's corrections

    @property
    def is_usable(self) -> bool:
        """Whether it is dual-frequency RTCM 3, as far as the table tells."""
        return not self.shortcoming

    @property
    def shortcoming(self) -> str:
        """Why it is not usable, or nothing. An MSM may hold any number of frequencies, and is taken to hold two."""
        messages = set(self.messages)
        is_plain_rtcm = self.format.upper() in ("", "RTCM") and bool(messages & (_MSM | _TWO_FREQUENCIES))
        if not (re.match(r"RTCM[ _-]?V?3", self.format, re.IGNORECASE) or is_plain_rtcm):
            return "it is not RTCM 3"
        if self.carriers >= 2 or (not self.carriers and messages & (_MSM | _TWO_FREQUENCIES)):
            return ""
        if self.carriers or messages & _OTHER_OBSERVATIONS:
            return "it has one frequency"
        return "it lists no observations"


def parse_source_table(text: str) -> list[SourceTableEntry]:
    """The STR records. A number that cannot be read counts as zero."""
    rows = (line.split(";") + [""] * 20 for line in re.split(r"[\r\n]+", text) if line.startswith("STR;"))
    return [_source([field.strip() for field in fields]) for fields in rows if fields[1].strip()]


def _source(fields: list[str]) -> SourceTableEntry:
    extra = next((count for count in range(4) if _is_place(fields[_LATITUDE + count :])), 0)
    listed = " ".join(fields[4 : 5 + extra])
    messages = tuple(int(number) for number in re.findall(r"(?<![\d(])[14]\d{3}(?!\d)", listed))
    carriers, systems, _, _, lat, lon, nmea, solution, _, _, login, *_ = fields[5 + extra :]
    return SourceTableEntry(
        mount=fields[1],
        identifier=fields[2],
        format=fields[3],
        carriers=int(_number(carriers)),
        systems=systems,
        lat_deg=_number(lat),
        lon_deg=float(wrap_deg(_number(lon))),
        wants_gga=nmea == "1",
        needs_login=login in ("B", "D"),
        messages=messages,
        is_network=solution == "1" or bool(_OF_A_NETWORK & set(messages)),
    )


def _is_place(fields: list[str]) -> bool:
    return _is_number(fields[0]) and _is_number(fields[1]) and bool(re.search("[.,]", fields[0] + fields[1]))


def _is_number(field: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d{1,4}([.,]\d*)?", field))


def _number(field: str) -> float:
    return float(field.replace(",", ".")) if _is_number(field) else 0.0
