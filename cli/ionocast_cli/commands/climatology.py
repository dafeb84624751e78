"""`ionocast climatology`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ionocast.errors import InputError

if TYPE_CHECKING:
    from ionocast.arrays import FloatArray
    from ionocast.climatology.fit import FittedClimatology, SchemeComparison
    from ionocast.gnss.box import Bbox

_CSV_HEADER = "time,gps_s,lat_deg,lon_deg,flux_sfu,vtec_tecu,status\n"


def command(
    ionex: Annotated[Path, typer.Argument(metavar="IONEX", help="maps.inx from `ionocast process`, or any other.")],
    area: Annotated[str, typer.Option(metavar="W,S,E,N", help="Fit and score only here.")] = "-180,-90,180,90",
    model: Literal["nequick", "iri"] = "nequick",
    flux_sfu: Annotated[float | None, typer.Option(help="Also score this one flux, such as the day's F10.7.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Write an unbounded fill of what the map lacks.")
    ] = None,
    fill: Annotated[str, typer.Option(metavar="W,S,E,N", help="Where to fill.")] = "-180,-85,180,85",
    scheme: Annotated[
        Literal["one-point", "three-latitudes", "three-longitudes", "grid"], typer.Option(help="Which fit fills.")
    ] = "three-latitudes",
) -> None:
    """Fit NeQuick-G or IRI to TEC maps, compare the four schemes, and fill in beyond the maps."""
    import numpy as np

    from ionocast.climatology.fit import Scheme, SchemeComparison
    from ionocast.climatology.models import HIGHEST_FLUX_SFU, LOWEST_FLUX_SFU, Climatology
    from ionocast.files.reading import read_ionex
    from ionocast.gnss.geodesy import wrap_deg

    if flux_sfu is not None and not LOWEST_FLUX_SFU <= flux_sfu <= HIGHEST_FLUX_SFU:
        raise InputError(f"--flux-sfu must lie between {LOWEST_FLUX_SFU:.0f} and {HIGHEST_FLUX_SFU:.0f}")
    measured, wanted = _box("--area", area), _box("--fill", fill)
    maps, comparison = read_ionex(ionex), SchemeComparison(Climatology(model))
    lat_deg, lon_deg = (
        axis.ravel() for axis in np.meshgrid(maps.lat_deg, np.unique(wrap_deg(maps.lon_deg)), indexing="ij")
    )
    inside = measured.contains(lat_deg, lon_deg)
    lattice_deg = np.mgrid[-85:90:5, -180:180:5].reshape(2, -1).astype(float)
    lattice_deg = lattice_deg[:, wanted.contains(*lattice_deg)]
    fits: list[FittedClimatology] = []
    for gps_s in maps.gps_s.tolist():
        vtec_tecu = maps.vtec_tecu(np.full(inside.sum(), gps_s), lat_deg[inside], lon_deg[inside])
        if np.isfinite(vtec_tecu).any():
            fits.append(comparison.add(gps_s, lat_deg[inside], lon_deg[inside], vtec_tecu)[Scheme(scheme)])
    if not fits:
        raise InputError(f"{ionex}: it has no value in the area {area}")
    print(f"{model} against {comparison.values} values in {len(fits)} maps")
    _print_table(comparison, flux_sfu)
    if out:
        with out.open("w", encoding="ascii") as table:
            table.write(_CSV_HEADER)
            for fitted in fits:
                known_tecu = maps.vtec_tecu(np.full(lattice_deg.shape[1], fitted.gps_s), *lattice_deg)
                lacking = np.isnan(known_tecu) | ~measured.contains(*lattice_deg)
                table.write(_rows(fitted, *lattice_deg[:, lacking]))


def _box(option: str, text: str) -> "Bbox":
    from ionocast.gnss.box import Bbox

    try:
        return Bbox.parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _print_table(comparison: "SchemeComparison", flux_sfu: float | None) -> None:
    from ionocast.climatology.fit import Scheme

    best_sfu = comparison.best_flux_sfu
    rows: dict[str, Scheme | float] = {f"given flux ({flux_sfu:g})": flux_sfu} if flux_sfu else {}
    rows |= {f"best one flux ({best_sfu:g})": best_sfu} | {str(scheme): scheme for scheme in Scheme}
    unfitted_tecu = comparison.rms_tecu(flux_sfu or best_sfu)
    print(f"{'fit':<22}{'RMS, TECU':>10}{'change':>9}")
    for name, fit in rows.items():
        rms_tecu = comparison.rms_tecu(fit)
        print(f"{name:<22}{rms_tecu:10.2f}{rms_tecu / max(unfitted_tecu, 1e-9) - 1:+9.0%}")


def _rows(fitted: "FittedClimatology", lat_deg: "FloatArray", lon_deg: "FloatArray") -> str:
    import numpy as np

    from ionocast.gnss.time import to_iso

    columns = np.c_[lat_deg, lon_deg, fitted.flux_sfu(lat_deg, lon_deg), fitted.vtec_tecu(lat_deg, lon_deg)]
    start = f"{to_iso(fitted.gps_s)},{fitted.gps_s:.0f}"
    return "".join(f"{start},{lat:g},{lon:g},{flux:.1f},{tecu:.2f},unbounded\n" for lat, lon, flux, tecu in columns)
