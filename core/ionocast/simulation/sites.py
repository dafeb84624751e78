"""Sites as a user writes them: `NAME,LATITUDE,LONGITUDE[,HEIGHT]`, singly or as the lines of a file."""

import re
from pathlib import Path

from ionocast.errors import InputError
from ionocast.files.tables import STATION_NAMES, NoHeaderError, read_table, read_text
from ionocast.gnss.observations import Station
from ionocast.simulation.network import site

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,19}")  # it becomes a file's name
_ALIASES = {
    "station": STATION_NAMES,
    "lat_deg": r"lat(itude?)?( .*)?",
    "lon_deg": r"(lon|lng|long|longitude?)( .*)?",
    "height_m": r"(ellipsoidal )?(h|height|alt|altitude?|altura|elev|elevation)( .*)?",
}
_USUAL_HEADER = re.compile(r'[^,]*,[\s"]*lat[^,]*,[\s"]*lon[^,]*(,[\s"]*(h|alt|ele)[^,]*)?$', re.IGNORECASE)
_MOST_SITES = 10_000


def parse_site(text: str) -> Station:
    """A site from its name, degrees north and east, and ellipsoidal height in metres."""
    name, *fields = (field.strip().strip('"') for field in text.replace("\u2212", "-").split(","))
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
    """The sites of a CSV file. Its columns go by their header, or with none, in that order. # begins a comment."""
    try:
        rows = _by_header(path)
    except InputError as error:
        rows = _by_order(path)
        if rows and _USUAL_HEADER.match(rows[0][1]):  # typed by hand, so its lines need not all be alike
            del rows[0]
        elif not isinstance(error, NoHeaderError):
            raise
    if not 0 < len(rows) <= _MOST_SITES:
        raise InputError(f"{path}: too large for a list of sites" if rows else f"{path}: no sites in it")
    sites = []
    for number, text in rows:
        try:
            sites.append(parse_site(text))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return sites


def _by_header(path: Path) -> list[tuple[int, str]]:
    table = read_table(path, ["lat_deg", "lon_deg"], _ALIASES)
    names = table.texts("station") if table.has("station") else [row[0] for row in table.rows]
    heights = table.texts("height_m") if table.has("height_m") else [""] * len(names)
    sites = zip(names, table.texts("lat_deg"), table.texts("lon_deg"), heights, strict=True)
    return [
        (number, _uncommented(",".join(cell.replace(",", ".") for cell in cells)))
        for number, row, cells in zip(table.line_numbers, table.rows, sites, strict=True)
        if not row[0].startswith("#")
    ]


def _by_order(path: Path) -> list[tuple[int, str]]:
    rows = []
    for number, line in enumerate(read_text(path).splitlines()[: 2 * _MOST_SITES], 1):
        text = _uncommented(line)
        if text.count(",") < 2 or ";" in text:  # a spreadsheet with other separators, and perhaps decimal commas
            text = re.sub(r"[;\t]", ",", text.replace(",", ".")).rstrip(", ")
        if text and not re.fullmatch(r'"?sep=.?"?', text):
            rows.append((number, text))
    return rows


def _uncommented(line: str) -> str:
    return re.sub(r"(^|\s)#.*", "", line).strip().rstrip(", ")
