"""The members of a zip or tar archive. Nothing is ever written to disk under a member's name."""

import io
import tarfile
import threading
import zipfile
from collections.abc import Callable, Hashable, Iterator
from functools import partial

from ionocast.files.unpacking import DAMAGE_ERRORS, Unpacked, read_up_to

MOST_MEMBERS = 100_000
_KEPT_BYTES = 128 << 20
_Reader = Callable[[int], Unpacked]


def is_archive(head: bytes) -> bool:
    """Whether bytes begin as a zip or a tar does."""
    return head.startswith(b"PK\x03\x04") or head[257:262] == b"ustar"


class FileArchive:
    """Held in memory. Folders, links and hidden files are no members. Damage raises ValueError."""

    def __init__(self, data: bytes) -> None:
        self.size_bytes, self.loss = len(data), ""
        self._members: dict[str, _Reader] = {}
        try:
            for count, (stated, reader) in enumerate(self._zipped(data) if data[:2] == b"PK" else self._tarred(data)):
                if count == MOST_MEMBERS:
                    raise ValueError(f"the archive holds more than the limit of {MOST_MEMBERS} files")
                if name := _plain_name(stated):
                    self._members[f"{name}~{count}" if name in self._members else name] = reader
        except (*DAMAGE_ERRORS, tarfile.TarError, EOFError) as error:
            if not self._members:
                raise ValueError(str(error)) from None
            self.loss = str(error)

    def __contains__(self, name: str) -> bool:
        return name in self._members

    @property
    def names(self) -> list[str]:
        """Relative paths, in the archive's own order, which is the quickest to read."""
        return list(self._members)

    def read(self, name: str, limit_bytes: int) -> Unpacked:
        """A member's bytes, which may stop soon after the limit."""
        try:
            return self._members[name](limit_bytes)
        except DAMAGE_ERRORS as error:
            raise ValueError(str(error)) from None

    @staticmethod
    def _zipped(data: bytes) -> Iterator[tuple[str, _Reader]]:
        archive = zipfile.ZipFile(io.BytesIO(data))

        def read(entry: zipfile.ZipInfo, limit_bytes: int) -> Unpacked:
            with archive.open(entry) as member:
                return Unpacked(read_up_to(member, limit_bytes))  # type: ignore[arg-type]

        return ((one.filename, partial(read, one)) for one in archive.infolist() if not one.filename.endswith("/"))

    @staticmethod
    def _tarred(data: bytes) -> Iterator[tuple[str, _Reader]]:
        def read(entry: tarfile.TarInfo, limit_bytes: int) -> Unpacked:
            is_cut = entry.offset_data + entry.size > len(data)
            end = entry.offset_data + min(entry.size, limit_bytes + 1)
            return Unpacked(data[entry.offset_data : end], "it ends too soon" * is_cut)

        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            for entry in archive:
                if entry.size < 0:  # which would lead back to an earlier entry, for ever
                    raise tarfile.ReadError("a member has a negative size")
                yield entry.name if entry.isreg() else "", partial(read, entry)


def _plain_name(stated: str) -> str:
    """A name that stays below the archive and can be printed. Empty for a hidden file."""
    parts = [part for part in stated.replace("\\", "/").split("/") if part not in ("", ".", "..")]
    if any(part.startswith((".", "__MACOSX")) for part in parts):
        return ""
    return "".join(letter if letter.isprintable() else "?" for letter in "/".join(one[-100:] for one in parts[-8:]))


class RecentArchives:
    """A packed tar has no index, so without this each member would cost the unpacking of all."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, FileArchive] = {}
        self._lock = threading.RLock()

    def get(self, key: Hashable, unpacked: Callable[[], FileArchive]) -> FileArchive:
        """The archive of that key, unpacked only if it is not at hand."""
        with self._lock:
            archive = self._kept.pop(key, None) or unpacked()
            if len(archive.names) > 1:
                self._kept[key] = archive
            # Two stay at any size: an archive and the one inside it
            while len(self._kept) > 2 and sum(one.size_bytes for one in self._kept.values()) > _KEPT_BYTES:
                del self._kept[next(iter(self._kept))]
            return archive
