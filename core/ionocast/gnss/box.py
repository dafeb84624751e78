"""A box of longitude and latitude."""

from typing import NamedTuple, Self

import numpy as np

from ionocast.arrays import BoolArray, Floats, IntArray


class Bbox(NamedTuple):
    """Edges included. West above east means that it crosses the date line."""

    west_deg: float
    south_deg: float
    east_deg: float
    north_deg: float

    @classmethod
    def parse(cls, text: object) -> Self:
        """From "west,south,east,north". Raises ValueError that says what is wrong."""
        try:
            box = cls(*map(float, str(text).split(",")))
        except (ValueError, TypeError):
            raise ValueError("a box is four numbers: west,south,east,north") from None
        if not (-180 <= box.west_deg <= 360 and -180 <= box.east_deg <= 360):
            raise ValueError("west and east must lie between -180 and 360")
        if not -90 <= box.south_deg <= box.north_deg <= 90:
            raise ValueError("south and north must lie between -90 and 90, south first")
        return box

    def contains(self, lat_deg: Floats | IntArray, lon_deg: Floats | IntArray) -> BoolArray:
        """Whether each point is inside."""
        width_deg = self.east_deg - self.west_deg
        if width_deg < 0:
            width_deg %= 360
        between_meridians = (np.asarray(lon_deg, float) - self.west_deg) % 360 <= width_deg
        return np.asarray(between_meridians & (lat_deg >= self.south_deg) & (lat_deg <= self.north_deg))
