"""The slant outlet's bound, as a root sum of squares of named terms at each grid point: vertical sigmas in TECU.

They are GIVE's terms less the thin shell's. The gains were chosen on the test networks, whole and thinned, so that no
error there passes about 3 sigma.
"""

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.gnss.time import local_time_h
from ionocast.integrity import give
from ionocast.integrity.give import Neighbourhood
from ionocast.model.modip import modip_deg
from ionocast.model.service_area import ServiceArea

FLOOR_TECU = 0.65
LEVEL_TECU = 2.1  # what one station alone can tell of the absolute level; each further one is another witness
FILTER_SHARE, RESIDUAL_SHARE, UNDERSAMPLING_SHARE = 0.8, 0.8, 0.6  # of the grid's terms
# After sunset the anomaly's crests rise again, narrow enough to lie between two stations. Tuned on South America with
# each station withheld in turn, where a crest of 15 TECU passed over Boa Vista unseen
EVENING_GAIN, EVENING_H, EVENING_WIDTH_H, TROPICS_MODIP_DEG = 0.7, 21.5, 3.0, 40.0
SIGMA_STEP_M = 0.001


def slant_terms_tecu(
    around: Neighbourhood,
    grid_terms_tecu: dict[str, FloatArray],
    vtec_tecu: FloatArray,
    residual_tecu: FloatArray,
    stations: int,
    storm: bool,
    network_tecu: float,
    gps_s: float,
) -> dict[str, FloatArray]:
    """`residual_tecu` is each ray's vertical miss of the harmonics alone: no credit is taken for the kriging."""
    level_tecu, gradient_tecu_km = around.level_and_gradient(vtec_tecu)
    between_tecu = give.undersampling_tecu(around, level_tecu, gradient_tecu_km, storm, network_tecu)
    return {
        "floor": np.full(len(vtec_tecu), FLOOR_TECU),
        "level": np.full(len(vtec_tecu), LEVEL_TECU / stations**0.5),
        "filter": FILTER_SHARE * grid_terms_tecu["filter"],
        "residual": RESIDUAL_SHARE * give.residual_tecu(around, residual_tecu),
        "undersampling": UNDERSAMPLING_SHARE * between_tecu * (1 + EVENING_GAIN * _evening(around.area, gps_s)),
    } | {name: grid_terms_tecu[name] for name in ("bias", "change", "irregularity")}


def _evening(area: ServiceArea, gps_s: float) -> FloatArray:
    """1 at the points under the evening's anomaly, and 0 by day and far from the magnetic equator."""
    off_h = (local_time_h(gps_s, area.lon_deg) - EVENING_H + 12) % 24 - 12
    off_modip = modip_deg(area.lat_deg, area.lon_deg, gps_s) / TROPICS_MODIP_DEG
    return np.asarray(np.exp(-((off_h / EVENING_WIDTH_H) ** 4) - off_modip**8))


def rounded_up_m(sigma_m: FloatArray) -> FloatArray:
    """To the step in which it is stored and sent."""
    return np.asarray(np.ceil(np.round(sigma_m / SIGMA_STEP_M, 6)) / round(1 / SIGMA_STEP_M))
