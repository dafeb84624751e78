"""The slant outlet's whole state as JSON, with which a client answers rays just as the service does."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ionocast.errors import InputError
from ionocast.formats.grid_json import grid_from_json, grid_to_json
from ionocast.model.harmonics import harmonic_terms
from ionocast.model.local_structure import LocalStructure
from ionocast.model.slant import SlantGrid, SlantModel
from ionocast.model.vtec_map import VtecMap

KERNEL = 1  # names the layers and the covariance in model.local_structure, without which the weights mean nothing
_HIGHEST_DEGREE = 30


def slant_to_json(grid: SlantGrid) -> dict[str, Any]:
    """The grid's own JSON, with `harmonics` and `local` added."""
    harmonics = vars(grid.model.harmonics) | {"coefficients_tecu": grid.model.harmonics.coefficients_tecu.tolist()}
    local = {name: column.tolist() for name, column in vars(grid.model.local).items()}
    return grid_to_json(grid) | {"harmonics": harmonics, "local": local | {"kernel": KERNEL}}


def slant_from_json(given: Mapping[str, Any]) -> SlantGrid:
    """The state that `slant_to_json` described. Raises InputError for anything else."""
    try:
        if given["local"]["kernel"] != KERNEL:
            raise ValueError("its local structure is that of a later release")
        columns = np.array([given["local"][column.name] for column in fields(LocalStructure)], np.float32)
        model = given["harmonics"]
        degree, order, heights_m = (
            int(model["degree"]),
            int(model["order"]),
            tuple(map(float, model["shell_heights_m"])),
        )
        if not (0 <= order <= degree <= _HIGHEST_DEGREE and columns.ndim == 2 and np.isfinite(columns).all()):
            raise ValueError("its degree, its order or a ray is impossible")
        shape = len(heights_m), len(harmonic_terms(degree, order)[0])
        coefficients, scale = np.array(model["coefficients_tecu"], float).reshape(shape), model["plasmasphere_scale"]
        harmonics = VtecMap(float(model["gps_s"]), degree, order, heights_m, coefficients, float(scale))
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the JSON is not a slant state: {error!r}") from None
    return SlantGrid.of(grid_from_json(given), SlantModel(harmonics, LocalStructure(*columns)))
