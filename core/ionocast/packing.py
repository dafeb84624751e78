"""Dataclasses of arrays to bytes and back: the one format of everything that ionocast stores.

The bytes are a fixed prefix (magic, format version, header length, CRC-32 of the rest), a JSON header, then the raw
arrays. The reader builds only the class it is asked for, so stored bytes can never run code. A field added with a
default opens older bytes unchanged, and a class that is renamed keeps its old name in STORED_AS.
"""

import dataclasses
import enum
import functools
import json
import math
import struct
import types
import typing
import zlib
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from ionocast.errors import StoredDataError

FORMAT_VERSION = 2  # 2 only adds fields and records to 1
_MAGIC = b"IONO"
_PREFIX = struct.Struct("<4sHII")
_Record = TypeVar("_Record")


def pack(record: object) -> bytes:
    """A dataclass of arrays, scalars, enums, settings, lists, text-keyed dicts and other such dataclasses, as bytes."""
    body = bytearray()
    header = json.dumps(
        {"kind": _stored_name(type(record)), "value": _flatten(record, body)}, separators=(",", ":")
    ).encode()
    checksum = zlib.crc32(body, zlib.crc32(header))
    return b"".join((_PREFIX.pack(_MAGIC, FORMAT_VERSION, len(header), checksum), header, body))


def unpack(kind: type[_Record], data: bytes) -> _Record:
    """The record that `pack` wrote. Raises StoredDataError if the bytes are anything else."""
    name = _stored_name(kind)
    if len(data) < _PREFIX.size or data[:4] != _MAGIC:
        raise StoredDataError(f"stored {name} is damaged: it does not start as ionocast data does")
    _, version, header_size, checksum = _PREFIX.unpack_from(data)
    if version > FORMAT_VERSION:
        raise StoredDataError(f"stored {name} has format version {version}; this release reads up to {FORMAT_VERSION}")
    rest = memoryview(data)[_PREFIX.size :]
    if zlib.crc32(rest) != checksum:
        raise StoredDataError(f"stored {name} is damaged: its checksum does not match")
    try:
        header = json.loads(bytes(rest[:header_size]))
        if header["kind"] != name:
            raise ValueError(f"it holds a {header['kind']}")
        return typing.cast(_Record, _build(kind, header["value"], rest[header_size:]))
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise StoredDataError(f"stored {name} is damaged: {error}") from error


def _stored_name(kind: type) -> str:
    return str(vars(kind).get("STORED_AS", kind.__name__))


def _flatten(value: Any, body: bytearray) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            raise TypeError("arrays of objects cannot be stored")
        offset = len(body)
        body += value.tobytes()
        return [value.dtype.str, value.shape, offset]
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, np.generic):
        return value.item()
    if dataclasses.is_dataclass(value):
        return {field.name: _flatten(getattr(value, field.name), body) for field in dataclasses.fields(value)}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, dict):
        return {key: _flatten(item, body) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_flatten(item, body) for item in value]
    return value


_field_types = functools.cache(typing.get_type_hints)


def _build(hint: Any, value: Any, body: memoryview) -> Any:
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if value is None:
        return None
    if origin in (types.UnionType, typing.Union):
        return _build(arguments[0], value, body)  # only `X | None` is stored
    if origin is np.ndarray or getattr(origin, "__name__", "") == "NDArray":
        dtype, shape, offset = value
        return np.frombuffer(body, np.dtype(dtype), math.prod(shape), offset).reshape(shape).copy()
    if origin is dict:
        return {key: _build(arguments[1], item, body) for key, item in value.items()}
    if origin in (list, tuple):
        return origin(_build(arguments[0], item, body) for item in value)
    if not isinstance(origin, type):
        return value
    if dataclasses.is_dataclass(origin):
        hints = _field_types(origin)
        return origin(**{name: _build(hints[name], item, body) for name, item in value.items()})
    if issubclass(origin, BaseModel):
        return origin.model_validate(value)
    return origin(value) if issubclass(origin, enum.Enum) else value
