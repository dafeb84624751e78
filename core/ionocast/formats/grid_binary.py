"""A grid in four bytes a point, for narrow links. docs/api.md has the layout."""

import struct
import zlib

import numpy as np

from ionocast.errors import InputError
from ionocast.formats.grid_json import checked
from ionocast.sbas.give import Degradation
from ionocast.sbas.grid import Grid

_MAGIC, _VERSION = b"IGRD", 1
# magic, version, IODI, revision, sequence, time, points; then step, ramp, interval and RSS flag of the degradation
_HEAD = struct.Struct(">4sBBHIdHddH?")
_CRC = struct.Struct(">I")
# A point's word, as the shift and width of: band, (latitude + 90) / 5, (longitude + 180) / 5, delay code, GIVEI
_SHIFTS, _WIDTHS = np.array([[26, 20, 13, 4, 0], [4, 6, 7, 9, 4]])


def grid_to_bytes(grid: Grid) -> bytes:
    """The head, one word for each point, and a CRC-32."""
    rule = grid.degradation
    identity = grid.iodi, grid.revision, grid.sequence, grid.gps_s, len(grid.givei)
    head = _HEAD.pack(_MAGIC, _VERSION, *identity, rule.step_m, rule.ramp_m_s, rule.interval_s, rule.root_sum_square)
    fields = np.array([grid.band, grid.lat_deg // 5 + 18, grid.lon_deg // 5 + 36, grid.delay_code, grid.givei], int)
    body: bytes = head + (fields.T << _SHIFTS).sum(1).astype(">u4").tobytes()
    return body + _CRC.pack(zlib.crc32(body))


def grid_from_bytes(data: bytes) -> Grid:
    """The grid that `grid_to_bytes` wrote. Raises InputError for anything else."""
    if len(data) < _HEAD.size + _CRC.size or not data.startswith(_MAGIC):
        raise InputError("the bytes are not a binary grid")
    _, version, iodi, revision, sequence, gps_s, count, step_m, ramp_m_s, interval_s, rss = _HEAD.unpack_from(data)
    if version != _VERSION:
        raise InputError(f"the binary grid has version {version}; this release reads {_VERSION}")
    end = _HEAD.size + 4 * count
    if data[end:] != _CRC.pack(zlib.crc32(data[:end])):
        raise InputError("the binary grid is damaged or cut off")
    words = np.frombuffer(data, ">u4", count, _HEAD.size)
    band, row, column, delay_code, givei = (words >> _SHIFTS[:, None] & (1 << _WIDTHS[:, None]) - 1).astype(np.int16)
    rule = Degradation(step_m, interval_s, ramp_m_s, rss)
    return checked(Grid(sequence, gps_s, iodi, band, 5 * row - 90, 5 * column - 180, delay_code, givei, rule, revision))
