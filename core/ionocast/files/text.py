"""Text as editors, browsers and other systems save it."""

import codecs
from contextlib import suppress


def wide_encoding(data: bytes, *, looks_wide: bool) -> str | None:
    """UTF-32 or UTF-16 by a byte-order mark. Without one, UTF-16 if the caller has seen its zero bytes, else None."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if looks_wide:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def plain_text(data: bytes) -> bytes:
    """One byte a character, with Unix line ends."""
    if encoding := wide_encoding(data, looks_wide=data[:8].count(0) == 4):
        data = data.decode(encoding, "replace").encode("latin-1", "replace")
    elif not data.isascii():
        with suppress(UnicodeDecodeError):  # otherwise it is Latin-1 already
            # The head of a file may end inside a letter
            data = codecs.getincrementaldecoder("utf-8-sig")().decode(data).encode("latin-1", "replace")
    data = data.replace(b"\xa0", b" ")  # no-break spaces, from a web page
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8).lstrip(b"\n").rstrip(b"\x1a\0")
