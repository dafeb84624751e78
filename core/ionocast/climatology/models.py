"""The climatologies, as vertical TEC for a time, places and one solar flux."""

import importlib
from enum import StrEnum
from types import ModuleType

import numpy as np

from ionocast.arrays import FloatArray
from ionocast.errors import IonocastError
from ionocast.gnss.time import to_utc

LOWEST_FLUX_SFU, HIGHEST_FLUX_SFU = 50.0, 350.0
_IRI_HEIGHTS_KM = np.geomspace(80, 20_000, 120)
_TECU_PER_M2 = 1e-16


class NotInstalledError(IonocastError):
    """The optional package behind a climatology is absent."""


class Climatology(StrEnum):
    """A model of the average ionosphere."""

    NEQUICK = "nequick"
    IRI = "iri"

    @property
    def fluxes_sfu(self) -> FloatArray:
        """The fluxes between which TEC is interpolated. IRI, slow to call, is nearly straight between fewer."""
        return np.linspace(LOWEST_FLUX_SFU, HIGHEST_FLUX_SFU, 31 if self is Climatology.NEQUICK else 7)

    def package(self) -> ModuleType:
        """The package that computes it."""
        name = "nequick" if self is Climatology.NEQUICK else "PyIRI"
        try:
            return importlib.import_module(name)
        except ImportError as error:
            raise NotInstalledError(
                f"the {self} climatology needs the package {name}: install ionocast with its extra [{self}] ({error})"
            ) from error

    def vtec_tecu(self, gps_s: float, lat_deg: FloatArray, lon_deg: FloatArray, flux_sfu: float) -> FloatArray:
        """Vertical TEC up to the height of the satellites. For NeQuick-G the flux is its ionisation level, Az."""
        package, utc = self.package(), to_utc(gps_s).replace(tzinfo=None)
        if self is Climatology.NEQUICK:
            model = package.NeQuick(float(flux_sfu), 0.0, 0.0)
            # Longitude comes first, whatever the package's README shows
            return np.array([model.compute_vtec(utc, lon, lat) for lat, lon in np.c_[lat_deg, lon_deg].tolist()])
        hours = np.array([utc.hour + utc.minute / 60 + utc.second / 3600])
        # PyIRI scales the F1 layer by the sunniest place in the call. With the noon equator there, no value depends
        # on which others were asked for.
        places = np.append(lon_deg, 180 - 15 * hours), np.append(lat_deg, 0.0), _IRI_HEIGHTS_KM
        *_, profiles_m3 = package.main_library.IRI_density_1day(
            utc.year, utc.month, utc.day, hours, *places, float(flux_sfu), package.coeff_dir
        )
        layers_m3 = (profiles_m3[0, 1:, :-1] + profiles_m3[0, :-1, :-1]) / 2
        return np.asarray(_TECU_PER_M2 * 1000 * np.diff(_IRI_HEIGHTS_KM) @ layers_m3)
