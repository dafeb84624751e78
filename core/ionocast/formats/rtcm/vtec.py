"""Vertical TEC as state-space messages: IGS-SSR 4076 subtype 201, and RTCM 1264."""

from dataclasses import dataclass

import numpy as np

from ionocast.arrays import FloatArray, Floats
from ionocast.formats.bits import BitReader, BitWriter
from ionocast.formats.rtcm.frames import framed
from ionocast.gnss.geodesy import even_points_deg, nearest_chord_km, unit_vectors
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.gnss.time import DAY_S, WEEK_S
from ionocast.model.harmonics import harmonic_basis, harmonic_sum, harmonic_terms
from ionocast.model.linear_algebra import factorised, solved
from ionocast.products import Update
from ionocast.sbas.give import GIVE_SIGMAS
from ionocast.sbas.grid import UPDATE_INTERVAL_S

IGS_MESSAGE, RTCM_MESSAGE = 4076, 1264
_IGS_VERSION, _IGS_SUBTYPE = 1, 201
_INTERVALS_S = 1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10_800
_HEADER = {"week_s": 20, "interval": 4, "more": 1, "iod": 4, "provider": 16, "solution": 4, "quality": 9, "layers": 2}
_COEFFICIENT_TECU, _QUALITY_TECU, _HEIGHT_M = 0.005, 0.05, 10e3
_LARGEST_COEFFICIENT = 32_767
_DEGREE = 15  # the format allows 16, but BNC does not
_LAYER_HEIGHT_M = 450e3
# The weight of a far point against a grid point. Less gains little inside, and lets the series swing outside.
_PULL_TO_MEAN = 0.01
_NO_PULL_KM, _FULL_PULL_KM = 700.0, 4000.0


@dataclass(frozen=True, eq=False)
class Layer:
    """A thin shell's series in geographic latitude and a longitude that is zero at 14:00 local time."""

    height_m: float
    degree: int
    order: int
    coefficients_tecu: FloatArray  # as in model.harmonics.harmonic_terms; NaN is the invalid marker

    def vtec_tecu(self, lat_deg: FloatArray, lon_deg: FloatArray, gps_s: Floats) -> FloatArray:
        """At pierce points, for the user's time. A negative sum counts as zero."""
        shifted_deg = _shifted_lon_deg(lon_deg, gps_s)
        return np.maximum(harmonic_sum(self.coefficients_tecu, lat_deg, shifted_deg, self.degree, self.order), 0)


@dataclass(frozen=True)
class VtecMessage:
    """What both messages carry."""

    week_s: int  # GPS seconds of the week
    interval_s: int
    quality_tecu: float
    layers: tuple[Layer, ...]


def _shifted_lon_deg(lon_deg: FloatArray, gps_s: Floats) -> FloatArray:
    return np.asarray(lon_deg + (gps_s % DAY_S - 14 * 3600) * 360 / DAY_S)


def encode_vtec(message: VtecMessage, number: int = IGS_MESSAGE) -> bytes:
    """One RTCM frame."""
    writer = BitWriter()
    writer.put(12, number)
    if number == IGS_MESSAGE:
        writer.put(11, _IGS_VERSION << 8 | _IGS_SUBTYPE)
    values = {
        "week_s": message.week_s,
        "interval": _INTERVALS_S.index(message.interval_s),
        "quality": min(int(np.ceil(round(message.quality_tecu / _QUALITY_TECU, 6))), 511),
        "layers": len(message.layers) - 1,
    }
    for name, width in _HEADER.items():
        writer.put(width, values.get(name, 0))
    for layer in message.layers:
        writer.put(8, round(layer.height_m / _HEIGHT_M))
        writer.put(4, (layer.degree - 1, layer.order - 1))
        writer.put(16, np.rint(layer.coefficients_tecu / _COEFFICIENT_TECU).tolist())
    return framed(writer.to_bytes())


def decode_vtec(payload: bytes) -> VtecMessage | None:
    """None for any other message. Raises ValueError for one that is damaged."""
    reader = BitReader(payload)
    number = reader.take(12)
    if number != RTCM_MESSAGE and not (number == IGS_MESSAGE and reader.take(11) & 0xFF == _IGS_SUBTYPE):
        return None
    header, layers = {name: reader.take(width) for name, width in _HEADER.items()}, []
    for _ in range(header["layers"] + 1):
        height_m, degree, order = reader.take(8) * _HEIGHT_M, reader.take(4) + 1, reader.take(4) + 1
        if order > degree:
            raise ValueError("its order exceeds its degree")
        steps = np.array([reader.take(16, signed=True) for _ in harmonic_terms(degree, order)[0]])
        layers.append(
            Layer(height_m, degree, order, np.where(steps < -_LARGEST_COEFFICIENT, np.nan, steps * _COEFFICIENT_TECU))
        )
    return VtecMessage(
        header["week_s"], _INTERVALS_S[header["interval"]], header["quality"] * _QUALITY_TECU, tuple(layers)
    )


def _fitted_tecu(lat_deg: FloatArray, lon_deg: FloatArray, vtec_tecu: FloatArray, gps_s: float) -> FloatArray:
    """Coefficients that follow the values, and far from them their mean. Damping rises until all are in range."""
    globe_lat_deg, globe_lon_deg = even_points_deg(9.0)
    distance_km = nearest_chord_km(unit_vectors(globe_lat_deg, globe_lon_deg), unit_vectors(lat_deg, lon_deg))
    pull = _PULL_TO_MEAN * (distance_km / _FULL_PULL_KM).clip(0, 1) ** 3 * (distance_km > _NO_PULL_KM)
    lat_deg, lon_deg = np.append(lat_deg, globe_lat_deg), np.append(lon_deg, globe_lon_deg)
    basis = harmonic_basis(lat_deg, _shifted_lon_deg(lon_deg, gps_s), _DEGREE, _DEGREE)
    basis *= np.sqrt(np.append(np.ones(len(vtec_tecu)), pull))[:, None]
    mean_tecu, largest_tecu = vtec_tecu.mean(), _LARGEST_COEFFICIENT * _COEFFICIENT_TECU
    normal, right = basis.T @ basis, basis[: len(vtec_tecu)].T @ (vtec_tecu - mean_tecu)
    for damping in 3 * 10.0 ** np.arange(-4, 7):
        coefficients = solved(
            factorised((normal + np.diag(damping * (1 + harmonic_terms(_DEGREE, _DEGREE)[0]))).T), right
        )
        if abs(coefficients).max() < largest_tecu / 2:
            break
    coefficients[0] = min(coefficients[0] + mean_tecu, largest_tecu)
    return np.asarray(coefficients)


def vtec_frame(update: Update, number: int = IGS_MESSAGE) -> bytes:
    """The update's model refitted to the message's harmonics; empty if no grid point is usable.

    The message cannot say "not monitored", so far from the usable points it is drawn toward their mean.
    """
    grid, gps_s = update.grid, update.grid.gps_s + UPDATE_INTERVAL_S / 2
    if not grid.usable.any():
        return b""
    lat_deg, lon_deg = (1.0 * angle_deg[grid.usable] for angle_deg in (grid.lat_deg, grid.lon_deg))
    coefficients = _fitted_tecu(lat_deg, lon_deg, np.maximum(update.model.vtec_tecu(lat_deg, lon_deg, gps_s), 0), gps_s)
    quality_tecu = float(np.nanmedian(grid.give_m)) / GIVE_SIGMAS / L1_M_PER_TECU
    layer = Layer(_LAYER_HEIGHT_M, _DEGREE, _DEGREE, coefficients)
    return encode_vtec(VtecMessage(int(grid.gps_s % WEEK_S), UPDATE_INTERVAL_S, quality_tecu, (layer,)), number)
