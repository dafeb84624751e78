"""The types of request parameters. Each refuses NaN, infinities and values out of range."""

import contextlib
from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema

from ionocast.gnss.box import Bbox
from ionocast.gnss.time import from_calendar, from_datetime

_LAST_GPS_S = from_calendar(datetime(2200, 1, 1))


def _number(lowest: float, highest: float, description: str, example: float) -> Any:
    return Field(ge=lowest, le=highest, allow_inf_nan=False, description=description, examples=[example])


Latitude = Annotated[float, _number(-90, 90, "Degrees north.", -15.95)]
Longitude = Annotated[float, _number(-180, 360, "Degrees east.", -47.88)]
Azimuth = Annotated[float, _number(-180, 360, "Degrees clockwise from north.", 120.0)]
Elevation = Annotated[float, _number(0, 90, "Degrees above the horizon.", 35.0)]
FrequencyMhz = Annotated[float, _number(100, 100_000, "Carrier frequency in MHz.", 1575.42)]


class Outlet(StrEnum):
    """Where delays come from: the SBAS grid, or straight from the three-dimensional model."""

    GRID = "grid"
    SLANT = "slant"


class RequestModel(BaseModel):
    """The base of request bodies. A misspelt key is refused, since ignoring it would give a wrong correction."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _read_time(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("a time is GPS seconds, or ISO 8601 text")
    try:
        gps_s = _seconds_or_iso(value)
    except (ValueError, OverflowError):
        raise ValueError("a time is GPS seconds, or ISO 8601 text such as 2020-10-29T12:00:00Z") from None
    if not 0 <= gps_s < _LAST_GPS_S:
        raise ValueError("a time must lie between 1980-01-06 and 2200")
    return gps_s


def _seconds_or_iso(value: str | float) -> float:
    with contextlib.suppress(ValueError):
        return float(value)
    text = str(value).strip()
    if "T" in text:
        text = text.replace(" ", "+")  # the plus of a zone, left unescaped in a URL, arrives as a blank
    return from_datetime(datetime.fromisoformat(text))


_TIME_DESCRIPTION = "GPS seconds since 1980-01-06, or ISO 8601: civil time if it has a zone, otherwise GPS time."
GpsTime = Annotated[
    float,
    PlainValidator(_read_time),
    WithJsonSchema({"type": ["string", "number"], "description": _TIME_DESCRIPTION}),
]
AtQuery = Annotated[GpsTime | None, Query(description=f"A time other than now. {_TIME_DESCRIPTION}")]


# A Bbox or None. It is declared as Any because FastAPI would read a tuple from repeated parameters
BboxQuery = Annotated[
    Any,
    PlainValidator(Bbox.parse),
    WithJsonSchema({"type": "string"}),
    Query(
        description="west,south,east,north in degrees, edges included. West above east crosses the date line.",
        examples=["-75,-35,-35,5"],
    ),
]
