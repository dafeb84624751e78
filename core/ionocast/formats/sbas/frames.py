"""SBAS L1 frames (RTCA DO-229, appendix A), and a grid as messages. A frame is 250 bits, held as an integer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ionocast.arrays import IntArray, is_among
from ionocast.formats.bits import crc24q
from ionocast.formats.sbas.layouts import DATA_BITS, LAYOUTS, FieldValues
from ionocast.sbas.give import NOT_MONITORED_GIVEI, Degradation
from ionocast.sbas.grid import Grid
from ionocast.sbas.points import band_places, place_number

DEGRADATION, MASK, DELAYS = 10, 18, 26
POINTS_PER_BLOCK = 15
_PREAMBLES = 0x53, 0x9A, 0xC6
_CRC_BITS = 24
_STEP_UNIT_M, _RAMP_UNIT_M_S = 0.001, 5e-6


@dataclass(frozen=True)
class Message:
    """A frame's type and its 212 data bits."""

    kind: int
    data: int

    @classmethod
    def of(cls, kind: int, **values: int | list[int]) -> "Message":
        """Fields that are not given are zero. Raises ValueError for a value that its field cannot hold."""
        return cls(int(kind), LAYOUTS[kind].encode(values))

    @classmethod
    def from_frame(cls, frame: int) -> "Message":
        """Raises ValueError if the CRC fails."""
        if crc24q(frame.to_bytes(32, "big")):
            raise ValueError("its CRC fails")
        return cls(frame >> _CRC_BITS + DATA_BITS & 0x3F, frame >> _CRC_BITS & (1 << DATA_BITS) - 1)

    def frame(self, position: int = 0) -> int:
        """With preamble and CRC. The preamble goes round with the position in the broadcast."""
        body = (_PREAMBLES[position % 3] << 6 | self.kind) << DATA_BITS | self.data
        return body << _CRC_BITS | crc24q(body.to_bytes(29, "big"))

    def frame_ending(self, gps_s: float) -> int:
        """The frame whose last bit is sent at a time. The first preamble goes with a start at a multiple of 3 s."""
        return self.frame(int(gps_s) - 1)

    def fields(self) -> FieldValues:
        """The values of each field of LAYOUTS; none for a type that is not there."""
        return LAYOUTS[self.kind].decode(self.data) if self.kind in LAYOUTS else {}

    def degradation(self) -> Degradation:
        """What a type 10 says of the ionosphere."""
        (step,), (interval,), (ramp,), (rss,) = map(self.fields().__getitem__, ("step", "interval", "ramp", "rss"))
        return Degradation(round(step * _STEP_UNIT_M, 3), interval or 1, ramp * _RAMP_UNIT_M_S, bool(rss))

    def masked_places(self) -> tuple[IntArray, IntArray]:
        """Latitudes and longitudes of the points that a type 18 sets."""
        _, (band,), _, (mask,) = self.fields().values()
        lat_deg, lon_deg = band_places(band)
        chosen = [number for number in range(len(lat_deg)) if mask >> 200 - number & 1]
        return lat_deg[chosen], lon_deg[chosen]


def grid_messages(grid: Grid) -> Iterator[Message]:
    """All that a receiver needs: degradation, masks, delays."""
    yield degradation_message(grid.degradation)
    yield from mask_messages(grid)
    yield from delay_messages(grid, np.arange(len(grid.band)))


def degradation_message(rule: Degradation) -> Message:
    """A type 10 that degrades only the ionosphere's bounds. It is rounded up."""
    step, ramp = (int(np.ceil(round(x, 6))) for x in (rule.step_m / _STEP_UNIT_M, rule.ramp_m_s / _RAMP_UNIT_M_S))
    return Message.of(DEGRADATION, step=step, interval=rule.interval_s, ramp=ramp, rss=rule.root_sum_square)


def mask_messages(grid: Grid) -> Iterator[Message]:
    """A type 18 for each band."""
    bands, places = np.unique(grid.band).tolist(), place_number(grid.lat_deg, grid.lon_deg)
    for band in bands:
        numbers = np.flatnonzero(is_among(place_number(*band_places(band)), places[grid.band == band])).tolist()
        yield Message.of(MASK, bands=len(bands), band=band, iodi=grid.iodi, mask=sum(1 << 200 - n for n in numbers))


def delay_messages(grid: Grid, points: IntArray) -> Iterator[Message]:
    """The blocks that hold the given points."""
    slots = (grid.delay_code.astype(int) << 4 | grid.givei).tolist()
    for band in np.unique(grid.band[points]).tolist():
        first, after = grid.band.searchsorted((band, band + 1)).tolist()
        padded = slots[first:after] + [NOT_MONITORED_GIVEI] * POINTS_PER_BLOCK
        for block in np.unique((points[grid.band[points] == band] - first) // POINTS_PER_BLOCK).tolist():
            own = padded[block * POINTS_PER_BLOCK :][:POINTS_PER_BLOCK]
            yield Message.of(DELAYS, band=band, block=block, slots=own, iodi=grid.iodi)
