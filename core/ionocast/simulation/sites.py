"""Sites as a user writes them: `NAME,LATITUDE,LONGITUDE[,HEIGHT]`, singly or as the lines of a file."""

import codecs
import re
from pathlib import Path

from ionocast.errors import InputError
from ionocast.gnss.observations import Station
from ionocast.simulation.network import site

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,19}")  # it becomes a file's name
_HEADER = re.compile(r'[^,]*,[\s"]*lat[^,]*,[\s"]*lon', re.IGNORECASE)
_LARGEST_FILE_BYTES = 2**20


def parse_site(text: str) -> Station:
    """A site from its name, degrees north and east, and ellipsoidal height in metres."""
    name, *fields = (field.strip().strip('"') for field in text.split(","))
    try:
        lat_deg, lon_deg, height_m = map(float, [*fields, "0"] if len(fields) == 2 else fields)
    except ValueError:
        raise InputError(f"site {text[:80]!r} is not NAME,LATITUDE,LONGITUDE[,HEIGHT]") from None
    if not _NAME.fullmatch(name):
        raise InputError(f"site name {name[:80]!r} must be up to 20 letters, digits, - and _")
    if not (abs(lat_deg) <= 90 and -180 <= lon_deg <= 360 and -1000 <= height_m <= 10_000):
        raise InputError(f"site {name} needs latitude -90 to 90, longitude -180 to 360 and height -1000 to 10000 m")
    return site(name.upper(), lat_deg, lon_deg, height_m)


def read_sites(path: Path) -> list[Station]:
    """The sites of a CSV file. Empty lines, comments after # and a header row (name, lat...) are skipped."""
    with path.open("rb") as stream:
        data = stream.read(_LARGEST_FILE_BYTES + 1)
    if len(data) > _LARGEST_FILE_BYTES:
        raise InputError(f"{path}: too large for a list of sites")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    sites: list[Station] = []
    for number, line in enumerate(data.decode(encoding, "replace").splitlines(), 1):
        text = re.sub(r"(^|\s)#.*", "", line).strip()
        if text.count(",") < 2 or ";" in text:  # a spreadsheet with other separators, and perhaps decimal commas
            text = re.sub(r"[;\t]", ",", text.replace(",", "."))
        text = text.rstrip(", ")
        if text and (sites or not _HEADER.match(text)):
            try:
                sites.append(parse_site(text))
            except InputError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
    if not sites:
        raise InputError(f"{path}: no sites in it")
    return sites
