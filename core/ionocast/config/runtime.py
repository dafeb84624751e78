"""Settings of the store, the estimator worker and the log."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr, ValidationInfo, field_validator

from ionocast.config.section import Section

REDIS_SCHEMES = ("redis", "rediss", "unix", "redis+sentinel", "rediss+sentinel")


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A path that, when relative, starts from the configuration file's folder."""


class StoreSettings(Section):
    """Where the service keeps its state, and for how long."""

    data_dir: ConfigPath = Path("ionocast-data")
    """Folder of the daily product files and of the embedded Redis server."""
    redis_url: SecretStr | None = None
    """Your own Redis or Valkey server. Unset, the embedded one is used."""
    prefix: str = Field("ionocast", pattern=r"^[A-Za-z0-9_.-]{1,64}$")
    """Start of every key, so that several networks can share one Redis."""
    history_hours: float = Field(48.0, ge=1, le=24 * 366)
    """How far back grids, alerts and maps can be asked for."""
    stream_entries: int = Field(100_000, ge=1000, le=100_000_000)
    """Most batches of rays that wait for an estimator. A station sends 120 an hour."""

    @field_validator("redis_url")
    @classmethod
    def _has_known_scheme(cls, url: SecretStr | None) -> SecretStr | None:
        if url and url.get_secret_value().partition("://")[0] not in REDIS_SCHEMES:
            raise ValueError(f"it must start with one of {', '.join(f'{scheme}://' for scheme in REDIS_SCHEMES)}")
        return url or None


class EstimatorSettings(Section):
    """When epochs close, and what the estimator starts from."""

    lateness_s: float = Field(10.0, ge=0, le=120)
    """How long an epoch waits for the other stations once most have reported it."""
    deadline_s: float = Field(60.0, ge=1, le=240)
    """How long an epoch waits when most stations are silent."""
    lease_s: float = Field(10.0, ge=1, le=120)
    """How long a standby estimator waits for a silent active one."""
    biases: tuple[ConfigPath, ...] = ()
    """Bias-SINEX, CODE DCB or IONEX files whose code biases are the priors of a cold start."""
    stations: tuple[ConfigPath, ...] = ()
    """SINEX or CSV files of the stations' surveyed markers, for the satellite corrections."""
    daily_files: bool = True
    """Write each day's products to the data folder."""


class LogSettings(Section):
    """What the roles write to standard error."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe entries that are written."""
    format: Literal["auto", "json", "text"] = "auto"
    """One JSON object or one line of text for each entry. `auto` is text on a terminal and JSON elsewhere."""
