"""The slant outlet's bound, as a root sum of squares of named terms at each grid point: vertical sigmas in TECU.

They are GIVE's terms less the thin shell's. The gains were chosen on the test networks, whole and thinned, so that no
error there passes about 3 sigma.
"""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.integrity import give
from ionocast.integrity.give import Neighbourhood

FLOOR_TECU = 0.65
LEVEL_TECU = 2.1  # what one station alone can tell of the absolute level; each further one is another witness
FILTER_SHARE, RESIDUAL_SHARE, UNDERSAMPLING_SHARE = 0.8, 0.8, 0.6  # of the grid's terms
SIGMA_STEP_M = 0.001


def slant_terms_tecu(
    around: Neighbourhood,
    grid_terms_tecu: dict[str, FloatArray],
    vtec_tecu: FloatArray,
    residual_tecu: FloatArray,
    stations: int,
    storm: bool,
    network_tecu: float,
) -> dict[str, FloatArray]:
    """`residual_tecu` is each ray's vertical miss of the harmonics alone: no credit is taken for the kriging."""
    level_tecu, gradient_tecu_km = around.level_and_gradient(vtec_tecu)
    between_tecu = give.undersampling_tecu(around, level_tecu, gradient_tecu_km, storm, network_tecu)
    return {
        "floor": np.full(len(vtec_tecu), FLOOR_TECU),
        "level": np.full(len(vtec_tecu), LEVEL_TECU / stations**0.5),
        "filter": FILTER_SHARE * grid_terms_tecu["filter"],
        "residual": RESIDUAL_SHARE * give.residual_tecu(around, residual_tecu),
        "undersampling": UNDERSAMPLING_SHARE * between_tecu,
    } | {name: grid_terms_tecu[name] for name in ("bias", "change", "irregularity")}


def rounded_up_m(sigma_m: FloatArray) -> FloatArray:
    """To the step in which it is stored and sent."""
    return np.asarray(np.ceil(np.round(sigma_m / SIGMA_STEP_M, 6)) / round(1 / SIGMA_STEP_M))
