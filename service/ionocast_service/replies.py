"""Fields that several replies share, as OpenAPI describes them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from ionocast.sbas.grid import ASK_AGAIN_S
from ionocast.store import Source

StatusWord = Literal["ok", "not_monitored", "do_not_use"]


class Reply(BaseModel):
    """The base of reply models. A field's docstring is its description."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class FromGrid(Reply):
    """Which grid a reply rests on."""

    sequence: int = Field(examples=[288])
    """Counts the updates."""
    revision: int = Field(examples=[0])
    """Counts the alerts that have raised this grid's bounds."""
    valid_until: str = Field(examples=["2024-03-20T15:14:42Z"])
    """The grid's time-out, in UTC."""
    valid_until_gps_s: float = Field(examples=[1394982900.0])
    """The same, to compare with the service clock."""
    ask_again_s: float = Field(ASK_AGAIN_S, examples=[4.0])
    """Stop using this reply so many seconds after asking for it: an alert could have come since."""
    bounded: bool = Field(True, examples=[True])
    """False if the service runs a research setting under which GIVE, UIVE and sigma are no error bounds."""
    source: Source
    """Whether the observations are live, replayed or simulated."""
    expired: bool = Field(examples=[False])
    """The grid is past its time-out. Only a request for history gets such a grid."""


class PointValues(Reply):
    """What a grid says of one point. Unless its status is ok, delay and bound are null."""

    delay_m: float | None = Field(examples=[4.125])
    """Vertical delay at L1."""
    vtec_tecu: float | None = Field(examples=[25.4])
    """The same as vertical TEC."""
    give_m: float | None = Field(examples=[1.8])
    """The 99.9 % bound on the error of that delay."""
    givei: int = Field(examples=[5])
    """Its index in the SBAS table; 15 is not monitored."""
    status: StatusWord
