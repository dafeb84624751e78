"""A station's TEC as CSV, Bias-SINEX and a plot."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ionocast.arrays import FloatArray, IntArray, TextArray
from ionocast.formats.bias_files import bias_sinex_text
from ionocast.gnss.satellites import satellite_name
from ionocast.gnss.signals import pair_name
from ionocast.gnss.time import DAY_S, to_iso
from ionocast.research.station_tec import BiasSpan, TecTable
from ionocast.tec.rays import EPOCH_S

_DECIMALS = {
    "elevation_deg": 2,
    "azimuth_deg": 2,
    "stec_tecu": 3,
    "vtec_tecu": 3,
    "roti_tecu_min": 3,
    "pierce_lat_deg": 3,
    "pierce_lon_deg": 3,
    "zenith_vtec_tecu": 3,
    "level_sigma_tecu": 2,
    "lat_deg": 4,
    "lon_deg": 4,
}
_PLOTTED_ELEVATION_DEG = 20.0


def harmless_name(name: str) -> str:
    """A station's name that no spreadsheet takes for a formula, and no table or terminal for markup."""
    return re.sub(r"^-|[^\w.-]", "_", name)


def tec_csv(table: TecTable) -> bytes:
    """Rows by time, station and satellite. An unknown value is an empty field."""
    table = table[np.lexsort((table.sat, table.station, table.gps_s))]
    columns = {
        "gps_s": table.gps_s.astype(np.int64).tolist(),
        "station": _named(table.station, harmless_name),
        "sat": _named(table.sat, satellite_name),
        "signals": _named(table.pair, pair_name),
        "arc": table.arc.tolist(),
    } | {name: _numbers(getattr(table, name), decimals) for name, decimals in _DECIMALS.items()}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return text.getvalue().encode()


def _named(values: IntArray | TextArray, name: Callable[..., str]) -> list[str]:
    distinct, which = np.unique(values, return_inverse=True)
    return list(np.array([name(value) for value in distinct.tolist()], object)[which])


def _numbers(values: FloatArray, decimals: int) -> list[str]:
    return [f"{value:.{decimals}f}".replace("nan", "") for value in values.tolist()]


def bias_files(path: Path, spans: list[BiasSpan]) -> dict[Path, bytes]:
    """A Bias-SINEX file for each span: `path`, then the same with -2, -3 and so on after its stem."""
    return {
        path.with_stem(f"{path.stem}-{number}") if number > 1 else path: bias_sinex_text(
            span.biases, span.from_gps_s, span.to_gps_s + EPOCH_S
        ).encode()
        for number, span in enumerate(spans, 1)
    }


def tec_plot(table: TecTable, image_format: str) -> bytes:
    """Slant TEC, vertical TEC and ROTI against time, with a column for each station. Needs matplotlib."""
    from matplotlib.figure import Figure

    names, midnight_gps_s = np.unique(table.station), table.gps_s.min() // DAY_S * DAY_S
    figure = Figure(figsize=(4 + 5 * len(names), 8), layout="constrained")
    axes = figure.subplots(3, len(names), sharex=True, sharey="row", squeeze=False)
    labels = {"stec_tecu": "Slant TEC (TECU)", "vtec_tecu": "Vertical TEC (TECU)", "roti_tecu_min": "ROTI (TECU/min)"}
    for name, column in zip(names, axes.T, strict=True):
        rays = table[(table.station == name) & (table.elevation_deg >= _PLOTTED_ELEVATION_DEG)]
        hours = (rays.gps_s - midnight_gps_s) / 3600
        for plot, (field, label) in zip(column, labels.items(), strict=True):
            plot.scatter(hours, getattr(rays, field), 1, rays.sat % 20, cmap="tab20", linewidths=0, rasterized=True)
            plot.set_ylabel(label)
            plot.grid(alpha=0.3)
        column[1].plot(hours, rays.zenith_vtec_tecu, "k.", markersize=1, label="over the station", rasterized=True)
        column[1].legend(markerscale=8)
        column[0].set_title(f"{harmless_name(name)}, above {_PLOTTED_ELEVATION_DEG:.0f}°, coloured by satellite")
        column[2].set_xlabel(f"Hours of GPS time from {to_iso(midnight_gps_s)[:10]}")
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=120)
    return image.getvalue()
