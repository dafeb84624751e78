"""Published ionosphere models as the generator's ionosphere."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy  # `interpolate` is slow to import, and only IRI needs it

from ionocast.arrays import FloatArray
from ionocast.climatology.models import Climatology
from ionocast.errors import InputError
from ionocast.files.reading import read_ionex
from ionocast.gnss.geodesy import local_frames, to_cartesian_m, to_geodetic, wrap_deg
from ionocast.gnss.klobuchar import Klobuchar
from ionocast.gnss.orbits import Orbits
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.gnss.time import DAY_S, to_utc
from ionocast.simulation.constellation import nominal_orbits
from ionocast.simulation.demo import demo_ionosphere
from ionocast.simulation.ionosphere import DemoIonosphere, Ionosphere, NoIonosphere, TimedSightlines

_SATELLITE_RADIUS_M = 26_560e3
_IRI_SHELL_HEIGHT_M = 450e3
_IRI_STEP_S = 3600
_IRI_AXES_DEG = np.linspace(-90, 90, 73), np.linspace(-180, 180, 73)


@dataclass(frozen=True)
class KlobucharIonosphere:
    """Exactly what a receiver's broadcast model removes."""

    model: Klobuchar

    def stec_tecu(self, lines: TimedSightlines) -> FloatArray:
        """The model's slant delay, as TEC."""
        ray = lines.lat_deg, lines.lon_deg, lines.azimuth_deg, lines.elevation_deg
        return self.model.delay_m(lines.gps_s, *ray) / L1_M_PER_TECU


@dataclass(frozen=True)
class ShellIonosphere:
    """Any vertical TEC, such as an IONEX file's, in one thin shell."""

    vtec_tecu: Callable[[FloatArray, FloatArray, FloatArray], FloatArray]  # of time, latitude and longitude
    height_m: float

    def stec_tecu(self, lines: TimedSightlines) -> FloatArray:
        """The value at the pierce point, times the obliquity."""
        return self.vtec_tecu(lines.gps_s, *lines.pierce_deg(self.height_m)) * lines.obliquity(self.height_m)


@dataclass(frozen=True)
class NeQuickIonosphere:
    """NeQuick-G, integrated along each line in three dimensions. It is a hundred times slower than the demo's."""

    flux_sfu: float

    def stec_tecu(self, lines: TimedSightlines) -> FloatArray:
        """TEC up to the radius of the GPS orbits."""
        azimuth, elevation = np.radians(lines.azimuth_deg), np.radians(lines.elevation_deg)
        local = np.stack(
            [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)], -1
        )
        direction = (local[..., None] * local_frames(lines.lat_deg, lines.lon_deg)).sum(1)
        site_m = to_cartesian_m(lines.lat_deg, lines.lon_deg, lines.height_m)
        along_m = (site_m * direction).sum(1)
        length_m = np.sqrt(along_m**2 + _SATELLITE_RADIUS_M**2 - (site_m**2).sum(1)) - along_m
        far_lat_deg, far_lon_deg, far_height_m = to_geodetic(site_m + length_m[:, None] * direction)
        ends = np.c_[lines.gps_s, lines.lon_deg, lines.lat_deg, lines.height_m, far_lon_deg, far_lat_deg, far_height_m]
        model = Climatology.NEQUICK.package().NeQuick(float(self.flux_sfu), 0.0, 0.0)
        return np.array([model.compute_stec(to_utc(gps_s), *line) for gps_s, *line in ends.tolist()])


def iri_ionosphere(flux_sfu: float) -> ShellIonosphere:
    """IRI in a thin shell, from hourly world maps that turn with the Sun between their times."""

    @functools.lru_cache(maxsize=32)
    def world(step: int) -> scipy.interpolate.RectBivariateSpline:
        lat_deg, lon_deg = np.meshgrid(*_IRI_AXES_DEG, indexing="ij")
        vtec_tecu = Climatology.IRI.vtec_tecu(
            step * _IRI_STEP_S, lat_deg.ravel().clip(-89.9, 89.9), lon_deg.ravel(), flux_sfu
        )
        return scipy.interpolate.RectBivariateSpline(*_IRI_AXES_DEG, vtec_tecu.reshape(lat_deg.shape), kx=1, ky=1)

    def vtec_tecu(gps_s: FloatArray, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        total_tecu, before = np.zeros(len(gps_s)), np.unique(gps_s // _IRI_STEP_S)
        for step in np.union1d(before, before + 1).astype(int).tolist():
            age_s = gps_s - step * _IRI_STEP_S
            near = abs(age_s) < _IRI_STEP_S
            if near.any():
                turned_deg = wrap_deg(lon_deg[near] + 360 * age_s[near] / DAY_S)
                total_tecu[near] += (1 - abs(age_s[near]) / _IRI_STEP_S) * world(step).ev(lat_deg[near], turned_deg)
        return total_tecu

    return ShellIonosphere(vtec_tecu, _IRI_SHELL_HEIGHT_M)


def named_ionosphere(name: str, orbits: Orbits | None, start_gps_s: float, flux_sfu: float, seed: int) -> Ionosphere:
    """The ionosphere of that name, or else of that IONEX file. With no orbits, Klobuchar's is the built-in one."""
    match name.lower():
        case "none":
            return NoIonosphere()
        case "demo":
            return demo_ionosphere(start_gps_s, seed)
        case "quiet":
            return DemoIonosphere(seed=seed)
        case "nequick":
            return NeQuickIonosphere(flux_sfu)
        case "iri":
            return iri_ionosphere(flux_sfu)
        case "klobuchar":
            if model := (orbits or nominal_orbits(start_gps_s, start_gps_s)).klobuchar:
                return KlobucharIonosphere(model)
            raise InputError("the orbits hold no Klobuchar coefficients: add a GPS navigation file")
    if not Path(name).is_file():
        raise InputError(f"{name}: not demo, quiet, none, klobuchar, nequick or iri, and there is no such file")
    maps = read_ionex(Path(name))
    return ShellIonosphere(maps.vtec_tecu, maps.shell_height_m)
