"""The rarer messages, read by pyrtcm and written from its tables of fields."""

import functools
from collections.abc import Mapping
from typing import Any

from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET, RTCMMessage, RTCMMessageError, RTCMTypeError

from ionocast.formats.bits import BitWriter
from ionocast.formats.rtcm.frames import framed


@functools.lru_cache(maxsize=1024)  # every station of a network repeats the same ephemerides
def read_fields(payload: bytes) -> Mapping[str, Any]:
    """A message's values by data field, such as DF025. Raises ValueError if it is too short for them."""
    try:
        return dict(vars(RTCMMessage(payload=payload)))
    except (RTCMMessageError, RTCMTypeError) as error:
        raise ValueError(str(error)) from error


def read_text(fields: Mapping[str, Any], name: str) -> str:
    """The characters of a repeated field."""
    return "".join(str(value) for key, value in fields.items() if key.startswith(f"{name}_")).strip()


def write_fields(number: int, values: Mapping[str, float | bytes]) -> bytes:
    """The frame of a message. A field that is not given is zero, and a repeated one is given as bytes."""
    writer = BitWriter()
    for name, group in RTCM_PAYLOADS_GET[str(number)].items():
        value = number if name == "DF002" else values.get(next(iter(group[1])) if isinstance(group, tuple) else name)
        if isinstance(value, bytes):
            writer.put(8, value)
        elif not isinstance(group, tuple):
            kind, width, scale, _ = RTCM_DATA_FIELDS[name]
            steps = round((value or 0) / (scale or 1))
            writer.put(width, abs(steps) | (steps < 0) << width - 1 if kind == "SNT" else steps)
    return framed(writer.to_bytes())
