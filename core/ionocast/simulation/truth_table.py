"""True slant TEC as CSV, for scoring a service's messages as a receiver would use them."""

import numpy as np

from ionocast.gnss.satellites import satellite_name
from ionocast.simulation.generator import Truth

HEADER = "gps_s,station,lat_deg,lon_deg,sat,arc,elevation_deg,azimuth_deg,stec_tecu\n"
_PASS_GAP_S = 900.0


class TruthTable:
    """Formats one stretch after another. An arc is one pass of a satellite: slips do not touch the truth."""

    def __init__(self) -> None:
        self._passes: dict[tuple[str, int], tuple[float, str]] = {}  # the latest time, and the arc's name
        self._count = 0

    def rows(self, truth: Truth) -> str:
        """The lines of a stretch, in time order. Station names must need no quoting."""
        truth = truth[np.argsort(truth.gps_s, kind="stable")]
        columns = truth.gps_s, truth.station, truth.lat_deg, truth.lon_deg, truth.sat
        columns_after = truth.elevation_deg, truth.azimuth_deg, truth.stec_tecu
        return "".join(
            f"{gps_s:.13g},{name},{lat:.6f},{lon:.6f},{self._sat_and_arc(name, sat, gps_s)},"
            f"{up:.4f},{az:.4f},{tec:.3f}\n"
            for gps_s, name, lat, lon, sat, up, az, tec in zip(
                *(c.tolist() for c in columns + columns_after), strict=True
            )
        )

    def _sat_and_arc(self, station: str, sat: int, gps_s: float) -> str:
        last_s, text = self._passes.get((station, sat), (-np.inf, ""))
        if gps_s - last_s > _PASS_GAP_S:
            self._count += 1
            text = f"{satellite_name(sat)},{self._count}"
        self._passes[station, sat] = gps_s, text
        return text
