"""CSV as programs and spreadsheets save it: in any usual encoding, with any separator, and its columns in any order."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.errors import InputError
from ionocast.files.text import wide_encoding
from ionocast.files.unpacking import is_packed, read_up_to, unpack

LARGEST_TABLE_BYTES = 256 << 20
STATION_NAMES = r"((station|site|marker) )?(name|id|code)|station|site|marker|estacion|estacao|nombre|nome|codigo"
RAY_RANGES = {
    "gps_s": (0, 7e9),
    "lat_deg": (-90, 90),
    "lon_deg": (-180, 360),
    "azimuth_deg": (-180, 360),
    "elevation_deg": (0, 90),
}
_LONGEST_NAME = 100
_HEAD_LINES = 20  # a title or notes may stand above the header
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


class NoHeaderError(InputError):
    """A table that does not name the needed columns."""


@dataclass(frozen=True)
class Table:
    """The cells as text, with the line on which each row ends."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    names: list[str]  # the header's, as callers know them

    def has(self, name: str) -> bool:
        """Whether there is such a column."""
        return name in self.names

    def texts(self, name: str) -> list[str]:
        """A column's cells."""
        if self.names.count(name) > 1:
            raise InputError(f"{self.path}: two columns are named {name!r}")
        column = self.names.index(name)
        return [row[column] for row in self.rows]

    def numbers(self, name: str, lowest: float, highest: float) -> FloatArray:
        """A column, or an InputError that names the first cell that is no number in that range."""
        cells = self.texts(name)
        values = np.array([_number(cell) for cell in cells], float)
        for row in np.flatnonzero(~((values >= lowest) & (values <= highest)))[:1]:
            where, cell = f"{self.path}, line {self.line_numbers[row]}", cells[row][:40]
            raise InputError(f"{where}: {name} is {cell!r}, not a plain number from {lowest:g} to {highest:g}")
        return values


def read_table(path: Path, needed: Sequence[str], aliases: Mapping[str, str] | None = None) -> Table:
    """Empty rows are passed over. Raises InputError unless one of the first lines names every needed column, once.

    `aliases` has, for a column's name, a pattern of the other names that people give it.
    """
    stream, aliases = io.StringIO(read_text(path), newline=None), aliases or {}
    for skipped, line in enumerate(itertools.islice(stream, _HEAD_LINES), 1):
        for separator in ",;\t|":
            header = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
            names = _names(header, aliases)
            if all(name in names for name in needed):
                reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
                return _rest(Table(path, [cell.strip() for cell in header], [], [], names), reader, skipped)
    raise NoHeaderError(f"{path}: none of its first lines is a header with the columns {', '.join(needed)}")


def _names(header: list[str], aliases: Mapping[str, str]) -> list[str]:
    names = [_plain(cell) if len(cell) < _LONGEST_NAME else "" for cell in header]
    for name, pattern in aliases.items():
        spelt = (
            re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKD", one).encode("ascii", "ignore").decode())
            for one in names
        )
        others = [at for at, one in enumerate(spelt) if re.fullmatch(pattern, one.strip())]
        if others and name not in names:
            names[others[0]] = name
    return names


def read_text(path: Path) -> str:
    """A table's text, however it was packed or encoded."""
    return _decoded(_bytes_of(path))


def csv_lines(rows: Iterable[Sequence[str]]) -> Iterator[bytes]:
    """UTF-8 with commas and decimal points. A text that a spreadsheet would run as a formula gets an apostrophe."""
    line = io.StringIO()
    writer = csv.writer(line, lineterminator="\n")
    for row in rows:
        writer.writerow([f"'{cell}" if _is_formula(cell) else cell for cell in row])
        yield line.getvalue().encode()
        line.truncate(line.seek(0))


def _is_formula(cell: str) -> bool:
    return cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell.strip())


def _rest(table: Table, reader: Any, skipped: int) -> Table:
    path, header, has_decimal_commas = table.path, table.header, reader.dialect.delimiter != ","
    while header and not header[-1]:
        header.pop()
    try:
        for row in reader:
            if any(cell.strip() for cell in row[len(header) :]):
                raise csv.Error(f"it has more cells than the header's {len(header)}")
            if any(cell.strip() for cell in row):
                cells = [cell.strip() for cell in row[: len(header)]] + [""] * (len(header) - len(row))
                if has_decimal_commas:
                    cells = [
                        cell.replace(",", ".") if _NUMBER.fullmatch(cell.lstrip("\u2212")) else cell for cell in cells
                    ]
                table.rows.append(cells)
                table.line_numbers.append(skipped + reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + reader.line_num}: {error}") from None
    return table


def _bytes_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = read_up_to(file, LARGEST_TABLE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if is_packed(data) and len(data) <= LARGEST_TABLE_BYTES:
        inner = unpack(data, LARGEST_TABLE_BYTES)
        if inner.loss:
            raise InputError(f"{path}: it cannot be read: {inner.loss}")
        data = inner.data
    if len(data) > LARGEST_TABLE_BYTES:
        raise InputError(f"{path}: it holds more than the limit of {LARGEST_TABLE_BYTES >> 20} MiB. Give it in parts")
    return data


def _decoded(data: bytes) -> str:
    """A code page is read as the commonest one: numbers are the same in all."""
    encoding = wide_encoding(data, looks_wide=b"\0" in data[:2]) or "utf-8-sig"
    try:
        return data.decode(encoding).rstrip("\x1a")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace").rstrip("\x1a")


def _plain(name: str) -> str:
    """In lower case, with words joined as ours are: "Lat (deg)" is lat_deg."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def _number(cell: str) -> float:
    text = cell.replace("\u2212", "-")
    return float(text) if _NUMBER.fullmatch(text) and "," not in text else math.nan
