"""The slant outlet's state: TEC along any line, and the grid that says where and how far it can be trusted."""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from ionocast.arrays import FloatArray, Floats
from ionocast.gnss.shell import SBAS_SHELL_HEIGHT_M
from ionocast.gnss.sightlines import Sightlines
from ionocast.model.local_structure import LocalStructure
from ionocast.model.vtec_map import VtecMap
from ionocast.sbas.grid import Grid


@dataclass(frozen=True, eq=False)
class SlantModel:
    """The harmonic model plus local structure. Nothing in it is left to the receiver's clock."""

    harmonics: VtecMap
    local: LocalStructure

    def stec_tecu(self, lines: Sightlines, gps_s: Floats, model_tecu: FloatArray | None = None) -> FloatArray:
        """TEC along each line. `model_tecu` is the harmonics' part, if that is known already."""
        model_tecu = self.harmonics.stec_tecu(lines, gps_s) if model_tecu is None else model_tecu
        return np.maximum(model_tecu + self.local.stec_tecu(lines, model_tecu), 0)


@dataclass(frozen=True, eq=False)
class SlantGrid(Grid):
    """A grid in force, with the model of its update. Wherever it stands for a grid, delays come from the model."""

    model: SlantModel = field(kw_only=True)

    @classmethod
    def of(cls, grid: Grid, model: SlantModel | None) -> Self:
        """`grid` is the update's own, or what alerts have made of it. With no model, no ray is monitored."""
        own = {one.name: getattr(grid, one.name) for one in fields(Grid)}
        if model is None:
            own["slant_sigma_m"] = None
            model = SlantModel(
                VtecMap(grid.gps_s, 0, 0, (SBAS_SHELL_HEIGHT_M,), np.zeros((1, 1))), LocalStructure.empty()
            )
        return cls(**own, model=model)
