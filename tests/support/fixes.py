"""A simulated receiver inside the grid of `make_grid`, and its single-frequency fixes."""

import numpy as np
from pynmeagps import ddd2dmm

from ionocast.formats.nmea import sentence_text
from ionocast.gnss.geodesy import look_angles_deg, to_geodetic
from ionocast.gnss.satellites import System
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.gnss.time import to_utc
from ionocast.simulation.errors import NO_ERRORS
from ionocast.simulation.generator import DEFAULT_SYSTEMS, Generator
from ionocast.simulation.network import site
from ionocast.user.interpolation import correct_rays
from ionocast.user.least_squares import by_epoch
from ionocast.user.position_correction import FinishedFixes, Weighting
from ionocast.user.positioning import solve_positions
from ionocast.user.ranges import first_frequency_ranges

USER = site("USER", -12.0, -58.0, 400.0)
GPS = (System.GPS,)


class GridIonosphere:
    """Exactly what a grid says, so that a right correction leaves no error."""

    def __init__(self, grid):
        self.grid = grid

    def stec_tecu(self, lines):
        ray = lines.lat_deg, lines.lon_deg, lines.azimuth_deg, lines.elevation_deg
        return correct_rays(self.grid, self.grid.gps_s, *ray).slant_delay_m / L1_M_PER_TECU


def simulated_fixes(grid, systems=DEFAULT_SYSTEMS, klobuchar=False, weighting=Weighting.EQUAL):
    """The orbits, and ten positions with no correction or with Klobuchar's, also as FinishedFixes."""
    generator = Generator([USER], GridIonosphere(grid), systems=systems, errors=NO_ERRORS)
    span = grid.gps_s, grid.gps_s + 300
    orbits = generator.orbits(*span)
    ranges = first_frequency_ranges(generator.recordings(*span)[0].observations, orbits)
    look_deg = look_angles_deg(USER.position_m, orbits.positions_m(ranges.sat, ranges.gps_s))
    delays_m = klobuchar * orbits.klobuchar.delay_m(ranges.gps_s, -12.0, -58.0, *look_deg) * ranges.l1_delay_scale
    positions = solve_positions(ranges, orbits, delays_m=delays_m, sigma_m=weighting.sigma(look_deg[1]), mask_deg=0)
    return orbits, positions, finished(positions, ranges)


def finished(positions, ranges):
    epochs_s, rows, filled = by_epoch(ranges.gps_s)
    sat = (ranges.sat[rows] * filled)[np.isin(epochs_s, positions.gps_s)]
    return FinishedFixes(positions.gps_s, *to_geodetic(positions.position_m), sat)


def nmea_log(fixes):
    """The fixes as a receiver of NMEA 4.11 reports them, with a geoid 20 m above the ellipsoid."""
    contents = []
    for gps_s, lat_deg, lon_deg, height_m, sats in zip(*vars(fixes).values(), strict=True):
        utc = to_utc(gps_s)
        lat, lon = ddd2dmm(lat_deg, "LA", hpmode=True), ddd2dmm(lon_deg, "LN", hpmode=True)
        place = f"{lat},{'NS'[int(lat_deg < 0)]},{lon},{'EW'[int(lon_deg < 0)]}"
        contents.append(f"GNRMC,{utc:%H%M%S}.00,A,{place},0.0,,{utc:%d%m%y},,,A,V")
        contents.append(
            f"GNGGA,{utc:%H%M%S}.00,{place},1,{min(12, (sats > 0).sum())},0.8,{height_m - 20:.3f},M,20.0,M,,"
        )
        for system in np.unique(sats[sats > 0] // 100):
            numbers = [f"{sat % 100 + 64 * (system == System.GLONASS):02d}" for sat in sats if sat // 100 == system]
            for at in range(0, len(numbers), 12):
                contents.append(f"GNGSA,A,3,{','.join((numbers[at:] + [''] * 12)[:12])},1.5,0.8,1.2,{system}")
        contents.append("GNVTG,,T,,M,0.0,N,0.0,K,A")
    return [sentence_text(content) + b"\r\n" for content in contents]
