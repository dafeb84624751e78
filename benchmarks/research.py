"""Remake the tables of docs/research.md from the test data: python -m benchmarks.research [DATA]"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ionocast.files.orbits import read_orbits
from ionocast.files.reading import read_ionex
from ionocast.offline import tracked_steps
from ionocast.research.arcs import TrackedNetwork
from ionocast.research.methods import METHODS
from ionocast.research.station_tec import calibrate

DATA = Path(sys.argv[1] if len(sys.argv) > 1 else os.environ.get("IONOCAST_TEST_DATA", "../shared/data"))
REAL, SIMULATED = DATA / "networks/southamerica-2020-303", DATA / "networks/simulated-quiet"
BOR1 = DATA / "stations/bor1-2024-035"


def tracked(folder, name, orbits):
    steps = tracked_steps(folder.glob(f"{name}*"), read_orbits([orbits]))
    return TrackedNetwork.of(batch for _, batches in steps for batch in batches)


def station_table():
    stations = [tracked(REAL / "users", name, REAL / "orbits") for name in ("CHPG", "CHPI")]
    stations.append(tracked(BOR1, "BOR1", BOR1))
    maps = read_ionex(next(BOR1.glob("*GIM.INX*")))
    print("| Method | CHPG less CHPI, mean | Standard deviation | BOR1 less CODE, RMS | The same over the station |")
    print("| --- | --: | --: | --: | --: |")
    for name, method in METHODS.items():
        one, other, bor1 = (calibrate(station, method).table for station in stations)
        _, rows, others = np.intersect1d(*(t.gps_s * 1000 + t.sat for t in (one, other)), return_indices=True)
        high_gps = (one.elevation_deg[rows] > 20) & (one.sat[rows] < 200)
        apart = (one.stec_tecu[rows] - other.stec_tecu[others])[high_gps]
        pierce = bor1.vtec_tecu - maps.vtec_tecu(bor1.gps_s, bor1.pierce_lat_deg, bor1.pierce_lon_deg)
        zenith = bor1.zenith_vtec_tecu - maps.vtec_tecu(bor1.gps_s, bor1.lat_deg, bor1.lon_deg)
        rms = " | ".join(f"{np.sqrt(np.nanmean(error**2)):.2f}" for error in (pierce, zenith))
        print(f"| `{name}` | {apart.mean():+.2f} | {apart.std():.2f} | {rms} |")


def ionocast(*arguments):
    subprocess.run([sys.executable, "-m", "ionocast_cli", *arguments], check=True)


def preset_scores(preset):
    with TemporaryDirectory() as out:
        ionocast("process", SIMULATED / "obs", "--orbits", SIMULATED / "orbits", "--preset", preset, "--out", out)
        command = [
            sys.executable,
            DATA.parent / "tools/score.py",
            Path(out, "messages.ems"),
            SIMULATED / "truth.csv.gz",
        ]
        scores = json.loads(subprocess.check_output(command))
    figures = "served_pct", "vertical_rms_tecu", "bounded_pct", "height_bounded_pct"
    print(f"| `{preset}` | {' | '.join(f'{scores[name]:.2f}' for name in figures)} |", flush=True)


def compare(network, *arguments):
    print(f"\n{network.name}", flush=True)
    with TemporaryDirectory() as out:
        ionocast("compare", network / "obs", *arguments, "--orbits", network / "orbits", "--out", out)


if __name__ == "__main__":
    station_table()
    preset_scores("brunini-2008")
    preset_scores("lpim")
    products = REAL / "products"
    biases = [word for path in sorted(products.glob("*.DCB.Z")) for word in ("--biases", path)]
    users = [*REAL.glob("users/AREQ*"), *REAL.glob("users/CHPI*")]
    compare(REAL, *users, "--monitor", "AREQ,CHPI", "--ionex", products / "codg3030.20i.Z", *biases)
    compare(SIMULATED, "--monitor", "R005,R015,R025,R035,R045")
