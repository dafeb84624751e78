"""SBAS frames as NovAtel's binary log RAWSBASFRAME, which RTKLIB takes on any input as format `oem4`."""

import struct
import zlib

from ionocast.errors import InputError
from ionocast.formats.sbas.frames import Message
from ionocast.formats.sbas.layouts import DATA_BITS
from ionocast.formats.sbas.logs import PRN, Stamped
from ionocast.gnss.time import WEEK_S
from ionocast.sbas.intervals import PRNS

RAWSBASFRAME_BYTES = 80
_SYNC = b"\xaa\x44\x12\x1c"  # its last byte is the header's length
_MESSAGE_ID, _BODY_BYTES, _FINE_STEERING = 973, 48, 180
# Sync, id, body length, time status, week, milliseconds; then PRN, type, and the frame without its CRC
_RECORD = struct.Struct("<4sH2xH3xBHI12xII29s7x")


def rawsbasframe(gps_s: float, message: Message, prn: int = PRN) -> bytes:
    """The record of the frame that ends at a time."""
    week, second = divmod(int(gps_s), WEEK_S)
    bits = (message.frame_ending(gps_s) >> 24 << 6).to_bytes(29, "big")
    record = _RECORD.pack(_SYNC, _MESSAGE_ID, _BODY_BYTES, _FINE_STEERING, week, 1000 * second, prn, message.kind, bits)
    return record + _crc32(record)


def parse_rawsbasframe(record: bytes) -> tuple[int, Stamped]:
    """The PRN and the message of one whole record, or an InputError."""
    if len(record) != RAWSBASFRAME_BYTES or _crc32(record[:-4]) != record[-4:]:
        raise InputError(f"not a RAWSBASFRAME: it must be {RAWSBASFRAME_BYTES} bytes that end with their CRC")
    sync, number, length, _, week, milliseconds, prn, _, bits = _RECORD.unpack(record[:-4])
    if (sync, number, length) != (_SYNC, _MESSAGE_ID, _BODY_BYTES):
        raise InputError("not a RAWSBASFRAME: its header is that of another log")
    if prn not in PRNS or milliseconds >= 1000 * WEEK_S:
        raise InputError(f"a RAWSBASFRAME has an impossible PRN or time: {prn}, at {milliseconds} ms of the week")
    body = int.from_bytes(bits, "big") >> 6
    message = Message(body >> DATA_BITS & 0x3F, body & (1 << DATA_BITS) - 1)
    return prn, (float(week * WEEK_S + milliseconds // 1000), message)


class RawSbasFrames:
    """Finds the records in a stream of bytes, however it is cut and whatever lies between them."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[tuple[int, Stamped]]:
        """The PRN and message of each record that these bytes complete. Less than one record is kept back."""
        data, found, at = self._rest + data, [], 0
        while 0 <= (start := data.find(_SYNC, at)) <= len(data) - RAWSBASFRAME_BYTES:
            try:
                found.append(parse_rawsbasframe(data[start : start + RAWSBASFRAME_BYTES]))
                at = start + RAWSBASFRAME_BYTES
            except InputError:
                at = start + 1
        self._rest = data[max(at, len(data) - RAWSBASFRAME_BYTES + 1) :]
        return found


def _crc32(data: bytes) -> bytes:
    """NovAtel's CRC is zlib's without the inversions before and after."""
    return (zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF).to_bytes(4, "little")
