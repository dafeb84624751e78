"""The whole configuration: defaults, then the TOML file, then the environment, then the command line."""

import codecs
import difflib
import json
import os
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from ionocast.config.ingest import IngestSettings
from ionocast.config.pipeline import PipelineSettings
from ionocast.config.runtime import EstimatorSettings, LogSettings, StoreSettings
from ionocast.config.section import Section
from ionocast.config.service import SbasSettings, ServiceSettings
from ionocast.errors import InputError

_PREFIX = "IONOCAST_"
_SHORT_NAMES = {"IONOCAST_REDIS_URL": ("store", "redis_url"), "IONOCAST_DATA_DIR": ("store", "data_dir")}
_LARGEST_FILE_BYTES = 16 << 20
_Location = tuple[str | int, ...]


class Config(Section):
    """Everything an operator can set."""

    ingest: IngestSettings = IngestSettings()
    pipeline: PipelineSettings = Field(PipelineSettings(), validate_default=True)
    estimator: EstimatorSettings = EstimatorSettings()
    store: StoreSettings = StoreSettings()
    service: ServiceSettings = ServiceSettings()
    log: LogSettings = LogSettings()
    sbas: SbasSettings = SbasSettings()

    @field_validator("pipeline")
    @classmethod
    def _with_monitors_of_ingest(cls, pipeline: PipelineSettings, info: ValidationInfo) -> PipelineSettings:
        by_role = info.data["ingest"].monitors if "ingest" in info.data else ()
        return pipeline.model_copy(update={"monitors": tuple(dict.fromkeys((*pipeline.monitors, *by_role)))})

    def doubts(self) -> list[str]:
        """What is allowed, but is probably a slip."""
        doubts, names = self.ingest.doubts(), [stream.name for stream in self.ingest.streams]
        for monitor in (name for name in self.pipeline.monitors if names and name not in names):
            near = difflib.get_close_matches(monitor.upper(), names, 1)
            hint = f" Did you mean {near[0]}? It now feeds the grid." if near else ""
            doubts.append(f"pipeline.monitors names {monitor}, which is no station.{hint}")
        if self.service.caster_port is None and any(station.push for station in self.ingest.stations):
            doubts.append("Some stations push, but service.caster_port is not set, so they have nowhere to go.")
        return doubts


def load_config(path: Path | None = None, **overrides: Mapping[str, object]) -> Config:
    """Read the file (by default IONOCAST_CONFIG, if set). `overrides` are keys by section; None leaves a key alone.

    Raises InputError that names every misspelt key and impossible value, and where it came from.
    """
    if path is None and (named := os.environ.get("IONOCAST_CONFIG")):
        path = Path(named)
    values = _read_toml(path) if path else {}
    origins: dict[_Location, str] = {}
    for origin, location, value in (*_from_environment(), *_from_command_line(overrides)):
        _put(values, location, value)
        origins[location] = origin
    try:
        return Config.model_validate(values, context={"folder": path.parent if path else Path()})
    except ValidationError as error:
        lines = [f"{_origin(fault['loc'], origins, path)}: {_describe(fault)}" for fault in _causes(error)]
        raise InputError("\n".join(lines)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _LARGEST_FILE_BYTES:
        raise InputError(f"{path}: it is too large to be a configuration file")
    text = _decode(data, path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: it is not valid TOML: {error}{_hint(text, str(error))}") from None


def _decode(data: bytes, path: Path) -> str:
    """Text with Unix line ends. A code page is not guessed at, except in comments, where it cannot matter."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    lines = re.split(r"\r\n?|\n", data.decode(encoding, "replace").rstrip("\x1a"))
    for number, line in enumerate(lines, 1):
        if "\ufffd" in re.sub(r"""#[^"']*$|^\s*#.*""", "", line):
            raise InputError(f"{path}: line {number} is not UTF-8 text: save the file as UTF-8")
    return "\n".join(lines)


def _hint(text: str, message: str) -> str:
    where = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(where[1]) - 1 if where else -1]
    if re.search("[\u2018\u2019\u201c\u201d\u00a0]", line):
        return ". Replace the curly quotes or no-break spaces on that line with plain ones"
    return ". Put a path with backslashes in single quotes" if "\\" in line else ""


def _from_environment() -> Iterator[tuple[str, tuple[str, ...], object]]:
    for name, text in sorted(os.environ.items()):
        if not text or not (name in _SHORT_NAMES or (name.startswith(_PREFIX) and "__" in name)):
            continue
        location = _SHORT_NAMES.get(name) or tuple(name.removeprefix(_PREFIX).lower().split("__"))
        value: object = text
        if location == ("store", "data_dir"):
            value = Path(text).expanduser().absolute()  # from the current folder, not from the file's
        elif text.lstrip().startswith(("[", "{")):
            try:
                value = json.loads(text)
            except ValueError as error:
                raise InputError(f"{name}: it is not valid JSON: {error}") from None
        yield name, location, value


def _from_command_line(overrides: Mapping[str, Mapping[str, object]]) -> Iterator[tuple[str, tuple[str, ...], object]]:
    for section, keys in overrides.items():
        yield from (("the command line", (section, key), value) for key, value in keys.items() if value is not None)


def _put(values: dict[str, Any], location: tuple[str, ...], value: object) -> None:
    for name in location[:-1]:
        if not isinstance(values.get(name), dict):
            values[name] = {}
        values = values[name]
    values[location[-1]] = value


def _causes(error: ValidationError) -> list[ErrorDetails]:
    """The faults, less those of a list that is only too short because its items were refused."""
    faults = error.errors()
    parents = {fault["loc"][:depth] for fault in faults for depth in range(len(fault["loc"]))}
    return [fault for fault in faults if fault["loc"] not in parents]


def _origin(location: _Location, origins: Mapping[_Location, str], path: Path | None) -> str:
    for given, origin in origins.items():
        if location[: len(given)] == given or (not path and given[: len(location)] == location):
            return origin
    return str(path or "configuration")


def _describe(fault: ErrorDetails) -> str:
    """The key and what is wrong with it. Never the value, which may be a password."""
    location = fault["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key}{_suggestion(location)}"
    message = {
        "tuple_type": "it should be a list, in square brackets",
        "model_type": "it should be a table of keys",
        "missing": "it is missing",
    }.get(fault["type"], fault["msg"].removeprefix("Value error, ").replace("Input should", "it should"))
    return f"{key}: {message}" if key else message


def _suggestion(location: _Location) -> str:
    *section, wrong = (part for part in location if isinstance(part, str))
    keys = list(all_keys())
    siblings = [key[-1] for key in keys if list(key[:-1]) == section]
    elsewhere = [".".join(key) for key in keys if key[-1] == wrong]
    similar = elsewhere or difflib.get_close_matches(wrong.lower(), siblings, 1)
    return f": did you mean {similar[0]}?" if similar else f": the keys here are {', '.join(siblings)}"


def all_keys(section: type[BaseModel] = Config) -> Iterator[tuple[str, ...]]:
    """The path of every table and key."""
    for name, field in section.model_fields.items():
        yield (name,)
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and not typing.get_origin(kind) and issubclass(kind, BaseModel):
                yield from ((name, *key) for key in all_keys(kind))
