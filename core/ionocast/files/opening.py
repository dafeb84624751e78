"""Opening data files however they were packed or saved, and telling their kind by content."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from ionocast.errors import InputError
from ionocast.files.archives import FileArchive, RecentArchives, is_archive
from ionocast.files.text import plain_text
from ionocast.files.unpacking import Unpacked, expand_hatanaka, is_packed, read_up_to, unpack
from ionocast.formats.content import Content, FileKind

AnyPath = str | os.PathLike[str]
AnyPaths = AnyPath | Iterable[AnyPath]

LARGEST_FILE_BYTES = 2 << 30  # a day of five constellations at 1 Hz is about half of this
HEAD_BYTES = 1 << 17
_DEEPEST_PACKING = 3
_TAR_HEAD_BYTES = 512
_RECENT = RecentArchives()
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
    """Each file once, and whether it was named itself or found in a folder. Hidden files are passed over.

    An archive of several files counts as a folder: its members are named as in `day.zip/braz0010.24o`.
    """
    seen: set[Path] = set()
    for path in as_paths(paths):
        if not path.exists() and not any(parent.is_file() for parent in path.parents):
            raise InputError(f"{path}: there is no such file or folder")
        inside = (
            one for one in path.rglob("*") if one.is_file() and "/." not in f"/{one.relative_to(path).as_posix()}"
        )
        for stored in sorted(inside) if path.is_dir() else [path]:
            for file in _members(stored):
                if file.resolve() not in seen:
                    seen.add(file.resolve())
                    yield file, file == path


def files_of(paths: AnyPaths, *kinds: FileKind) -> Iterator[tuple[Path, bool]]:
    """As `list_files`, but of the files that were not named themselves, only those of some kinds."""
    for path, named in list_files(paths):
        is_wanted = named
        with usable_or_warn():
            is_wanted = named or open_file(path, head_only=True).kind in kinds
        if is_wanted:
            yield path, named


def open_one(path: AnyPath, what: str, *kinds: FileKind) -> Content:
    """A file, or the only one of some kinds in an archive or a folder."""
    found = [one for one, _ in files_of(path, *kinds)] if Path(path).exists() else [Path(path)]
    if len(found) != 1:
        names = "".join(f"; {one}" for one in found[:3])
        raise InputError(f"{path}: it holds {len(found)} files of {what}, and one is needed{names}")
    return open_file(found[0])


def _members(path: Path, depth: int = 0) -> list[Path]:
    """The file itself, unless it is an archive of several. Damage is left for whoever opens it to report."""
    with suppress(OSError, ValueError):
        if depth < _DEEPEST_PACKING and is_archive(_uncompressed(path, _TAR_HEAD_BYTES).data):
            archive = _archive(path)
            if archive.loss:
                _log.warning("%s is cut off or damaged (%s): what can be read is kept", path, archive.loss)
            members = [one for name in archive.names for one in _members(path / name, depth + 1)]
            return members if len(members) > 1 else [path]
    return [path]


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
    data, loss = _uncompressed(path, wanted_bytes)
    for _ in range(_DEEPEST_PACKING):
        if is_archive(data):
            archive = _archive(path)
            if len(names := archive.names) != 1:
                raise ValueError(f"the archive holds {len(names)} files, and one is needed: add its name after a /")
            path /= names[0]
            data, loss = _uncompressed(path, wanted_bytes)
            loss = loss or archive.loss
    kind = _kind_of(data[:HEAD_BYTES])
    if kind not in (FileKind.RTCM, FileKind.UNKNOWN):
        data = plain_text(data)
        if b"CRINEX VERS" in data[:80]:
            inner = expand_hatanaka(data, wanted_bytes)
            data, loss = inner.data, loss or inner.loss
            _check_size(len(data))
    return kind, data, loss


def _uncompressed(path: Path, wanted_bytes: int) -> Unpacked:
    """The bytes of a file or a member, or enough of their start. An archive among them is left closed."""

    def is_compressed(data: bytes) -> bool:
        return is_packed(data) and not is_archive(data)

    def enough(read: Callable[[int], Unpacked]) -> Unpacked:
        start = read(wanted_bytes)
        is_partial = is_compressed(start.data) and len(start.data) > wanted_bytes
        got = read(LARGEST_FILE_BYTES) if is_partial else start
        _check_size(len(got.data))
        return got

    data, loss = enough(partial(_stored, path))
    for _ in range(_DEEPEST_PACKING):
        if is_compressed(data):
            inner = enough(partial(unpack, data))
            data, loss = inner.data, loss or inner.loss
    return Unpacked(data, loss)


def _stored(path: Path, limit_bytes: int) -> Unpacked:
    holder = _file_on_disk(path)
    if holder == path:
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            return Unpacked(read_up_to(file, limit_bytes))
    while True:
        archive, name = _archive(holder), path.relative_to(holder)
        if name.as_posix() in archive:
            return archive.read(name.as_posix(), limit_bytes)
        if not (inner := next((one for one in name.parents if one.as_posix() in archive), None)):
            raise ValueError("the archive has no such member")
        holder /= inner


def _file_on_disk(path: Path) -> Path:
    """The outermost archive of a member, or else the path itself."""
    return next((parent for parent in reversed(path.parents) if parent.is_file()), path)


def _archive(path: Path) -> FileArchive:
    def unpacked() -> FileArchive:
        data, loss = _uncompressed(path, LARGEST_FILE_BYTES)
        if not is_archive(data):
            raise ValueError(f"{path.name} is no archive")
        archive = FileArchive(data)
        archive.loss = loss or archive.loss
        return archive

    state = _file_on_disk(path).stat()
    return _RECENT.get((path, state.st_ino, state.st_size, state.st_mtime_ns), unpacked)


def _check_size(size_bytes: int) -> None:
    if size_bytes > LARGEST_FILE_BYTES:
        raise ValueError(f"it holds more than the limit of {LARGEST_FILE_BYTES >> 20} MiB")


def _kind_of(head: bytes) -> FileKind:
    from ionocast.formats.rtcm.frames import holds_frames

    text = plain_text(head[:4096])
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, text, re.MULTILINE | re.IGNORECASE):
            return kind
    return FileKind.RTCM if b"\xd3" in head and holds_frames(head) else FileKind.UNKNOWN
