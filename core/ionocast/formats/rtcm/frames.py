"""Finding frames in a byte stream that may hold anything else between them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import BoolArray, IntArray, compiled
from ionocast.formats.bits import crc24q, crc24q_between

_PREAMBLE = 0xD3
LONGEST_PAYLOAD_BYTES = 1023


@dataclass(frozen=True, eq=False)
class Frames:
    """The frames of a buffer, each a row of (start of payload, its length, message number)."""

    data: IntArray
    table: IntArray
    used_bytes: int  # what follows may be the start of a frame

    @property
    def skipped_bytes(self) -> int:
        """How many of the used bytes were in no frame."""
        return self.used_bytes - int(self.table[:, 1].sum()) - 6 * len(self.table)

    @property
    def numbers(self) -> IntArray:
        """Each frame's message number."""
        return self.table[:, 2]

    def messages(self, wanted: BoolArray) -> Iterator[tuple[int, bytes]]:
        """The number and payload of some of the frames."""
        for start, length, number in self.table[wanted].tolist():
            yield number, self.data[start : start + length].tobytes()


def split_frames(buffer: bytes, *, final: bool = True) -> Frames:
    """The frames whose CRC holds. Unless `final`, an unfinished frame at the end is left for the next call."""
    data, table = np.frombuffer(buffer, np.uint8), np.empty((len(buffer) // 6 + 1, 3), np.int64)
    count, used_bytes = _split(data, final, table)
    return Frames(data, table[:count], used_bytes)


def holds_frames(data: bytes) -> bool:
    """Whether bytes are RTCM, and not some other format in which a CRC holds by chance."""
    frames = split_frames(data)
    return len(frames.table) >= 3 or 2 * frames.skipped_bytes < len(data)


def framed(payload: bytes) -> bytes:
    """A message with its preamble, length and CRC."""
    if len(payload) > LONGEST_PAYLOAD_BYTES:
        raise ValueError(f"an RTCM message holds at most {LONGEST_PAYLOAD_BYTES} bytes, not {len(payload)}")
    frame = bytes([_PREAMBLE]) + len(payload).to_bytes(2, "big") + payload
    return frame + crc24q(frame).to_bytes(3, "big")


@compiled
def _split(data: IntArray, final: bool, table: IntArray) -> tuple[int, int]:
    at = count = 0
    unfinished = len(data)
    while at < len(data):
        if data[at] == _PREAMBLE and (at + 1 == len(data) or data[at + 1] < 4):
            length = data[at + 1] * 256 + data[at + 2] if at + 2 < len(data) else LONGEST_PAYLOAD_BYTES
            if at + length + 6 > len(data):
                unfinished = min(unfinished, at)
            elif crc24q_between(data, at, at + length + 6) == 0:
                table[count, 0], table[count, 1] = at + 3, length
                table[count, 2] = data[at + 3] * 16 + data[at + 4] // 16 if length >= 2 else 0
                # A whole frame after an unfinished one shows that the first was a stray preamble.
                at, count, unfinished = at + length + 6, count + 1, len(data)
                continue
        at += 1  # the preamble also occurs inside messages
    return count, len(data) if final else unfinished
