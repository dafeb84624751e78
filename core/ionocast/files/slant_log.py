"""slant.bin: the slant outlet's state after each update and alert of a run.

Each record is its time (f64), whether it is an update (u8) and its length (u32), little-endian, then a packed
SlantRecord.
"""

import bisect
import functools
import os
import struct
from dataclasses import dataclass
from pathlib import Path

from ionocast.errors import InputError, StoredDataError
from ionocast.model.slant import SlantGrid, SlantModel
from ionocast.packing import pack, unpack
from ionocast.products import Alert, Update
from ionocast.sbas.grid import Grid

SLANT_FILE = "slant.bin"
_HEAD = struct.Struct("<d?I")
_LARGEST_RECORD_BYTES = 1 << 24


@dataclass(frozen=True, eq=False)
class SlantRecord:
    """An alert's record has no model: that of its update goes on."""

    grid: Grid
    model: SlantModel | None


def slant_record(product: Update | Alert) -> bytes:
    """What to append for a product."""
    gps_s, model = (product.gps_s, None) if isinstance(product, Alert) else (product.grid.gps_s, product.slant)
    data = pack(SlantRecord(product.grid, model))
    return _HEAD.pack(gps_s, isinstance(product, Update), len(data)) + data


class SlantLog:
    """Called with a time, it gives what the live service had in force then. Only an index is held in memory."""

    def __init__(self, path: Path) -> None:
        self._path, self._times_s = path, list[float]()
        self._places: list[tuple[int, int, int]] = []  # offset, length, and the number of its update's record
        self._state = functools.lru_cache(maxsize=4)(self._read)
        try:
            with path.open("rb") as file:
                size, update = os.fstat(file.fileno()).st_size, -1
                while head := file.read(_HEAD.size):
                    gps_s, is_update, length = _HEAD.unpack(head.ljust(_HEAD.size, b"\xff"))
                    update = len(self._places) if is_update else update
                    is_in_order = update >= 0 and gps_s >= (self._times_s[-1] if self._times_s else 0)
                    if not is_in_order or length > min(size - file.tell(), _LARGEST_RECORD_BYTES):
                        raise InputError(f"{path}: it is cut off, damaged or not a {SLANT_FILE}, at byte {file.tell()}")
                    self._times_s.append(gps_s)
                    self._places.append((file.tell(), length, update))
                    file.seek(length, os.SEEK_CUR)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. `ionocast process` writes it") from None

    def __call__(self, gps_s: float) -> SlantGrid | None:
        """None where nothing was in force."""
        number = bisect.bisect_right(self._times_s, gps_s) - 1
        grid = self._state(number) if number >= 0 else None
        return grid if grid and gps_s <= grid.valid_until_gps_s else None

    def _read(self, number: int) -> SlantGrid:
        return SlantGrid.of(self._record(number).grid, self._record(self._places[number][2]).model)

    def _record(self, number: int) -> SlantRecord:
        offset, length, _ = self._places[number]
        with self._path.open("rb") as file:
            file.seek(offset)
            try:
                return unpack(SlantRecord, file.read(length))
            except StoredDataError as error:
                raise InputError(f"{self._path}: at byte {offset}, a {error}") from None
