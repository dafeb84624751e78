"""RTKLIB's position errors at three withheld real stations, with the virtual station, the SBAS stream and neither.

    python -m benchmarks.receivers [--markers] [--keep DIR]

With --markers: each reference station's marker left out in turn, each 3 m wrong in turn, and none at all.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ionocast.gnss.geodesy import to_geodetic
from tests.support.needs import run_ionocast, shared_data

NETWORKS = {  # the navigation file, and the sites' files
    "southamerica-2020-303": ("brdc3030.20n.gz", "CHPI*", "AREQ*"),
    "europe-2016-005": ("tlsg0050.16p.gz", "zimj*"),
}
WRONG_M = np.array([2.0, -2, 1])


def cases(with_markers):
    for name in NETWORKS:
        network = shared_data("networks") / name
        with (network / "stations.csv").open() as file:
            markers = {row[0]: np.array(row[1:], float) for row in list(csv.reader(file))[1:]}
        yield network, "all", markers, markers
        if with_markers:
            yield network, "none", markers, {}
            for station in sorted(path.name[:4].upper() for path in (network / "obs").iterdir()):
                yield network, f"less {station}", markers, {key: one for key, one in markers.items() if key != station}
                yield network, f"{station} 3 m wrong", markers, markers | {station: markers[station] + WRONG_M}


def scored(user, network, *correction):
    navigation, script = network / "orbits" / NETWORKS[network.name][0], shared_data().parent / "tools/position.py"
    figures = json.loads(
        subprocess.check_output([sys.executable, script, user, navigation, network / "stations.csv", *correction])
    )
    return f"{figures.get('horizontal_95_m')} / {figures.get('vertical_95_m')} ({figures['solved_pct']:.1f} %)"


def rows(out, network, label, true_m, given_m):
    navigation, *patterns = NETWORKS[network.name]
    users, out = (
        [next((network / "users").glob(one)) for one in patterns],
        out / f"{network.name} {label}".replace(" ", "_"),
    )
    out.mkdir(parents=True, exist_ok=True)
    (out / "stations.csv").write_text(
        "station,x_m,y_m,z_m\n" + "".join(f"{k},{x},{y},{z}\n" for k, (x, y, z) in given_m.items())
    )
    inputs = [
        network / "obs",
        "--orbits",
        network / "orbits" / navigation,
        *["--stations", out / "stations.csv"] * bool(given_m),
    ]
    if label == "all":  # the sites score themselves too; as monitors they never feed the corrections
        inputs += [word for user in users for word in (user, "--monitor", user.name[:4])]
    run_ionocast("process", *inputs, "--out", out, timeout_s=3600)
    report, lines = json.loads((out / "report.json").read_text()), []
    named = ", ".join(
        f"{one['station']} {one['marker']} {np.linalg.norm(one['offset_enu_m']):.2f} m"
        for one in report["surveys"]
        if one["marker"] != "agrees"
    )
    for user in users:
        site = user.name[:4].upper()
        place = ",".join(str(float(one)) for one in to_geodetic(true_m[site]))
        run_ionocast("virtual-station", "--from", out, f"--at={place}", "--out", out / f"{site}.rtcm3")
        figures = [scored(user, network, "--base", out / f"{site}.rtcm3")]
        if label == "all":
            figures += [scored(user, network, "--sbas", out / "stream.ems"), scored(user, network, "--klobuchar")]
        lines.append(f"| {site} | {label} | {' | '.join([*figures, '', ''][:3])} | {named} |")
    return lines + [json.dumps(one) for one in report["positions"]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markers", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the runs' products")
    options = parser.parse_args()
    print("95 % horizontal / vertical error in metres, and the share of epochs solved")
    print("| site | markers | virtual station | SBAS stream | Klobuchar | named |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as runs:
        for lines in runs.map(lambda case: rows(options.keep or Path(scratch), *case), cases(options.markers)):
            print("\n".join(lines), flush=True)


if __name__ == "__main__":
    main()
