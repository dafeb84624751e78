"""Write the modip table that ionocast ships, from the IGRF model in the ppigrf package."""

from datetime import datetime
from pathlib import Path

import numpy as np
import ppigrf

from ionocast.model import modip


def table_deg(year: int) -> np.ndarray:
    step = modip.TABLE_STEP_DEG
    lon, lat = np.meshgrid(np.arange(-180, 180 + step, step), np.arange(-90, 90 + step, step))
    east, north, up = (field[0] for field in ppigrf.igrf(lon, lat.clip(-89.999, 89.999), 350, datetime(year, 1, 1)))
    dip = np.arctan2(-up, np.hypot(east, north))
    return np.degrees(np.arctan2(dip, np.sqrt(np.cos(np.radians(lat)))))


if __name__ == "__main__":
    tables = np.array([table_deg(year) for year in modip.TABLE_YEARS])
    np.save(Path(modip.__file__).with_suffix(".npy"), np.round(100 * tables).astype("<i2"))
