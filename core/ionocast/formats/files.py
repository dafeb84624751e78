"""Opening data files however they were packed or saved, and telling their kind by content."""

import bz2
import codecs
import io
import logging
import re
import subprocess
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from importlib.resources import files
from pathlib import Path
from typing import Any

import ncompress

from ionocast.errors import InputError

LARGEST_FILE_BYTES = 2 << 30  # a day of five constellations at 1 Hz is about half of this
HEAD_BYTES = 1 << 17
_DEEPEST_PACKING = 3
_log = logging.getLogger(__name__)


class Kind(StrEnum):
    """What a file holds."""

    OBSERVATIONS = "rinex_observations"
    NAVIGATION = "rinex_navigation"
    SP3 = "sp3"
    IONEX = "ionex"
    BIAS_SINEX = "bias_sinex"
    CODE_DCB = "code_dcb"
    SBAS_LOG = "sbas_log"
    SOURCE_TABLE = "ntrip_source_table"
    RTCM = "rtcm3"
    UNKNOWN = "unknown"


_SIGNATURES = {
    Kind.OBSERVATIONS: rb"\s*\d\.?\d* +O.*RINEX VERSION|.*CRINEX VERS",
    Kind.NAVIGATION: rb"\s*\d\.?\d* +[NGHEJCL].*RINEX VERSION",
    Kind.SP3: rb"#[a-d ][PV ]\d{4}",
    Kind.IONEX: rb".*IONEX VERSION",
    Kind.BIAS_SINEX: rb"%=BIA",
    Kind.CODE_DCB: rb"(?s:.{0,400})DIFFERENTIAL \([PC]\d-[PC]\d\) CODE BIASES",
    Kind.SBAS_LOG: rb" *\d{3}( \d\d){6} +\d+ [0-9A-F]{58}| *\d+ +\d+ +\d+ +\d+ : [0-9A-F]{58}",
    Kind.SOURCE_TABLE: rb"SOURCETABLE 200|(?s:.{0,2000})^(STR|CAS|NET);",
}


@dataclass(frozen=True)
class Content:
    """A file's bytes, unpacked. Text is one byte a character, with Unix line ends."""

    path: Path
    kind: Kind
    data: bytes

    def lines(self) -> list[str]:
        """The lines of a text file."""
        return self.data.decode("latin-1").split("\n")

    def expect(self, what: str, *kinds: Kind) -> None:
        """Refuse a file of another kind."""
        if self.kind not in kinds:
            found = "its format is not known" if self.kind == Kind.UNKNOWN else f"it is of kind {self.kind}"
            raise InputError(f"{self.path}: it holds no {what}: {found if self.data else 'it is empty'}")


def list_files(paths: Iterable[Path]) -> Iterator[tuple[Path, bool]]:
    """Each file once, and whether it was named itself or found in a folder. Hidden files are passed over."""
    seen: set[Path] = set()
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        inside = (
            one for one in path.rglob("*") if one.is_file() and "/." not in f"/{one.relative_to(path).as_posix()}"
        )
        for file in sorted(inside) if path.is_dir() else [path]:
            if file.resolve() not in seen:
                seen.add(file.resolve())
                yield file, file == path


@contextmanager
def usable_or_warn(*, required: bool = False) -> Iterator[None]:
    """Let the other files go on when one cannot be used, unless it is required."""
    try:
        yield
    except InputError as error:
        if required:
            raise
        _log.warning("%s", error)


def open_file(path: Path, *, head_only: bool = False) -> Content:
    """The file's content, or about its first HEAD_BYTES. A file that is cut off gives what it has, with a warning."""
    limit = HEAD_BYTES if head_only else LARGEST_FILE_BYTES
    try:
        data = b"" if path.stat().st_size > LARGEST_FILE_BYTES else path.read_bytes()
        too_large, damage = not data and path.stat().st_size > 0, ""
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    for _ in range(_DEEPEST_PACKING):
        if unpacker := next((unpack for magic, unpack in _UNPACKERS.items() if data.startswith(magic)), None):
            data, damage = _unpacked(unpacker, data, limit, damage)
            too_large |= len(data) > LARGEST_FILE_BYTES
    kind = _kind_of(data[:HEAD_BYTES])
    if kind not in (Kind.RTCM, Kind.UNKNOWN) and not too_large:
        data = _plain_text(data[:limit] if head_only else data)
        if b"CRINEX VERS" in data[:80]:
            data, damage = _unpacked(_hatanaka, data, limit, damage)
    if too_large or len(data) > LARGEST_FILE_BYTES:
        raise InputError(f"{path}: it unpacks to more than the limit of {LARGEST_FILE_BYTES >> 20} MiB")
    if damage and not data:
        raise InputError(f"{path}: it cannot be unpacked: {damage}")
    if damage and not head_only:
        _log.warning("%s is cut off or damaged (%s): what comes before that is kept", path, damage)
    return Content(path, kind, data)


def _kind_of(head: bytes) -> Kind:
    from ionocast.formats.rtcm.frames import holds_frames

    text = _plain_text(head[:4096])
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, text, re.MULTILINE | re.IGNORECASE):
            return kind
    return Kind.RTCM if b"\xd3" in head and holds_frames(head) else Kind.UNKNOWN


def _plain_text(data: bytes) -> bytes:
    encoding = None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:8].count(0) == 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    elif not data.isascii():
        with suppress(UnicodeDecodeError):  # otherwise it is Latin-1 already
            data = data.decode("utf-8-sig").encode("latin-1", "replace")
    if encoding:
        data = data.decode(encoding, "replace").encode("latin-1", "replace")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8).lstrip(b"\n").rstrip(b"\x1a\0")


class _FullError(Exception):
    """Enough has been unpacked."""


class _Sink(io.BytesIO):
    def __init__(self, limit: int) -> None:
        super().__init__()
        self._limit = limit

    def write(self, data: Any) -> int:
        written = super().write(data)
        if self.tell() > self._limit:
            raise _FullError
        return written


def _unpacked(unpack: Callable[[bytes, _Sink], None], data: bytes, limit: int, damage: str) -> tuple[bytes, str]:
    sink = _Sink(limit)
    try:
        unpack(data, sink)
    except _FullError:
        pass
    except (zlib.error, zipfile.BadZipFile, OSError, EOFError, ValueError, RuntimeError) as error:
        damage = damage or " ".join(str(error).split())[:200] or "it ends too soon"
    return sink.getvalue(), damage


def _members(new_decompressor: Callable[[], Any], data: bytes, sink: _Sink) -> None:
    """Streams may follow one another, as after `cat a.gz b.gz`."""
    while data.strip(b"\0"):
        decompressor = new_decompressor()
        while not decompressor.eof:
            piece = decompressor.decompress(data, HEAD_BYTES)
            data = getattr(decompressor, "unconsumed_tail", b"")
            if not sink.write(piece) and not decompressor.eof:
                raise EOFError
        data = decompressor.unused_data


def _zip(data: bytes, sink: _Sink) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise ValueError(f"the archive holds {len(names)} files, not one: unpack it first")
        with archive.open(names[0]) as member:
            while sink.write(member.read(HEAD_BYTES)):
                pass


def _hatanaka(data: bytes, sink: _Sink) -> None:
    """The hatanaka package's own program, run directly because its wrapper discards the output of a cut-off file."""
    program = next(one for one in files("hatanaka.bin").iterdir() if one.name.startswith("crx2rnx"))
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as messages:
        source.write(data)
        source.seek(0)
        with subprocess.Popen([str(program), "-", "-s"], stdin=source, stdout=subprocess.PIPE, stderr=messages) as run:
            assert run.stdout
            while sink.write(run.stdout.read(HEAD_BYTES)):
                pass
        if run.returncode:
            messages.seek(0)
            raise ValueError(messages.read(1000).decode("latin-1").split("start>")[0])


_UNPACKERS: dict[bytes, Callable[[bytes, _Sink], None]] = {
    b"\x1f\x8b": lambda data, sink: _members(lambda: zlib.decompressobj(wbits=31), data, sink),
    b"BZh": lambda data, sink: _members(bz2.BZ2Decompressor, data, sink),
    b"\x1f\x9d": lambda data, sink: ncompress.decompress(data, sink),
    b"PK\x03\x04": _zip,
}
