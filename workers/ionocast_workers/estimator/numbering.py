"""Makes what a pipeline yields follow on from what has been published, even if another pipeline published that."""

from dataclasses import replace

import numpy as np

from ionocast.packing import pack
from ionocast.products import Alert, Update
from ionocast.sbas.give import NOT_MONITORED_GIVEI
from ionocast.sbas.grid import Grid
from ionocast.store import Entry

_IODI_VALUES = 4


class Numbering:
    """A pipeline that starts cold counts from 1, and one from an older checkpoint repeats itself."""

    def __init__(self, in_force: Entry | None, last_grid: Grid | None, *, in_step: bool) -> None:
        self._in_force = in_force
        self._last_grid = in_force.grid if in_force else last_grid
        self._in_step = in_step  # whether the pipeline knows the grid in force

    @property
    def watched(self) -> Grid | None:
        """The grid in force, if it is the one that the pipeline checks rays against."""
        return self._in_force.grid if self._in_force and self._in_step else None

    def follow_on(self, product: Update | Alert) -> Update | Alert | None:
        """The product as it is to be published; None if its time has been published already."""
        in_force, grid = self._in_force, product.grid
        if isinstance(product, Update) and (in_force is None or grid.gps_s > in_force.grid.gps_s):
            self._last_grid = grid = self._numbered(grid)
            self._in_force, self._in_step = Entry(grid), True
            return replace(product, grid=grid)
        if in_force is None or grid.gps_s != in_force.grid.gps_s:
            return None
        grid = replace(grid, sequence=in_force.grid.sequence, iodi=in_force.grid.iodi)
        if isinstance(product, Update) or (product.gps_s <= in_force.gps_s and not self._in_step):
            self._in_step = pack(grid) == pack(in_force.grid)
            return None
        alert = replace(product, grid=grid) if self._in_step else _withdrawal(in_force.grid, product)
        if alert:
            self._in_force = Entry(alert.grid, alert)
        return alert

    def _numbered(self, grid: Grid) -> Grid:
        last = self._last_grid
        if last is None:
            return grid
        same_mask = all(np.array_equal(getattr(grid, x), getattr(last, x)) for x in ("band", "lat_deg", "lon_deg"))
        return replace(grid, sequence=last.sequence + 1, iodi=(last.iodi + (not same_mask)) % _IODI_VALUES)


def _withdrawal(grid: Grid, threat: Alert) -> Alert | None:
    """The threat was measured against another grid than the one users hold, so none of that one can be vouched for."""
    if not grid.usable.any():
        return None
    withdrawn = replace(grid, givei=np.full_like(grid.givei, NOT_MONITORED_GIVEI), revision=grid.revision + 1)
    return Alert(threat.gps_s, withdrawn, np.flatnonzero(grid.usable), f"after a restart, {threat.reason}")
