"""The casters and stations to read."""

import os
import re
from collections import Counter, defaultdict
from typing import Annotated, Literal, Self
from urllib.parse import quote, unquote, urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from ionocast.config.runtime import ConfigPath
from ionocast.config.section import Section
from ionocast.errors import InputError
from ionocast.gnss.satellites import System, satellite_id, system_of

DEFAULT_PORTS = {"ntrip": 2101, "ntrips": 443, "http": 80, "https": 443, "tcp": None}
_PLAIN_IN_A_PATH = "/:+,=()$!*'&"  # many casters do not undo percent signs


def checked_url(url: str) -> str:
    """The URL of a caster, mount or TCP stream. No message repeats it, since it may hold a password."""
    if "@" in url:
        raise ValueError("it must hold no login: give user, and password_env or password_file")
    if "?" in url or "#" in url:
        raise ValueError("it must hold no query or fragment: write ? in a mount's name as %3F, and # as %23")
    try:
        parts = urlsplit(url)
        port = parts.port or DEFAULT_PORTS.get(parts.scheme)
    except ValueError:
        raise ValueError("its host or port cannot be read") from None
    if parts.scheme not in DEFAULT_PORTS or not parts.hostname or not port or not url.isprintable() or " " in url:
        raise ValueError("it should look like ntrip://host:2101/MOUNT, ntrips://host/MOUNT or tcp://host:port")
    return url


Url = Annotated[str, AfterValidator(checked_url)]
Name = Annotated[str, Field(min_length=1, max_length=100, pattern=r"^[^\x00-\x1f\x7f]+$")]


class Access(Section):
    """How to be let in."""

    user: str = ""
    """Login name."""
    password_env: str | None = None
    """The environment variable that holds the password."""
    password_file: ConfigPath | None = None
    """A file whose first line is the password. It is read at each connection."""
    version: Literal[1, 2] = 2
    """NTRIP version of the request. A reply in either version is understood."""
    ca_file: ConfigPath | None = None
    """Certificates to trust for TLS, in place of the system's."""

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")
        return self

    def password(self) -> str:
        """The password as it now stands."""
        if self.password_file:
            try:
                data = self.password_file.read_bytes()
            except OSError as error:
                raise InputError(f"password file {self.password_file}: {error.strerror}") from None
            if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
                data = data.decode("utf-16", "replace").encode()
            return next(iter(data.splitlines()), b"").decode("utf-8-sig", "surrogateescape")
        if self.password_env and self.password_env not in os.environ:
            raise InputError("the environment variable that password_env names is not set")
        return os.environ[self.password_env] if self.password_env else ""


class CasterSettings(Access):
    """A caster whose login serves many stations."""

    name: Name
    """What stations call it."""
    url: Url
    """ntrip://host:port, or ntrips:// for TLS."""
    mounts: tuple[Name, ...] = ()
    """Mount points that need no settings of their own. Each is a reference station of that name."""

    @field_validator("url")
    @classmethod
    def _has_mounts(cls, url: str) -> str:
        if urlsplit(url).scheme == "tcp":
            raise ValueError("a plain TCP stream has no mount points: list it as a station")
        return url


class StationSettings(Access):
    """One stream."""

    name: Name
    """The station's name in every product."""
    url: Url | None = None
    """ntrip://host:port/MOUNT, ntrips://... or tcp://host:port. Not with `caster`."""
    caster: str | None = None
    """The name of the caster whose address and login to use."""
    mount: Name | None = None
    """Its mount point on that caster, or on ours if it pushes, if not the station's name."""
    push: bool = False
    """The station sends its stream to our caster, with its password. Not with `url` or `caster`."""
    role: Literal["reference", "monitor", "ephemerides"] = "reference"
    """A monitor scores the grid and never feeds it. Of an `ephemerides` stream, only the orbits are used."""
    position_m: tuple[float, float, float] | None = None
    """Earth-fixed X, Y and Z. It overrides the broadcast position, and is sent to casters that want GGA."""
    physical: bool = False
    """Use it as a reference though it calls itself non-physical, as some real receivers wrongly do."""

    @field_validator("position_m")
    @classmethod
    def _on_the_ground(cls, position_m: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if position_m and not 6.34e6 < sum(axis**2 for axis in position_m) ** 0.5 < 6.39e6:
            raise ValueError("it is not on the ground: give Earth-fixed X, Y and Z in metres")
        return position_m

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if bool(self.url) + bool(self.caster) + self.push != 1 or (self.url and self.mount):
            raise ValueError("give either url, or caster with an optional mount, or push = true")
        if self.push and not (self.password_env or self.password_file):
            raise ValueError("a station that pushes needs password_env or password_file")
        if self.push and not re.fullmatch(r"[!-~]+", self.mount or self.name):
            raise ValueError("a mount to push to must be plain ASCII with no blank: give one as mount")
        if self.url and urlsplit(self.url).scheme != "tcp" and not urlsplit(self.url).path.strip("/"):
            raise ValueError("url needs a mount point, as in ntrip://host:2101/MOUNT")
        return self


class IngestSettings(Section):
    """Where observations come from."""

    casters: tuple[CasterSettings, ...] = ()
    """Casters, with their logins."""
    stations: tuple[StationSettings, ...] = ()
    """Stations that need settings of their own."""
    glonass_channels: dict[str, Annotated[int, Field(ge=-7, le=6)]] = Field(default_factory=dict)
    """Frequency channels such as R01 = 1, for MSM4 and MSM6 streams in a network with no message 1020."""
    leap_seconds: int | None = Field(None, ge=0, le=100)
    """GPS time less UTC, for after a leap second that this release does not know. A stream's own count overrules it."""
    silence_s: float = Field(60.0, gt=0, le=3600)
    """A connection that brings no bytes for so long is made anew."""
    longest_retry_s: float = Field(120.0, gt=0, le=3600)
    """The wait between connections doubles up to this. A refused login or an unknown mount waits so long at once."""
    lease_s: float = Field(15.0, ge=1, le=300)
    """How soon the stations of a dead worker pass to the others."""

    @field_validator("glonass_channels")
    @classmethod
    def _glonass_only(cls, channels: dict[str, int]) -> dict[str, int]:
        if wrong := [name for name in channels if system_of(satellite_id(name)) != System.GLONASS]:
            raise ValueError(f"{wrong[0]} is not a GLONASS satellite")
        return channels

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        casters = [caster.name for caster in self.casters]
        for station in self.stations:
            if station.caster and station.caster not in casters:
                raise ValueError(f"station {station.name} names caster {station.caster!r}, which is not listed")
        pushed = [station.mount or station.name for station in self.stations if station.push]
        for kind, names in (("caster", casters), ("station", [one.name for one in self.streams]), ("mount", pushed)):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"{kind} {repeated[0]} is listed twice")
        return self

    def doubts(self) -> list[str]:
        """Stations that share an address: one receiver would pass for two witnesses, or score its own grid."""
        names = defaultdict[tuple[object, ...], list[str]](list)
        for stream in (one for one in self.streams if one.url and one.role != "ephemerides"):
            parts = urlsplit(stream.url or "")
            names[parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme], unquote(parts.path).strip("/")].append(
                stream.name
            )
        return [f"Stations {' and '.join(same)} have the same address." for same in names.values() if len(same) > 1]

    @property
    def channels(self) -> dict[int, int]:
        """`glonass_channels` by satellite number."""
        return {satellite_id(name): channel for name, channel in self.glonass_channels.items()}

    @property
    def streams(self) -> list[StationSettings]:
        """Every station, with its caster's address and login filled in."""
        casters = {caster.name: caster for caster in self.casters}
        listed = [StationSettings(name=mount, caster=caster.name) for caster in self.casters for mount in caster.mounts]
        streams = []
        for station in (*listed, *self.stations):
            filled: dict[str, object] = {}
            if station.caster:
                caster = casters[station.caster]
                filled = {key: getattr(caster, key) for key in Access.model_fields.keys() - station.model_fields_set}
                filled["url"] = (
                    f"{caster.url.rstrip('/')}/{quote(station.mount or station.name, safe=_PLAIN_IN_A_PATH)}"
                )
            streams.append(station.model_copy(update=filled))
        return streams

    @property
    def monitors(self) -> tuple[str, ...]:
        """The stations with that role."""
        return tuple(station.name for station in self.stations if station.role == "monitor")
