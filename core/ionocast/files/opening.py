"""Opening data files however they were packed or saved, and telling their kind by content."""

import codecs
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ionocast.errors import InputError
from ionocast.files.unpacking import expand_hatanaka, is_packed, read_up_to, unpack
from ionocast.formats.content import Content, FileKind

AnyPath = str | os.PathLike[str]
AnyPaths = AnyPath | Iterable[AnyPath]

LARGEST_FILE_BYTES = 2 << 30  # a day of five constellations at 1 Hz is about half of this
HEAD_BYTES = 1 << 17
_DEEPEST_PACKING = 3
_log = logging.getLogger(__name__)


_SIGNATURES = {
    FileKind.OBSERVATIONS: rb"\s*\d\.?\d* +O.*RINEX VERSION|.*CRINEX VERS",
    FileKind.NAVIGATION: rb"\s*\d\.?\d* +[NGHEJCL].*RINEX VERSION",
    FileKind.SP3: rb"#[a-d ][PV ]\d{4}",
    FileKind.IONEX: rb".*IONEX VERSION",
    FileKind.BIAS_SINEX: rb"%=BIA",
    FileKind.SINEX: rb"%=SNX",
    FileKind.CODE_DCB: rb"(?s:.{0,400})DIFFERENTIAL \([PC]\d-[PC]\d\) CODE BIASES",
    FileKind.SBAS_LOG: rb"(?s:.{0,400})^[ \t]*\d+([ \t]+[\w.:]+){4,9}[ \t]+[0-9A-F]{58}",
    FileKind.SOURCE_TABLE: rb"SOURCETABLE 200|(?s:.{0,2000})^(STR|CAS|NET);",
}


def as_paths(given: AnyPaths) -> list[Path]:
    """One path or several, as strings or not, as a list."""
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]


def list_files(paths: AnyPaths) -> Iterator[tuple[Path, bool]]:
    """Each file once, and whether it was named itself or found in a folder. Hidden files are passed over."""
    seen: set[Path] = set()
    for path in as_paths(paths):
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


def open_file(path: AnyPath, *, head_only: bool = False) -> Content:
    """The file's content, or about its first HEAD_BYTES. A file that is cut off gives what it has, with a warning."""
    path = Path(path)
    try:
        kind, data, loss = _unpacked(path, HEAD_BYTES if head_only else LARGEST_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: it cannot be read: {error}") from None
    if loss and not data:
        raise InputError(f"{path}: it cannot be read: {loss}")
    if loss and not head_only:
        _log.warning("%s is cut off or damaged (%s): what can be read is kept", path, loss)
    return Content(path, kind, data)


def _unpacked(path: Path, wanted_bytes: int) -> tuple[FileKind, bytes, str]:
    """The kind, the bytes, and why some are missing."""
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        data, loss = read_up_to(file, LARGEST_FILE_BYTES if is_packed(file.peek()) else wanted_bytes), ""
    for _ in range(_DEEPEST_PACKING):
        if is_packed(data):
            inner = unpack(data, wanted_bytes)
            if is_packed(inner.data) and len(inner.data) > wanted_bytes:  # the head of an archive is of no use
                inner = unpack(data, LARGEST_FILE_BYTES)
            data, loss = inner.data, loss or inner.loss
        _check_size(len(data))
    kind = _kind_of(data[:HEAD_BYTES])
    if kind not in (FileKind.RTCM, FileKind.UNKNOWN):
        data = _plain_text(data)
        if b"CRINEX VERS" in data[:80]:
            inner = expand_hatanaka(data, wanted_bytes)
            data, loss = inner.data, loss or inner.loss
            _check_size(len(data))
    return kind, data, loss


def _check_size(size_bytes: int) -> None:
    if size_bytes > LARGEST_FILE_BYTES:
        raise ValueError(f"it holds more than the limit of {LARGEST_FILE_BYTES >> 20} MiB")


def _kind_of(head: bytes) -> FileKind:
    from ionocast.formats.rtcm.frames import holds_frames

    text = _plain_text(head[:4096])
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, text, re.MULTILINE | re.IGNORECASE):
            return kind
    return FileKind.RTCM if b"\xd3" in head and holds_frames(head) else FileKind.UNKNOWN


def wide_encoding(data: bytes, *, looks_wide: bool) -> str | None:
    """UTF-32 or UTF-16 by a byte-order mark. Without one, UTF-16 if the caller has seen its zero bytes, else None."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if looks_wide:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _plain_text(data: bytes) -> bytes:
    if encoding := wide_encoding(data, looks_wide=data[:8].count(0) == 4):
        data = data.decode(encoding, "replace").encode("latin-1", "replace")
    elif not data.isascii():
        with suppress(UnicodeDecodeError):  # otherwise it is Latin-1 already
            data = data.decode("utf-8-sig").encode("latin-1", "replace")
    data = data.replace(b"\xa0", b" ")  # no-break spaces, from a web page
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8).lstrip(b"\n").rstrip(b"\x1a\0")
