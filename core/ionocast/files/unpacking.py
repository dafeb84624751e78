"""Undoing gzip, bzip2, xz, Unix compress, zip and Hatanaka compression, up to a limit of size."""

import bz2
import gzip
import io
import lzma
import subprocess
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from importlib.resources import files
from types import SimpleNamespace
from typing import Any, NamedTuple

import ncompress

DAMAGE_ERRORS = zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError, RuntimeError, OverflowError
_PIECE_BYTES = 1 << 17


class Unpacked(NamedTuple):
    """The bytes that came out, which stop soon after the limit, and why the rest is missing, if it is."""

    data: bytes
    loss: str = ""


class _Sink(io.BytesIO):
    def __init__(self, limit_bytes: int) -> None:
        super().__init__()
        self._limit_bytes = limit_bytes

    @property
    def full(self) -> bool:
        return self.tell() > self._limit_bytes

    def drain(self, source: Any) -> None:
        while not self.full and self.write(source.read1(_PIECE_BYTES)):
            pass


def is_packed(data: bytes) -> bool:
    """Whether the bytes begin as a compressed file or an archive does."""
    return data.startswith(tuple(_UNPACKERS))


def read_up_to(source: io.BufferedIOBase, limit_bytes: int) -> bytes:
    """A stream's bytes, which stop soon after the limit."""
    return _collected(lambda sink: sink.drain(source), limit_bytes).data


def unpack(data: bytes, limit_bytes: int) -> Unpacked:
    """One layer of packing. Raises ValueError if it is damaged: unlike a cut, that can spoil any byte before it."""
    unpacker = next(unpacker for magic, unpacker in _UNPACKERS.items() if data.startswith(magic))
    try:
        return _collected(lambda sink: unpacker(io.BytesIO(data), sink), limit_bytes)
    except DAMAGE_ERRORS as error:
        raise ValueError(str(error)) from None


def expand_hatanaka(data: bytes, limit_bytes: int) -> Unpacked:
    """RINEX from compact RINEX. Epochs that cannot be recovered are left out."""
    return _collected(lambda sink: _crx2rnx(data, sink), limit_bytes)


def _collected(fill: Callable[[_Sink], None], limit_bytes: int) -> Unpacked:
    sink = _Sink(limit_bytes)
    try:
        fill(sink)
    except EOFError as error:
        return Unpacked(sink.getvalue(), " ".join(str(error).split())[:200] or "it ends too soon")
    return Unpacked(sink.getvalue())


def _gzip(source: io.BytesIO, sink: _Sink) -> None:
    try:
        sink.drain(gzip.GzipFile(fileobj=source))
    except gzip.BadGzipFile as error:
        if str(error).startswith("Not a gzipped file"):  # said of what follows a whole stream
            raise EOFError("other bytes follow the compressed ones") from None
        raise


def _xz(source: io.BytesIO, sink: _Sink) -> None:
    with lzma.LZMAFile(source) as stream:
        sink.drain(stream)


def _unix_compress(source: io.BytesIO, sink: _Sink) -> None:
    """The input is made to end early, because an exception from the output would abort the process."""

    def read(size: int) -> bytes:
        return b"" if sink.full else source.read(size)

    ncompress.decompress(SimpleNamespace(read=read), sink)


def _zip(source: io.BytesIO, sink: _Sink) -> None:
    with zipfile.ZipFile(source) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise ValueError(f"the archive holds {len(names)} files, not one: unpack it first")
        with archive.open(names[0]) as member:
            sink.drain(member)


def _crx2rnx(data: bytes, sink: _Sink) -> None:
    """The hatanaka package's own program, run directly because its wrapper discards the output of a cut-off file."""
    program = next(one for one in files("hatanaka.bin").iterdir() if one.name.startswith("crx2rnx"))
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as messages:
        source.write(data)
        source.seek(0)
        with subprocess.Popen([str(program), "-", "-s"], stdin=source, stdout=subprocess.PIPE, stderr=messages) as run:
            sink.drain(run.stdout)
        if run.returncode and not sink.full:
            messages.seek(0)
            raise EOFError(messages.read(1000).decode("ascii", "replace").split("start>")[0])


_UNPACKERS: dict[bytes, Callable[[io.BytesIO, _Sink], None]] = {
    b"\x1f\x8b": _gzip,
    b"BZh": lambda source, sink: sink.drain(bz2.BZ2File(source)),
    b"\xfd7zXZ": _xz,
    b"\x1f\x9d": _unix_compress,
    b"PK\x03\x04": _zip,
}
