"""The tables of station methods and of other corrections: python -m benchmarks.research [DATA]"""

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
REAL = DATA / "networks/southamerica-2020-303"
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


def other_corrections():
    truth, orbits = ("--truth", REAL / "truth.csv.gz"), REAL / "orbits"
    outside = "--ionex", REAL / "products/codg3030.20i.Z", "--klobuchar", orbits / "brdc3030.20n.gz"
    with TemporaryDirectory() as out:
        logs = []
        for preset in ("brunini-2008", "lpim", "default"):
            ionocast("process", REAL / "obs", "--orbits", orbits, "--preset", preset, "--out", Path(out, preset))
            logs += ["--sbas", Path(out, preset, "stream.ems" if preset == "default" else "messages.ems")]
        ionocast("score", Path(out, "default"), *truth, *outside, *logs)


if __name__ == "__main__":
    station_table()
    other_corrections()
