"""Tables to pandas and maps to xarray. Neither is needed for anything else, so each is imported when asked for."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionocast.errors import IonocastError

_GPS_EPOCH = np.datetime64("1980-01-06", "ns")


def optional_module(name: str) -> ModuleType:
    """pandas or xarray, or an error that says how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise IonocastError(f"this needs {name}: install it, or ionocast with its extra, ionocast[tables]") from None


def gps_times(gps_s: NDArray[Any]) -> NDArray[np.datetime64]:
    """Dates and times on the GPS time scale, to the microsecond."""
    return np.asarray(_GPS_EPOCH + np.rint(1e6 * np.asarray(gps_s, float)).astype("timedelta64[us]"))
