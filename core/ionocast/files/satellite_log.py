"""satellites.bin: a run's satellite corrections. Each record is its length (u32, little-endian), then a packed one."""

from collections.abc import Iterator
from pathlib import Path

from ionocast.errors import InputError, StoredDataError
from ionocast.packing import pack, unpack
from ionocast.satellites.corrections import SatelliteCorrections

SATELLITE_FILE = "satellites.bin"
_LARGEST_RECORD_BYTES = 1 << 20


def satellite_record(corrections: SatelliteCorrections) -> bytes:
    """What to append for an epoch or an alert."""
    data = pack(corrections)
    return len(data).to_bytes(4, "little") + data


def read_satellite_log(path: Path) -> Iterator[SatelliteCorrections]:
    """In the order in which they came into force."""
    try:
        with path.open("rb") as file:
            while head := file.read(4):
                offset = file.tell() - len(head)
                try:
                    data = file.read(min(int.from_bytes(head, "little"), _LARGEST_RECORD_BYTES))
                    yield unpack(SatelliteCorrections, data)
                except StoredDataError as error:
                    raise InputError(
                        f"{path}: it is cut off, damaged or not a {SATELLITE_FILE}: at byte {offset}, a {error}"
                    ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `ionocast process` writes it, given broadcast orbits") from None
