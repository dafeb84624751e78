"""What a parser is given: a file's bytes, already unpacked, and their kind."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from ionocast.errors import InputError


class FileKind(StrEnum):
    """What a file holds."""

    OBSERVATIONS = "rinex_observations"
    NAVIGATION = "rinex_navigation"
    SP3 = "sp3"
    IONEX = "ionex"
    BIAS_SINEX = "bias_sinex"
    SINEX = "sinex"
    CODE_DCB = "code_dcb"
    SBAS_LOG = "sbas_log"
    SOURCE_TABLE = "ntrip_source_table"
    RTCM = "rtcm3"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Content:
    """A file's bytes, unpacked. Text is one byte a character, with Unix line ends."""

    path: Path
    kind: FileKind
    data: bytes

    def lines(self) -> list[str]:
        """The lines of a text file."""
        return self.data.decode("latin-1").split("\n")

    def expect(self, what: str, *kinds: FileKind) -> None:
        """Refuse a file of another kind."""
        if self.kind not in kinds:
            found = "its format is not known" if self.kind == FileKind.UNKNOWN else f"it is of kind {self.kind}"
            raise InputError(f"{self.path}: it holds no {what}: {found if self.data else 'it is empty'}")
