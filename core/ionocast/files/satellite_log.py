"""satellites.bin: a run's satellite corrections. Each record is its length (u32, little-endian), then its bytes."""

from collections.abc import Iterator
from pathlib import Path

from ionocast.errors import InputError, StoredDataError
from ionocast.satellites.corrections import SatelliteCorrections

SATELLITE_FILE = "satellites.bin"
_LARGEST_RECORD_BYTES = 1 << 20


def satellite_record(corrections: SatelliteCorrections) -> bytes:
    """What to append for an epoch or an alert."""
    data = corrections.to_bytes()
    return len(data).to_bytes(4, "little") + data


def read_satellite_log(path: Path) -> Iterator[SatelliteCorrections]:
    """In the order in which they came into force."""
    try:
        with path.open("rb") as file:
            while head := file.read(4):
                offset = file.tell() - len(head)
                try:
                    data = file.read(min(int.from_bytes(head, "little"), _LARGEST_RECORD_BYTES))
                    yield SatelliteCorrections.from_bytes(data)
                except StoredDataError as error:
                    raise InputError(
                        f"{path}: it is cut off, damaged or not a {SATELLITE_FILE}: at byte {offset}, a {error}"
                    ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. `ionocast process` writes it, given broadcast orbits") from None


class SatelliteLog:
    """Called with times in rising order, it gives what was in force at each."""

    def __init__(self, path: Path) -> None:
        epochs_gps_s = [corrections.gps_s for corrections in read_satellite_log(path)]
        if not epochs_gps_s:
            raise InputError(f"{path}: the run has no satellite corrections. Give `process` broadcast navigation files")
        self.span_gps_s = epochs_gps_s[0], epochs_gps_s[-1]
        self._unread = read_satellite_log(path)
        self._held: SatelliteCorrections | None = None
        self._next = next(self._unread, None)

    def __call__(self, gps_s: float) -> SatelliteCorrections | None:
        """None where nothing was in force."""
        while self._next and self._next.since_gps_s <= gps_s:
            self._held, self._next = self._next, next(self._unread, None)
        return self._held if self._held and self._held.is_in_force(gps_s) else None
