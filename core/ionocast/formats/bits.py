"""Bit fields, most significant first, and the CRC that RTCM 3 and SBAS share."""

from collections.abc import Iterable

import numpy as np

from ionocast.arrays import IntArray, compiled, inner

_CRC24Q_POLYNOMIAL = 0x1864CFB


def _crc_of_byte(byte: int) -> int:
    crc = byte << 16
    for _ in range(8):
        crc = crc << 1 ^ (_CRC24Q_POLYNOMIAL if crc & 0x800000 else 0)
    return crc


_CRC_TABLE = np.array([_crc_of_byte(byte) for byte in range(256)])


@inner
def crc24q_between(data: IntArray, start: int, end: int) -> int:
    """The CRC of a run of bytes. It is zero for a frame that ends with its own."""
    crc = 0
    for at in range(start, end):
        crc = (crc << 8 & 0xFFFFFF) ^ _CRC_TABLE[crc >> 16 ^ data[at]]
    return crc


_compiled_crc24q = compiled(crc24q_between)


def crc24q(data: bytes) -> int:
    """CRC-24Q."""
    return _compiled_crc24q(np.frombuffer(data, np.uint8), 0, len(data))


class BitWriter:
    """Fields appended one after another. A negative value is written in two's complement."""

    def __init__(self) -> None:
        self.value, self.length = 0, 0

    def put(self, width: int, values: int | Iterable[int]) -> None:
        """Append one field, or several of the same width."""
        packed, length, mask = 0, 0, (1 << width) - 1
        for value in values if isinstance(values, Iterable) else (values,):
            packed, length = packed << width | int(value) & mask, length + width
        self.value, self.length = self.value << length | packed, self.length + length

    def to_bytes(self) -> bytes:
        """Padded with zeros to whole bytes."""
        return (self.value << -self.length % 8).to_bytes(-(-self.length // 8), "big")


class BitReader:
    """Fields read one after another. Raises ValueError past the end."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data, "big"), 8 * len(data)

    def take(self, width: int, *, signed: bool = False) -> int:
        """The next field."""
        self._left -= width
        if self._left < 0:
            raise ValueError("the message is shorter than its fields")
        value = self._value >> self._left & (1 << width) - 1
        return value - (value >> width - 1 << width) if signed else value
