"""The published ways to calibrate a station. Each is a basis, a mapping function and dynamics for one solver."""

from abc import ABC, abstractmethod

import numpy as np

from ionocast.arrays import FloatArray, Floats, IntArray
from ionocast.errors import InputError
from ionocast.gnss.geodesy import unit_vectors, wrap_deg
from ionocast.gnss.shell import EARTH_RADIUS_M, obliquity
from ionocast.gnss.sightlines import Sightlines
from ionocast.gnss.time import DAY_S, WEEK_S
from ionocast.model import quadratic
from ionocast.model.local_fit import LocalFit
from ionocast.model.vtec_map import sun_fixed_lon_deg

_J2000_GPS_S = 1042 * WEEK_S + 6.5 * DAY_S


class Method(ABC):
    """Slant TEC is `mapping` times a sum of `basis` terms, whose coefficients change every `step_s`."""

    terms: int
    shell_height_m: float
    mask_deg: float  # lower rays have no say in the fit
    step_s: float
    bias_span_s: float  # the longest time that biases are taken as constant
    misfit_tecu = 1.0  # vertical; what the basis cannot follow
    regional = False  # all stations share one set of coefficients
    smoothed_code = False  # fit the code as smoothed so far, not the phase levelled over its whole arc

    @abstractmethod
    def basis(self, lines: Sightlines, gps_s: FloatArray) -> FloatArray:
        """Vertical TEC at each line's pierce point (rows) for a unit of each coefficient (columns)."""

    def mapping(self, elevation_deg: FloatArray) -> FloatArray:
        """Slant over vertical TEC."""
        return obliquity(elevation_deg, self.shell_height_m)

    def carry(self, fit: LocalFit, sites: Sightlines, from_gps_s: float, to_gps_s: float) -> None:
        """Take the coefficients, site after site, to the next step. Unless a method says more, they start afresh."""
        fit.renew(np.arange(self.terms * (1 if self.regional else len(sites))))


class Sardon(Method):
    """Sardón, Rius and Zarraoa: a plane about the zenith in a Sun-fixed frame, whose three terms are random walks."""

    terms, shell_height_m, mask_deg, step_s, bias_span_s = 3, 355e3, 20.0, 120.0, 2.0 * DAY_S
    _LAYER_M = 350e3, 360e3
    _WALK_TECU2 = np.square([0.3, 0.03, 0.03])  # in a step; the gradients are per degree

    def basis(self, lines: Sightlines, gps_s: FloatArray) -> FloatArray:
        pierce_deg = solar_angles_deg(*lines.pierce_deg(self.shell_height_m), gps_s)
        offsets_deg = wrap_deg(pierce_deg - solar_angles_deg(lines.lat_deg, lines.lon_deg, gps_s))
        return np.column_stack([np.ones(len(lines)), *offsets_deg])

    def mapping(self, elevation_deg: FloatArray) -> FloatArray:
        rise_m = EARTH_RADIUS_M * np.sin(np.radians(elevation_deg, dtype=float))
        near_m, far_m = (np.sqrt(rise_m**2 + 2 * EARTH_RADIUS_M * height_m + height_m**2) for height_m in self._LAYER_M)
        return np.asarray((far_m - near_m) / (self._LAYER_M[1] - self._LAYER_M[0]))

    def carry(self, fit: LocalFit, sites: Sightlines, from_gps_s: float, to_gps_s: float) -> None:
        before_deg, after_deg = (solar_angles_deg(sites.lat_deg, sites.lon_deg, t) for t in (from_gps_s, to_gps_s))
        kalman, zenith = fit.kalman, self.terms * np.arange(len(sites))
        psi_deg, chi_deg = wrap_deg(after_deg - before_deg)
        for table in (kalman.mean, kalman.covariance, kalman.covariance.T):
            table[..., zenith] += psi_deg * table[..., zenith + 1] + chi_deg * table[..., zenith + 2]
        states: IntArray = np.arange(self.terms * len(sites))
        kalman.loosen(states, np.tile(self._WALK_TECU2, len(sites)) * (to_gps_s - from_gps_s) / self.step_s)


class ModIon(Method):
    """Camargo and others: one Fourier series a day in latitude and hour angle, for the whole region."""

    terms, shell_height_m, mask_deg, step_s, bias_span_s = 19, 400e3, 15.0, np.inf, float(DAY_S)
    misfit_tecu, regional, smoothed_code = 5.0, True, True

    def basis(self, lines: Sightlines, gps_s: FloatArray) -> FloatArray:
        lat_deg, lon_deg = lines.pierce_deg(self.shell_height_m)
        lat, hour = np.radians([lat_deg, wrap_deg(sun_fixed_lon_deg(lon_deg, gps_s))])
        waves = [wave(i * angle) for i in range(1, 5) for angle in (hour, lat) for wave in (np.cos, np.sin)]
        return np.column_stack([np.ones(len(lines)), lat, hour, *waves])


class Quadratic(Method):
    """Brunini and Azpilicueta: a new quadratic in longitude and modip about each station every five minutes."""

    terms, shell_height_m, mask_deg = quadratic.TERMS, quadratic.SHELL_HEIGHT_M, quadratic.MASK_DEG
    step_s, bias_span_s, misfit_tecu = 300.0, 4.0 * DAY_S, quadratic.MISFIT_TECU

    def basis(self, lines: Sightlines, gps_s: FloatArray) -> FloatArray:
        return quadratic.quadratic_basis(lines, gps_s[0])


METHODS: dict[str, Method] = {"sardon": Sardon(), "mod-ion": ModIon(), "quadratic": Quadratic()}


def named_method(name: str) -> Method:
    """One of METHODS."""
    if name not in METHODS:
        raise InputError(f"unknown method {name!r}: choose from {', '.join(METHODS)}")
    return METHODS[name]


def solar_angles_deg(lat_deg: FloatArray, lon_deg: FloatArray, gps_s: Floats) -> FloatArray:
    """Two rows: psi, a point's azimuth about the Sun line from north through east, and chi, its angle from the Sun."""
    # The Astronomical Almanac's low-precision Sun
    days = (gps_s - _J2000_GPS_S) / DAY_S
    mean_lon_deg, anomaly = 280.460 + 0.9856474 * days, np.radians(357.528 + 0.9856003 * days)
    ecliptic, tilt = np.radians(mean_lon_deg + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)), np.radians(23.44)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    ascension_deg = np.degrees(np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic)))
    hour_deg = sun_fixed_lon_deg(lon_deg.astype(float), gps_s) + mean_lon_deg - ascension_deg
    noon, east, polar = unit_vectors(lat_deg.astype(float), hour_deg).T
    sunward = noon * np.cos(declination) + polar * np.sin(declination)
    north = polar * np.cos(declination) - noon * np.sin(declination)
    return np.degrees([np.arctan2(east, north), np.arctan2(np.hypot(east, north), sunward)])
