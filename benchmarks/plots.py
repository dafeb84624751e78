"""The plots of docs/accuracy.md, from a run on the South American day."""

import json

import numpy as np
from matplotlib.figure import Figure

from benchmarks.rtklib_positions import position_errors
from ionocast.files.markers import read_markers
from ionocast.gnss.geodesy import to_geodetic
from ionocast.gnss.land import COASTLINES
from ionocast.gnss.shell import obliquity
from ionocast.gnss.signals import L1_M_PER_TECU
from ionocast.gnss.time import DAY_S
from ionocast.sbas.give import GIVE_SIGMAS
from tests.support.needs import ROOT, run_ionocast, shared_data

BLUE, GREY, RED = "#0b66a8", "#b4bac3", "#b8300b"
GAP_S = 300


def draw_plots(products, scored):
    for name, figure in (
        ("positions", positions(products)),
        ("bounds", bounds(scored)),
        ("availability", availability(products)),
    ):
        figure.savefig(ROOT / "docs" / f"{name}.png", dpi=90, metadata={"Software": None})


def positions(products):
    network, figure = shared_data("networks/southamerica-2020-303"), Figure((9, 4.2), layout="constrained")
    markers, navigation = network / "stations.csv", network / "orbits/brdc3030.20n.gz"
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    for site, (level, height) in zip(("CHPI", "AREQ"), panels.T, strict=True):
        (rinex,), base = network.glob(f"users/{site}*"), products / f"{site}.rnx"
        place = to_geodetic(read_markers([markers]).position_m(site, 0))
        run_ionocast(
            "virtual-station", "--from", products, f"--at={','.join(map(str, map(float, place)))}", "--out", base
        )
        for label, colour, correction in (("Klobuchar", GREY, None), ("virtual station", BLUE, base)):
            gps_s, error_m, _ = position_errors(rinex, navigation, markers, correction)
            error_m[np.diff(gps_s, prepend=gps_s[0]) > GAP_S] = np.nan  # no line across an outage
            level.plot(gps_s % DAY_S / 3600, np.hypot(error_m[:, 0], error_m[:, 1]), color=colour, lw=0.9, label=label)
            height.plot(gps_s % DAY_S / 3600, error_m[:, 2], color=colour, lw=0.9)
        level.set(title=site, ylim=(0, 3))
        height.set(xlabel="Hour of GPS time", xlim=(2, 24), xticks=range(3, 25, 3), ylim=(-6, 6))
    panels[0, 0].set_ylabel("Horizontal error (m)")
    panels[1, 0].set_ylabel("Vertical error (m)")
    panels[0, 0].legend(frameon=False, ncols=2)
    return figure


def bounds(scored):
    figure, slant = Figure((9, 3.6), layout="constrained"), obliquity(scored.truth.elevation_deg)
    for outlet, panel in zip(("grid", "slant"), figure.subplots(1, 2, sharey=True), strict=True):
        delays = scored.delays[outlet]
        error_m = abs(delays.delay_m - L1_M_PER_TECU * scored.truth.stec_tecu) / slant
        panel.plot(GIVE_SIGMAS * delays.sigma_m / slant, error_m, ".", color=BLUE, ms=2, alpha=0.4, mew=0)
        panel.plot(*[np.geomspace(0.5, 50)] * 2, color=RED, lw=1, label="error = bound")
        panel.set(title=outlet.capitalize(), xscale="log", xlim=(0.5, 50), ylim=(0, 3), xlabel="99.9 % bound, UIVE (m)")
        panel.set_xticks(ticks := [0.5, 1, 2, 5, 10, 20, 50], map(str, ticks))
    figure.axes[0].set_ylabel("Vertical error at L1 (m)")
    figure.axes[0].legend(frameon=False)
    return figure


def availability(products):
    figure = Figure((9, 4.8), layout="constrained")
    cells = json.loads((products / "plots.json").read_text())["availability_cells"]
    stations = json.loads((products / "report.json").read_text())["stations"]
    (lat_deg, row), (lon_deg, column) = (np.unique(cells[name], return_inverse=True) for name in ("lat_deg", "lon_deg"))
    for key, title, panel in zip(
        ("apv_1", "lpv_200"), ("APV-I", "LPV-200"), figure.subplots(1, 2, sharey=True), strict=True
    ):
        share = np.full((len(lat_deg), len(lon_deg)), np.nan)
        share[row, column] = cells[key]
        painted = panel.pcolormesh(lon_deg, lat_deg, 100 * share, cmap="Blues", vmin=0, vmax=100)
        for line in map(np.array, json.loads(COASTLINES.read_bytes())["lines"]):
            if np.ptp(line[:, 0]) < 180:
                panel.plot(*line.T, color="black", lw=0.5)
        panel.plot(
            *([one[name] for one in stations] for name in ("lon_deg", "lat_deg")), "^", color="orange", mec="black"
        )
        panel.set(title=title, xlim=(-100, -25), ylim=(-60, 38), aspect="equal")
    figure.colorbar(painted, ax=figure.axes, label="% of the day", shrink=0.8)
    return figure
